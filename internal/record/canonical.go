package record

import (
	"bytes"
	"slices"

	"github.com/miekg/dns"
)

// Canonical returns the set's data in the form and order of RFC 4034 6.2 and 6.3.
func (s Set) Canonical() (data [][]byte) {
	for r := range s.Records() {
		if foldsNames(r.Type) {
			r.Data = r.AppendFolded(nil)
		}
		data = append(data, r.Data)
	}
	slices.SortFunc(data, bytes.Compare)
	return data
}

// foldsNames has the list of RFC 4034 6.2, which RFC 6840 5.1 corrects.
func foldsNames(rtype uint16) bool {
	switch rtype {
	case dns.TypeNS, dns.TypeMD, dns.TypeMF, dns.TypeCNAME, dns.TypeSOA, dns.TypeMB, dns.TypeMG, dns.TypeMR, dns.TypePTR,
		dns.TypeMINFO, dns.TypeMX, dns.TypeRP, dns.TypeAFSDB, dns.TypeRT, dns.TypeSIG, dns.TypePX, dns.TypeNXT,
		dns.TypeNAPTR, dns.TypeKX, dns.TypeSRV, dns.TypeDNAME, TypeA6, dns.TypeRRSIG:
		return true
	}
	return false
}
