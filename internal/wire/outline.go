package wire

import (
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

// HeaderOf returns the header of a packet that has a whole one.
func HeaderOf(packet []byte) dns.Header {
	word := func(i int) uint16 { return binary.BigEndian.Uint16(packet[2*i:]) }
	return dns.Header{Id: word(0), Bits: word(1), Qdcount: word(2), Ancount: word(3), Nscount: word(4), Arcount: word(5)}
}

// Outline tells where some parts of a message lie. A place is zero if there is no such part.
type Outline struct {
	// OPTAt is where the type of the first OPT record stands.
	OPTAt int
	// LastRecordAt is where the last record starts.
	LastRecordAt int
}

// OutlineOf walks a message without following its compression pointers, so its cost is in step with the
// packet's length. It reports false unless the packet holds all the entries that its header counts.
func OutlineOf(packet []byte) (o Outline, whole bool) {
	header, r := HeaderOf(packet), reader{packet: packet, at: HeaderLen}
	for n := header.Qdcount; n > 0 && !r.bad; n-- {
		r.skipName()
		r.take(QuestionFixedLen)
	}
	for left := int(header.Ancount) + int(header.Nscount) + int(header.Arcount); left > 0 && !r.bad; left-- {
		o.LastRecordAt = r.at
		r.skipName()
		typeAt := r.at
		fixed := r.take(record.FixedLen)
		if r.bad {
			break
		}
		r.take(int(binary.BigEndian.Uint16(fixed[8:])))
		isAdditional := left <= int(header.Arcount)
		if isAdditional && o.OPTAt == 0 && binary.BigEndian.Uint16(fixed) == dns.TypeOPT {
			o.OPTAt = typeAt
		}
	}
	return o, !r.bad
}

func (r *reader) skipName() {
	for {
		first := r.take(1)
		switch {
		case first == nil || first[0] == 0:
			return
		case first[0] >= pointerMark>>8:
			r.take(1)
			return
		case first[0] > dnsname.MaxLabel:
			r.bad = true
			return
		}
		r.take(int(first[0]))
	}
}
