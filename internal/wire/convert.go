package wire

import (
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
)

// MsgHeader returns an id and flags in the form of miekg/dns.
func MsgHeader(id uint16, flags Flags) dns.MsgHdr {
	has := func(flag Flags) bool { return flags&flag != 0 }
	return dns.MsgHdr{
		Id: id, Opcode: flags.Opcode(), Rcode: flags.Rcode(),
		Response: has(QR), Authoritative: has(AA), Truncated: has(TC), RecursionDesired: has(RD),
		RecursionAvailable: has(RA), AuthenticatedData: has(AD), CheckingDisabled: has(CD),
	}
}

// Msg returns the message in the form of miekg/dns. Data that this would reject or alter stays opaque.
func (m *Message) Msg() *dns.Msg {
	msg := &dns.Msg{MsgHdr: MsgHeader(m.ID, m.Flags)}
	msg.Rcode = m.Rcode()
	for _, q := range m.Questions {
		msg.Question = append(msg.Question, dns.Question{Name: q.Name.String(), Qtype: q.Type, Qclass: q.Class})
	}
	msg.Answer, msg.Ns, msg.Extra = toRRs(m.Answer), toRRs(m.Authority), toRRs(m.Additional)
	return msg
}

func toRRs(records []record.Record) (rrs []dns.RR) {
	for _, r := range records {
		rrs = append(rrs, r.RR())
	}
	return rrs
}
