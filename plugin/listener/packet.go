package listener

import (
	"errors"
	"net"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/wire"
)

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

// vet makes a packet fit for miekg/dns.
func (s *server) vet(packet []byte) []byte {
	if len(packet) < wire.HeaderLen {
		return packet
	}
	switch opcode := wire.FlagsOf(packet).Opcode(); {
	case isOldOpcode(opcode):
		return vetOld(packet)
	case s.masks(opcode):
		maskUpdate(packet)
	}
	return packet
}

func (s *server) masks(opcode int) bool { return opcode == dns.OpcodeUpdate && s.ownsUpdates }

// vetOld cuts a malformed inverse or completion query to a header that says FORMERR, as
// miekg/dns would answer it under the wrong opcode or overlook records that are missing.
func vetOld(packet []byte) []byte {
	packet[3] &^= 0xf
	m, err := wire.Parse(packet)
	if err == nil && len(m.Questions) == 0 && len(m.Answer) == 1 && needsMask(m.Answer[0]) {
		packet = maskInverse(packet)
	}
	if err != nil || new(dns.Msg).Unpack(packet) != nil {
		packet[3] |= dns.RcodeFormatError
		clear(packet[4:wire.HeaderLen])
		return packet[:wire.HeaderLen]
	}
	return packet
}

type vettingReader struct {
	*server
	inner dns.Reader
}

func (v vettingReader) ReadTCP(conn net.Conn, timeout time.Duration) ([]byte, error) {
	packet, err := v.inner.ReadTCP(conn, timeout)
	return v.vet(packet), err
}

func (v vettingReader) ReadUDP(conn *net.UDPConn, timeout time.Duration) ([]byte, *dns.SessionUDP, error) {
	packet, session, err := v.inner.ReadUDP(conn, pace.Patience(timeout))
	return v.vet(packet), session, err
}

func (v vettingReader) ReadPacketConn(conn net.PacketConn, timeout time.Duration) ([]byte, net.Addr, error) {
	inner, ok := v.inner.(dns.PacketConnReader)
	if !ok {
		return nil, nil, errors.ErrUnsupported
	}
	packet, from, err := inner.ReadPacketConn(conn, pace.Patience(timeout))
	return v.vet(packet), from, err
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
