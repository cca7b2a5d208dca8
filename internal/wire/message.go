// Package wire reads and writes DNS messages as records of package record.
// Unlike miekg/dns it reads the addresses of classes CH and CS, holds a message
// to the counts in its header, and writes without allocating.
package wire

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

// Sizes of the fixed parts of a message.
const (
	HeaderLen = 12
	// QuestionFixedLen is a question's type and class.
	QuestionFixedLen = 4
	// OPTLen is an OPT record without options.
	OPTLen = 1 + record.FixedLen
	// OptionHeadLen is an option's code and length.
	OptionHeadLen = 4
)

// Flags is the second word of the header.
type Flags uint16

// The flag bits.
const (
	QR Flags = 1 << 15
	AA Flags = 1 << 10
	TC Flags = 1 << 9
	RD Flags = 1 << 8
	RA Flags = 1 << 7
	AD Flags = 1 << 5
	CD Flags = 1 << 4
)

// DO is the "DNSSEC OK" bit in the TTL of an OPT record.
const DO = 1 << 15

// The opcodes of RFC 883's completion queries, as 4.3BSD numbers them.
const (
	OpcodeCompleteAll  = 2
	OpcodeCompleteBest = 3
)

func hasOption(m *dns.Msg, code uint16) bool {
	opt := m.IsEdns0()
	return opt != nil && slices.ContainsFunc(opt.Option, func(o dns.EDNS0) bool { return o.Option() == code })
}

// FlagsOf returns the flags of a packet that has a whole header.
func FlagsOf(packet []byte) Flags { return Flags(binary.BigEndian.Uint16(packet[2:])) }

// Opcode returns the kind of query.
func (f Flags) Opcode() int { return int(f>>11) & 0xf }

// Rcode returns the response code without its EDNS extension.
func (f Flags) Rcode() int { return int(f & 0xf) }

// Question is an entry of the question section.
type Question struct {
	Name  dnsname.Name
	Type  uint16
	Class uint16
}

// Equal reports whether q and other ask the same.
func (q Question) Equal(other Question) bool {
	return q.Type == other.Type && q.Class == other.Class && q.Name.Equal(other.Name)
}

// Message is a message with all names expanded.
type Message struct {
	ID                            uint16
	Flags                         Flags
	Questions                     []Question
	Answer, Authority, Additional []record.Record
	// LastRecordAt is where that record starts in the packet.
	LastRecordAt int
}

// ErrMalformed is the error for bytes that are no DNS message.
var ErrMalformed = errors.New("malformed DNS message")

// Parse reads a message into memory of its own. It checks the framing and the
// names; record.Record.Check does the rest.
func Parse(packet []byte) (*Message, error) {
	if len(packet) < HeaderLen {
		return nil, ErrMalformed
	}
	m := &Message{ID: binary.BigEndian.Uint16(packet), Flags: FlagsOf(packet)}
	r := reader{packet: packet, at: HeaderLen, out: make([]byte, 0, 2*len(packet))}
	for n := binary.BigEndian.Uint16(packet[4:]); n > 0 && !r.bad; n-- {
		m.Questions = append(m.Questions, Question{Name: r.name(), Type: r.short(), Class: r.short()})
	}
	for i, section := range []*[]record.Record{&m.Answer, &m.Authority, &m.Additional} {
		count := int(binary.BigEndian.Uint16(packet[6+2*i:]))
		*section = slices.Grow(*section, min(count, len(packet)/OPTLen))
		for ; count > 0 && !r.bad; count-- {
			m.LastRecordAt = r.at
			*section = append(*section, r.recordAt(r.name()))
		}
	}
	if r.bad {
		return nil, ErrMalformed
	}
	return m, nil
}

// Answers reports whether m is a response with q as its only question.
func (m *Message) Answers(q Question) bool {
	return m.Flags&QR != 0 && len(m.Questions) == 1 && m.Questions[0].Equal(q)
}

// Rcode returns the response code with its EDNS extension.
func (m *Message) Rcode() int {
	for _, r := range m.Additional {
		if r.Type == dns.TypeOPT {
			return int(r.TTL>>24)<<4 | m.Flags.Rcode()
		}
	}
	return m.Flags.Rcode()
}

// Expire returns the seconds of the option of RFC 7314, if the message has it.
func (m *Message) Expire() (seconds uint32, found bool) {
	if data := m.Option(dns.EDNS0EXPIRE); len(data) == 4 {
		return binary.BigEndian.Uint32(data), true
	}
	return 0, false
}

// Option returns the data of the first EDNS option with a code, or nil.
func (m *Message) Option(code uint16) []byte {
	for _, r := range m.Additional {
		for options := r.Data; r.Type == dns.TypeOPT && len(options) >= 4; {
			end := 4 + int(binary.BigEndian.Uint16(options[2:]))
			if end > len(options) {
				break
			}
			if binary.BigEndian.Uint16(options) == code {
				return options[4:end]
			}
			options = options[end:]
		}
	}
	return nil
}

// ExpireOption returns that option for a reply.
func ExpireOption(seconds uint32) []byte {
	return binary.BigEndian.AppendUint32([]byte{0, dns.EDNS0EXPIRE, 0, 4}, seconds)
}

// AsksForExpire reports whether a query has that option.
func AsksForExpire(query *dns.Msg) bool { return hasOption(query, dns.EDNS0EXPIRE) }

type reader struct {
	packet []byte
	at     int
	out    []byte
	bad    bool
}

func (r *reader) take(n int) []byte {
	if n < 0 || r.at+n > len(r.packet) {
		r.bad = true
		return nil
	}
	r.at += n
	return r.packet[r.at-n : r.at]
}

func (r *reader) short() uint16 {
	if two := r.take(2); two != nil {
		return binary.BigEndian.Uint16(two)
	}
	return 0
}

func (r *reader) name() dnsname.Name {
	start, at, jumps := len(r.out), r.at, 0
	for at < len(r.packet) && jumps <= dnsname.MaxLabels && len(r.out)-start < dnsname.MaxLen {
		size := int(r.packet[at])
		switch {
		case size >= pointerMark>>8 && at+1 < len(r.packet):
			if jumps++; jumps == 1 {
				r.at = at + 2
			}
			at = int(binary.BigEndian.Uint16(r.packet[at:]) &^ pointerMark)
		case size > dnsname.MaxLabel || at+size >= len(r.packet):
			at = len(r.packet)
		default:
			r.out = append(r.out, r.packet[at:at+1+size]...)
			at += 1 + size
			if jumps == 0 {
				r.at = at
			}
			if size == 0 {
				return r.out[start:len(r.out):len(r.out)]
			}
		}
	}
	r.bad = true
	return dnsname.Root
}

func (r *reader) recordAt(owner dnsname.Name) record.Record {
	rec := record.Record{Owner: owner, Type: r.short(), Class: r.short(), TTL: uint32(r.short())<<16 | uint32(r.short())}
	rec.Data = r.take(int(r.short()))
	end, start := r.at, len(r.out)
	r.at -= len(rec.Data)
	if prefix, names := rec.NameLayout(); names > 0 && len(rec.Data) > 0 {
		r.out = append(r.out, r.take(prefix)...)
		for range names {
			r.name()
		}
	}
	r.out = append(r.out, r.take(end-r.at)...)
	rec.Data = r.out[start:len(r.out):len(r.out)]
	r.bad = r.bad || len(rec.Data) > dns.MaxMsgSize
	return rec
}
