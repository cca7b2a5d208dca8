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
	// Cookie is that option's data, or nil.
	Cookie []byte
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
	if len(options) < OptionHeadLen {
		return len(options) == 0
	}
	q.Cookie = options[OptionHeadLen:]
	return binary.BigEndian.Uint16(options) == dns.EDNS0COOKIE && int(binary.BigEndian.Uint16(options[2:])) == len(q.Cookie)
}

// AppendOPT ends a reply to the query with an OPT record, which has the cookie unless that is empty.
func (q *Query) AppendOPT(reply []byte, udpSize uint16, cookie []byte) []byte {
	var ttl uint64
	if q.DO {
		ttl = DO
	}
	binary.BigEndian.PutUint16(reply[10:], binary.BigEndian.Uint16(reply[10:])+1)
	reply = binary.BigEndian.AppendUint64(append(reply, 0), uint64(dns.TypeOPT)<<48|uint64(udpSize)<<32|ttl)
	if len(cookie) == 0 {
		return append(reply, 0, 0)
	}
	return append(append(reply, 0, byte(OptionHeadLen+len(cookie)), 0, dns.EDNS0COOKIE, 0, byte(len(cookie))), cookie...)
}

// Emptied cuts a reply to the query down to its question, and sets TC.
func (q *Query) Emptied(reply []byte) []byte {
	binary.BigEndian.PutUint16(reply[2:], uint16(FlagsOf(reply)|TC))
	clear(reply[6:HeaderLen])
	return reply[:HeaderLen+len(q.Name)+QuestionFixedLen]
}
