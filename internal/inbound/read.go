// Package inbound reads the requests that clients send. It looks at a packet's
// header first, so that no more of it is parsed than its opcode calls for.
package inbound

import (
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/tsig"
	"github.com/authority/authority/internal/wire"
)

// Reading is how a listener reads the requests of one opcode.
type Reading uint8

// The readings.
const (
	// Skim reads only what an error reply needs. It is for an opcode that nothing answers.
	Skim Reading = iota
	// Standard reads a query or a NOTIFY as CoreDNS does.
	Standard
	// Foreign reads another plugin's opcode as CoreDNS does.
	Foreign
	// Old reads an inverse or completion query, and keeps its data byte for byte.
	Old
	// Update reads an update, and keeps its data byte for byte.
	Update
)

// Request is a packet that has been read.
type Request struct {
	// Msg is the request. If that is malformed or was skimmed, it has only what a reply repeats.
	Msg       *dns.Msg
	Malformed bool
	// Signed is nil unless the request ends with a TSIG record.
	Signed *tsig.Request
}

// Read takes a packet that has a whole header.
func Read(packet []byte, how Reading) Request {
	outline, whole := wire.OutlineOf(packet)
	if how == Skim {
		return Request{Msg: skim(packet, outline), Malformed: !whole}
	}
	var m *dns.Msg
	if how.allows(wire.HeaderOf(packet)) {
		m = how.parse(packet)
	}
	if m == nil || m.IsTsig() != nil && !whole {
		return Request{Msg: skim(packet, outline), Malformed: true}
	}
	request := Request{Msg: m}
	if signature := m.IsTsig(); signature != nil {
		request.Signed = tsig.NewRequest(signature, packet[:outline.LastRecordAt])
	}
	return request
}

// allows judges the counts in a request's header.
func (how Reading) allows(h dns.Header) bool {
	switch how {
	case Standard:
		asksForACookie := h.Qdcount == 0 && h.Ancount == 0 && h.Nscount == 0 && h.Arcount == 1 // RFC 7873 5.4
		return asksForACookie || dns.DefaultMsgAcceptFunc(h) == dns.MsgAccept
	case Old:
		const targetOPTAndTSIG = 3
		return h.Qdcount <= 1 && h.Ancount <= 1 && h.Nscount == 0 && h.Arcount <= targetOPTAndTSIG
	default:
		return h.Qdcount <= 1
	}
}

// parse returns nil for a malformed packet.
func (how Reading) parse(packet []byte) *dns.Msg {
	if how == Old || how == Update {
		return parseExactly(packet)
	}
	m := new(dns.Msg)
	if m.Unpack(packet) != nil {
		return nil
	}
	return m
}

// parseExactly does without miekg/dns for the records that matter, as it rejects some data, such as an
// address of class CH, and alters other. OPT and TSIG records get the Go types that CoreDNS expects.
func parseExactly(packet []byte) *dns.Msg {
	parsed, err := wire.Parse(packet)
	if err != nil {
		return nil
	}
	m := parsed.Msg()
	for i, r := range parsed.Additional {
		if r.Type != dns.TypeOPT && r.Type != dns.TypeTSIG {
			continue
		}
		m.Extra[i], _, err = dns.UnpackRRWithHeader(*m.Extra[i].Header(), r.Data, 0)
		if err != nil {
			return nil
		}
	}
	return m
}

// skim returns the header, the question if there is just one, and the OPT record without its options.
func skim(packet []byte, outline wire.Outline) *dns.Msg {
	header := wire.HeaderOf(packet)
	m := &dns.Msg{MsgHdr: wire.MsgHeader(header.Id, wire.FlagsOf(packet))}
	if header.Qdcount == 1 {
		name, end, err := dns.UnpackDomainName(packet, wire.HeaderLen)
		if err == nil && end+wire.QuestionFixedLen <= len(packet) {
			qtype, class := binary.BigEndian.Uint16(packet[end:]), binary.BigEndian.Uint16(packet[end+2:])
			m.Question = []dns.Question{{Name: name, Qtype: qtype, Qclass: class}}
		}
	}
	if outline.OPTAt != 0 {
		fixed := packet[outline.OPTAt:]
		size, flags := binary.BigEndian.Uint16(fixed[2:]), binary.BigEndian.Uint32(fixed[4:])
		m.Extra = []dns.RR{&dns.OPT{Hdr: dns.RR_Header{Name: ".", Rrtype: dns.TypeOPT, Class: size, Ttl: flags}}}
	}
	return m
}
