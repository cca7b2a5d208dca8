// Package legacy builds, sends and reads the queries of RFC 882 and 883 that
// today's DNS libraries lack.
//
// Records are those of github.com/miekg/dns. The ones that it cannot hold (WKS,
// and the addresses of classes CH and CS) come as *dns.RFC3597; [ParseData] and
// [FormatData] convert all of them from and to text.
package legacy

import (
	"cmp"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
)

// TypeWKS is the type of a well-known-services record.
const TypeWKS = record.TypeWKS

// NewInverse returns the inverse query for the owners of a record with rr's
// type, class and data (RFC 1035 6.4).
func NewInverse(rr dns.RR) *dns.Msg {
	rr = dns.Copy(rr)
	rr.Header().Name, rr.Header().Ttl = ".", 0
	return &dns.Msg{MsgHdr: dns.MsgHdr{Id: dns.Id(), Opcode: dns.OpcodeIQuery}, Answer: []dns.RR{rr}}
}

// Completion asks for the records of names that start with Partial and end with Target.
type Completion struct {
	// Partial is the first labels of a name. The last may be cut short.
	Partial string
	// Target is a domain; empty means the root.
	Target string
	// Type is A if zero, and Class is IN if zero.
	Type, Class uint16
	// Best asks for the shortest completions alone.
	Best bool
}

// NewCompletion returns the query for c, with the opcodes that 4.3BSD uses.
func NewCompletion(c Completion) *dns.Msg {
	q := dns.Question{Name: dns.Fqdn(c.Partial), Qtype: cmp.Or(c.Type, dns.TypeA), Qclass: cmp.Or(c.Class, dns.ClassINET)}
	target := &dns.NULL{Hdr: dns.RR_Header{Name: dns.Fqdn(c.Target), Rrtype: dns.TypeNULL, Class: q.Qclass}}
	m := &dns.Msg{MsgHdr: dns.MsgHdr{Id: dns.Id(), Opcode: wire.OpcodeCompleteAll}, Question: []dns.Question{q}, Extra: []dns.RR{target}}
	if c.Best {
		m.Opcode = wire.OpcodeCompleteBest
	}
	return m
}

// Unpack reads a message. Unlike dns.Msg.Unpack, it copes with the addresses of classes CH and CS.
func Unpack(packet []byte) (*dns.Msg, error) {
	parsed, err := wire.Parse(packet)
	if err != nil {
		return nil, err
	}
	return parsed.Msg(), nil
}

// ParseData returns a record, owned by the root, with the data that text spells
// as a master file would. All names in it are absolute.
func ParseData(class, rtype uint16, text string) (dns.RR, error) {
	form := class
	if class == dns.ClassANY {
		form = dns.ClassINET
	}
	data, err := record.ParseData(rtype, form, text)
	if err != nil {
		return nil, err
	}
	return record.Record{Owner: dnsname.Root, Type: rtype, Class: class, Data: data}.RR(), nil
}

// FormatData gives rr's data as a master file would, in printable ASCII.
func FormatData(rr dns.RR) (string, error) {
	r, err := record.FromRR(rr)
	if err != nil {
		return "", err
	}
	return string(r.AppendDataText(nil)), nil
}
