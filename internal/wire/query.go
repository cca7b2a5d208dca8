package wire

import (
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
)

// Query is a standard query of the plainest kind. Its name points into the packet.
type Query struct {
	Question
	ID    uint16
	Flags Flags
	// EDNS is set if there is an OPT record, which gives UDPSize and DO.
	EDNS, DO bool
	UDPSize  uint16
}

// ParsePlain reads a packet that holds one question of class IN, perhaps an
// OPT record of version 0 with a cookie at most, and nothing else.
func (q *Query) ParsePlain(packet []byte) bool {
	const oneQuestion, withOPT = 1 << 48, 1<<48 | 1
	if len(packet) < HeaderLen || FlagsOf(packet)&^(RD|AD|CD) != 0 {
		return false
	}
	counts, name := binary.BigEndian.Uint64(packet[4:]), dnsname.Cut(packet[HeaderLen:])
	rest := packet[HeaderLen+len(name):]
	if counts != oneQuestion && counts != withOPT || name == nil || len(rest) < QuestionFixedLen {
		return false
	}
	*q = Query{
		Question: Question{Name: name, Type: binary.BigEndian.Uint16(rest), Class: binary.BigEndian.Uint16(rest[2:])},
		ID:       binary.BigEndian.Uint16(packet), Flags: FlagsOf(packet), EDNS: counts == withOPT,
	}
	if rest = rest[QuestionFixedLen:]; !q.EDNS {
		return q.Class == dns.ClassINET && len(rest) == 0
	}
	return q.Class == dns.ClassINET && q.parseOPT(rest)
}

func (q *Query) parseOPT(opt []byte) bool {
	if len(opt) < OPTLen || opt[0] != 0 || binary.BigEndian.Uint16(opt[1:]) != dns.TypeOPT {
		return false
	}
	ttl, options := binary.BigEndian.Uint32(opt[5:]), opt[OPTLen:]
	q.UDPSize, q.DO = binary.BigEndian.Uint16(opt[3:]), ttl == DO
	if ttl&^DO != 0 || int(binary.BigEndian.Uint16(opt[9:])) != len(options) {
		return false
	}
	// Most resolvers send a cookie, which the chain would overlook too.
	const optionHeadLen = 4
	return len(options) == 0 || len(options) >= optionHeadLen && binary.BigEndian.Uint16(options) == dns.EDNS0COOKIE &&
		int(binary.BigEndian.Uint16(options[2:])) == len(options)-optionHeadLen
}
