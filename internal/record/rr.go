package record

import (
	"bytes"
	"encoding/hex"
	"net"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
)

// HasOldAddress reports whether r is an A record that holds no IPv4 address.
func (r Record) HasOldAddress() bool {
	return r.Type == dns.TypeA && r.Class != dns.ClassINET && r.Class != dns.ClassHESIOD
}

// RR returns a fresh miekg/dns value that packs to r's data. What miekg/dns
// would reject or alter comes in the opaque form of RFC 3597.
func (r Record) RR() dns.RR { return r.NamedRR(r.Owner.String()) }

// RRs returns the records of the sets as RR does.
func RRs(sets []Set) (rrs []dns.RR) {
	for _, set := range sets {
		for r := range set.Records() {
			rrs = append(rrs, r.RR())
		}
	}
	return rrs
}

// NamedRR is RR for callers that already have the owner as text.
func (r Record) NamedRR(owner string) dns.RR {
	header := dns.RR_Header{Name: owner, Rrtype: r.Type, Class: r.Class, Ttl: r.TTL, Rdlength: uint16(len(r.Data))}
	switch {
	case r.Type == dns.TypeA && len(r.Data) == net.IPv4len && !r.HasOldAddress():
		return &dns.A{Hdr: header, A: bytes.Clone(r.Data)}
	case r.Type == dns.TypeAAAA && len(r.Data) == net.IPv6len:
		return &dns.AAAA{Hdr: header, AAAA: bytes.Clone(r.Data)}
	}
	if !r.HasOldAddress() && len(r.Data) > 0 {
		if rr, _, err := dns.UnpackRRWithHeader(header, r.Data, 0); err == nil && r.survives(rr) {
			return rr
		}
	}
	if r.Type == dns.TypeOPT { // miekg/dns asserts its Go type
		return &dns.OPT{Hdr: header}
	}
	return r.opaque(header)
}

func (r Record) opaque(header dns.RR_Header) dns.RR {
	return &dns.RFC3597{Hdr: header, Rdata: hex.EncodeToString(r.Data)}
}

// Padding is the most that miekg/dns overcounts base64 by.
const Padding = 2

// isAsserted holds for the types whose Go type some plugin of CoreDNS v1.15.0 asserts once it has seen the type's number:
// RRSIG in log, cache, minimal, dnssec, dns64, siit and the HTTPS servers; A and AAAA in loadbalance, dns64 and siit;
// and the rest in rewrite.
func isAsserted(rtype uint16) bool {
	switch rtype {
	case dns.TypeRRSIG, dns.TypeA, dns.TypeAAAA,
		dns.TypeNS, dns.TypeCNAME, dns.TypeSOA, dns.TypePTR, dns.TypeMX, dns.TypeSRV, dns.TypeNAPTR, dns.TypeDNAME:
		return true
	}
	return false
}

// AppendToReply adds r to a section of a reply that goes through CoreDNS's plugins.
//
// A type that they assert gets its own Go type, or is left out if its data cannot have that. The one exception is
// the address of class CH or CS, which the caller must keep from them. Any other record is opaque if miekg/dns
// would overcount it by more than slack, as CoreDNS cuts replies by that count, in which an escaped byte is four.
func (r Record) AppendToReply(section []dns.RR, owner string, slack int) []dns.RR {
	rr := r.NamedRR(owner)
	_, isOpaque := rr.(*dns.RFC3597)
	switch {
	case isAsserted(r.Type) && isOpaque && !r.HasOldAddress():
		return section
	case !isAsserted(r.Type) && dns.Len(rr) > r.Size()+slack:
		rr = r.opaque(*rr.Header())
	}
	return append(section, rr)
}

// IsOvercounted holds for the asserted types whose length miekg/dns may overcount.
func IsOvercounted(rr dns.RR) bool {
	switch rr.(type) {
	case *dns.RRSIG, *dns.NAPTR:
		return true
	}
	return false
}

// Opaque returns a copy of rr in the form of RFC 3597, whose length miekg/dns counts rightly, or rr itself if it does not pack.
func Opaque(rr dns.RR) dns.RR {
	data, err := appendRRData(nil, dns.Copy(rr))
	if err != nil {
		return rr
	}
	return Record{Data: data}.opaque(*rr.Header())
}

func (r Record) survives(rr dns.RR) bool {
	switch r.Type {
	case dns.TypeA, dns.TypeAAAA, dns.TypeNS, dns.TypeCNAME, dns.TypeMX, dns.TypeTXT, dns.TypeSOA,
		dns.TypePTR, dns.TypeSRV, dns.TypeRRSIG, dns.TypeOPT:
		return true
	}
	data, err := appendRRData(nil, rr)
	return err == nil && bytes.Equal(data, r.Data)
}

// FromRR converts a miekg/dns value.
func FromRR(rr dns.RR) (Record, error) {
	header := rr.Header()
	owner, err := dnsname.Parse(header.Name)
	if err != nil {
		return Record{}, err
	}
	data, err := appendRRData(nil, dns.Copy(rr))
	return Record{Owner: owner, Data: data, TTL: header.Ttl, Type: header.Rrtype, Class: header.Class}, err
}

// SetsOf gathers miekg/dns values in sets, each at its lowest TTL. It leaves out what no zone could hold.
func SetsOf(rrs []dns.RR) (sets []Set) {
	for _, rr := range rrs {
		r, err := FromRR(rr)
		if err != nil || !IsDataType(r.Type) {
			continue
		}
		set := r.AsSet()
		if i := slices.IndexFunc(sets, set.IsOneWith); i >= 0 {
			sets[i].TTL, sets[i].Packed = min(sets[i].TTL, r.TTL), AppendPacked(sets[i].Packed, r.Data)
		} else {
			sets = append(sets, set)
		}
	}
	return sets
}

// appendRRData sets rr's Rdlength as a side effect.
func appendRRData(dst []byte, rr dns.RR) ([]byte, error) {
	buf := make([]byte, dns.Len(rr)+1)
	end, err := dns.PackRR(rr, buf, 0, nil, false)
	if err != nil {
		return dst, err
	}
	return append(dst, buf[end-int(rr.Header().Rdlength):end]...), nil
}
