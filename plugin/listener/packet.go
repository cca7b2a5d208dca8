package listener

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/inbound"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/plugin/socket"
)

// accept lets in all but responses. What reaches it is a plain query or has been wrapped.
func accept(header dns.Header) dns.MsgAcceptAction {
	growStack(0) // this is the first code of ours that a query's goroutine runs
	if wire.Flags(header.Bits)&wire.QR != 0 {
		return dns.MsgIgnore
	}
	return dns.MsgAccept
}

// readings tells, by opcode, how much of a request the listener has use for.
func (l *listener) readings() (byOpcode [16]inbound.Reading) {
	for opcode := range byOpcode {
		switch {
		case opcode == dns.OpcodeQuery || opcode == dns.OpcodeNotify:
			byOpcode[opcode] = inbound.Standard
		case isOldOpcode(opcode):
			if slices.Contains(l.opcodes(), opcode) {
				byOpcode[opcode] = inbound.Old
			}
		case opcode == dns.OpcodeUpdate && l.uses("dynupdate"): // which expects the Go types of miekg/dns
			byOpcode[opcode] = inbound.Foreign
		case opcode == dns.OpcodeUpdate && slices.ContainsFunc(l.blocks, (*block).takesUpdates):
			byOpcode[opcode] = inbound.Update
		case slices.ContainsFunc(l.blocks, (*block).HasUnknownPlugin):
			byOpcode[opcode] = inbound.Foreign
		}
	}
	return byOpcode
}

// wrappingReader reads a socket or a connection for miekg/dns, and hands it each packet as inbound.Wrap leaves it.
type wrappingReader struct {
	inner  dns.Reader
	log    *Log
	pauser socket.Pauser
	// datagram is what a UDP socket is read into. The pool of miekg/dns would give each waiting query a buffer of that size.
	datagram []byte
}

func (r *wrappingReader) datagramBuffer() []byte {
	if r.datagram == nil {
		r.datagram = make([]byte, socket.MaxUDPQuery)
	}
	return r.datagram
}

func (r *wrappingReader) ReadTCP(conn net.Conn, timeout time.Duration) (_ []byte, err error) {
	defer socket.FailReadOnPanic(&err)
	packet, err := r.inner.ReadTCP(conn, timeout)
	return inbound.Wrap(packet), err
}

// ReadUDP needs no timeout, as a shutdown ends the read by a deadline of its own.
func (r *wrappingReader) ReadUDP(conn *net.UDPConn, _ time.Duration) (_ []byte, _ *dns.SessionUDP, err error) {
	defer socket.FailReadOnPanic(&err)
	size, session, err := dns.ReadFromSessionUDP(conn, r.datagramBuffer())
	if err != nil {
		return nil, nil, r.outlast(conn, err)
	}
	return inbound.Wrap(bytes.Clone(r.datagram[:size])), session, nil
}

func (r *wrappingReader) ReadPacketConn(conn net.PacketConn, _ time.Duration) (_ []byte, _ net.Addr, err error) {
	defer socket.FailReadOnPanic(&err)
	size, from, err := conn.ReadFrom(r.datagramBuffer())
	if err != nil {
		return nil, nil, r.outlast(conn, err)
	}
	return inbound.Wrap(bytes.Clone(r.datagram[:size])), from, nil
}

// outlast turns a failed read into a timeout, after which miekg/dns reads again. On any other error it would close the socket.
func (r *wrappingReader) outlast(conn net.PacketConn, err error) error {
	if !socket.IsFailure(err) {
		return err
	}
	r.log.failedReads.Log(fmt.Sprintf("Cannot read from the UDP socket %s, and will try again: %v", conn.LocalAddr(), err))
	r.pauser.Pause()
	return os.ErrDeadlineExceeded
}

// lacksClass holds for a question that is cut short, which miekg/dns fills up with zeros. Class 0 is reserved.
func lacksClass(r *dns.Msg) bool { return len(r.Question) > 0 && r.Question[0].Qclass == 0 }
