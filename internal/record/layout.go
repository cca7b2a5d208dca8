package record

import (
	"bytes"
	"iter"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
)

// NameLayout tells where the domain names in r's data start, and how many
// follow one another there. It looks only at the bytes before the first.
func (r Record) NameLayout() (start, count int) {
	const gatewayIsName = 3
	switch r.Type {
	case dns.TypeNS, dns.TypeMD, dns.TypeMF, dns.TypeCNAME, dns.TypeMB, dns.TypeMG, dns.TypeMR,
		dns.TypePTR, dns.TypeDNAME, dns.TypeNSAPPTR, dns.TypeNSEC, dns.TypeNXT:
		return 0, 1
	case dns.TypeSOA, dns.TypeMINFO, dns.TypeRP, dns.TypeTALINK:
		return 0, 2
	case dns.TypeMX, dns.TypeAFSDB, dns.TypeRT, dns.TypeKX, dns.TypeLP, dns.TypeSVCB, dns.TypeHTTPS:
		return 2, 1
	case dns.TypePX:
		return 2, 2
	case dns.TypeSRV:
		return 6, 1
	case dns.TypeRRSIG, dns.TypeSIG:
		return 18, 1
	case dns.TypeNAPTR:
		start = 4
		for texts := 0; texts < 3 && start < len(r.Data); texts++ {
			start += 1 + int(r.Data[start])
		}
		return start, 1
	case dns.TypeIPSECKEY:
		if len(r.Data) > 1 && r.Data[1] == gatewayIsName {
			return 3, 1
		}
	case dns.TypeAMTRELAY:
		if len(r.Data) > 1 && r.Data[1]&0x7f == gatewayIsName {
			return 2, 1
		}
	case dns.TypeA:
		if r.Class == dns.ClassCHAOS {
			return 0, 1
		}
	}
	return 0, 0
}

// Names yields the domain names in r's data, up to the first that is malformed.
func (r Record) Names() iter.Seq[dnsname.Name] {
	return func(yield func(dnsname.Name) bool) {
		for at, count := r.NameLayout(); count > 0 && at < len(r.Data); count-- {
			name := dnsname.Cut(r.Data[at:])
			if name == nil || !yield(name) {
				return
			}
			at += len(name)
		}
	}
}

// Target returns the first domain name in r's data, or nil.
func (r Record) Target() dnsname.Name {
	start, count := r.NameLayout()
	if count == 0 || start >= len(r.Data) {
		return nil
	}
	return dnsname.Cut(r.Data[start:])
}

func (r Record) nameSpan() (start, end int) {
	start, _ = r.NameLayout()
	start = min(start, len(r.Data))
	end = start
	for name := range r.Names() {
		end += len(name)
	}
	return start, end
}

// AppendFolded appends r's data with the names in it in lower case.
func (r Record) AppendFolded(dst []byte) []byte {
	start, end := r.nameSpan()
	return append(dnsname.AppendLower(append(dst, r.Data[:start]...), r.Data[start:end]), r.Data[end:]...)
}

// HasData reports whether data equals r's, but for the case of names.
func (r Record) HasData(data []byte) bool {
	if len(data) != len(r.Data) {
		return false
	}
	start, end := r.nameSpan()
	return bytes.Equal(r.Data[:start], data[:start]) && bytes.Equal(r.Data[end:], data[end:]) &&
		dnsname.CompareFold(r.Data[start:end], data[start:end]) == 0
}
