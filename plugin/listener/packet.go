package listener

import (
	"encoding/binary"
	"errors"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
)

// maskedType stands in while miekg/dns unpacks data that it would reject or alter,
// such as an address of class CH. The true type follows the data. IANA reserves the number.
const maskedType = dns.TypeReserved

// accept is miekg/dns's rule, but for the opcodes and the queries whose replies need an OPT record. Whether a block takes
// another plugin's opcode is for CoreDNS's ServeDNS to say.
func accept(header dns.Header) dns.MsgAcceptAction {
	growStack(0) // this is the first code of ours that a query's goroutine runs
	action := dns.DefaultMsgAcceptFunc(header)
	asksForACookie := action == dns.MsgReject && header.Qdcount|header.Ancount|header.Nscount == 0 && header.Arcount == 1
	if action == dns.MsgRejectNotImplemented || asksForACookie {
		return dns.MsgAccept
	}
	return action
}

// vet makes an inverse or completion query fit for miekg/dns. A
// malformed one is cut to a header that says FORMERR, as miekg/dns would answer
// it under the wrong opcode or overlook records that are missing.
func vet(packet []byte) []byte {
	if len(packet) < wire.HeaderLen || !isOldOpcode(wire.FlagsOf(packet).Opcode()) {
		return packet
	}
	packet[3] &^= 0xf
	m, err := wire.Parse(packet)
	if err == nil && len(m.Questions) == 0 && len(m.Answer) == 1 && needsMask(m.Answer[0]) {
		packet = mask(packet)
	}
	if err != nil || new(dns.Msg).Unpack(packet) != nil {
		packet[3] |= dns.RcodeFormatError
		clear(packet[4:wire.HeaderLen])
		return packet[:wire.HeaderLen]
	}
	return packet
}

func needsMask(r record.Record) bool {
	_, isOpaque := r.RR().(*dns.RFC3597)
	return isOpaque && len(r.Data) > 0 && (r.Type == maskedType || dns.TypeToRR[r.Type] != nil)
}

// mask takes a well-formed packet that starts with a record.
func mask(packet []byte) []byte {
	_, at, err := dns.UnpackDomainName(packet, wire.HeaderLen)
	if err != nil {
		return packet
	}
	head := packet[at : at+record.FixedLen]
	rtype, size := [2]byte(head), binary.BigEndian.Uint16(head[8:])
	binary.BigEndian.PutUint16(head, maskedType)
	binary.BigEndian.PutUint16(head[8:], size+uint16(len(rtype)))
	return slices.Insert(packet, at+len(head)+int(size), rtype[:]...)
}

func unmask(r *dns.Msg) {
	const typeDigits = 4
	if len(r.Question) != 0 || len(r.Answer) != 1 {
		return
	}
	if rr, ok := r.Answer[0].(*dns.RFC3597); ok && rr.Hdr.Rrtype == maskedType && len(rr.Rdata) > typeDigits {
		end := len(rr.Rdata) - typeDigits
		rtype, _ := strconv.ParseUint(rr.Rdata[end:], 16, 16) // miekg/dns wrote the digits
		rr.Hdr.Rrtype, rr.Hdr.Rdlength, rr.Rdata = uint16(rtype), uint16(end/2), rr.Rdata[:end]
	}
}

type vettingReader struct{ inner dns.Reader }

func (v vettingReader) ReadTCP(conn net.Conn, timeout time.Duration) ([]byte, error) {
	packet, err := v.inner.ReadTCP(conn, timeout)
	return vet(packet), err
}

func (v vettingReader) ReadUDP(conn *net.UDPConn, timeout time.Duration) ([]byte, *dns.SessionUDP, error) {
	packet, session, err := v.inner.ReadUDP(conn, pace.Patience(timeout))
	return vet(packet), session, err
}

func (v vettingReader) ReadPacketConn(conn net.PacketConn, timeout time.Duration) ([]byte, net.Addr, error) {
	inner, ok := v.inner.(dns.PacketConnReader)
	if !ok {
		return nil, nil, errors.ErrUnsupported
	}
	packet, from, err := inner.ReadPacketConn(conn, pace.Patience(timeout))
	return vet(packet), from, err
}

// lacksClass holds for a question that is cut short, which miekg/dns fills up with zeros. Class 0 is reserved.
func lacksClass(r *dns.Msg) bool { return len(r.Question) > 0 && r.Question[0].Qclass == 0 }

// copyingRD sees to RFC 1035 4.1.1, as miekg/dns copies RD for standard queries alone. In an update the bit is none.
func copyingRD(w dns.ResponseWriter, r *dns.Msg) dns.ResponseWriter {
	if owesRD(r) {
		return rdWriter{w}
	}
	return w
}

func owesRD(r *dns.Msg) bool {
	return r.RecursionDesired && r.Opcode != dns.OpcodeQuery && r.Opcode != dns.OpcodeUpdate
}

type rdWriter struct{ dns.ResponseWriter }

func (w rdWriter) WriteMsg(m *dns.Msg) error {
	m.RecursionDesired = true
	return w.ResponseWriter.WriteMsg(m)
}
