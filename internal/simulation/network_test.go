package simulation

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/servertest"
	"github.com/authority/authority/internal/wire"
)

// linkState is how a machine's link to the network is.
type linkState int32

const (
	working linkState = iota
	// lossy drops a third of the packets over UDP.
	lossy
	// stalled accepts connections over TCP, and answers nothing on them.
	stalled
	cut
)

// Dial makes a process a transport.Network. No packet leaves the test.
func (p *process) Dial(_ context.Context, network string, _ netip.Addr, address string) (net.Conn, error) {
	to, err := netip.ParseAddrPort(address)
	if err != nil {
		return nil, err
	}
	c := &connection{from: p, isStream: network == "tcp", to: to, peer: p.machine.fleet.machineAt(to.Addr())}
	isRefused := to.Port() == deadPort || c.isStream && c.peer != nil && c.peer.running() == nil && !c.meets(cut)
	if isClosed(p.killed) || isRefused {
		return nil, &net.OpError{Op: "dial", Net: network, Err: syscall.ECONNREFUSED}
	}
	near, far := net.Pipe()
	go c.serve(far)
	return near, nil
}

func (*process) LookUp(context.Context, string) ([]netip.Addr, error) {
	return nil, errors.New("the simulation has no host names")
}

// connection leads from a process to another machine, or to the parent or the resolver if peer is nil.
type connection struct {
	from     *process
	peer     *machine
	to       netip.AddrPort
	isStream bool
}

func (c *connection) meets(state linkState) bool {
	return c.from.machine.link.Load() == int32(state) || c.peer != nil && c.peer.link.Load() == int32(state)
}

func (c *connection) serve(conn net.Conn) {
	defer conn.Close()
	for {
		query, err := c.read(conn)
		if err != nil {
			return
		}
		if wire.FlagsOf(query).Opcode() == dns.OpcodeNotify {
			c.from.machine.fleet.stir()
		}
		if !c.carries(query) {
			continue
		}
		replies, isUp := c.answer(query)
		for _, reply := range replies {
			if !c.carries(reply) {
				break
			}
			if reply = slowCatalogDown(reply); c.isStream {
				reply = append(binary.BigEndian.AppendUint16(nil, uint16(len(reply))), reply...)
				c.from.machine.fleet.stir()
			}
			_, _ = conn.Write(reply) // the next read fails too
		}
		if !isUp {
			return
		}
	}
}

func (c *connection) read(conn net.Conn) ([]byte, error) {
	packet := make([]byte, dns.MinMsgSize)
	if !c.isStream {
		size, err := conn.Read(packet)
		return packet[:size], err
	}
	if _, err := io.ReadFull(conn, packet[:2]); err != nil {
		return nil, err
	}
	packet = make([]byte, binary.BigEndian.Uint16(packet))
	_, err := io.ReadFull(conn, packet)
	return packet, err
}

// carries takes a packet's time, and reports whether it arrives. Both follow from the time, the ends and the start of
// the question, so they do not depend on the order in which goroutines run.
func (c *connection) carries(packet []byte) bool {
	about := binary.BigEndian.AppendUint64(c.to.Addr().AsSlice(), uint64(time.Now().UnixNano()))
	about = append(about, c.from.machine.name...)
	luck := crc32.ChecksumIEEE(append(about, packet[wire.HeaderLen:min(len(packet), wire.HeaderLen+4)]...))
	time.Sleep(time.Millisecond + time.Duration(luck)%(20*time.Millisecond))
	if c.isStream {
		return !c.meets(cut) && !c.meets(stalled)
	}
	return !c.meets(cut) && (!c.meets(lossy) || luck%3 > 0)
}

func (c *connection) answer(query []byte) (replies [][]byte, isUp bool) {
	if isClosed(c.from.killed) {
		return nil, false
	}
	if c.to.Addr().String() == resolverAddress {
		return [][]byte{c.from.machine.fleet.target.answer(query)}, true
	}
	if c.peer == nil {
		return [][]byte{c.from.machine.fleet.parent.answer(query)}, true
	}
	return c.peer.receive(c.from.machine.address, c.isStream, query)
}

// receive hands a packet to the machine's process, and returns the replies unless that has been killed meanwhile.
func (m *machine) receive(from netip.Addr, isStream bool, packet []byte) (replies [][]byte, isUp bool) {
	local, remote := netip.AddrPortFrom(m.address, 53), netip.AddrPortFrom(from, 4000)
	w := &servertest.Writer{Local: net.UDPAddrFromAddrPort(local), Remote: net.UDPAddrFromAddrPort(remote)}
	if isStream {
		w.Local, w.Remote = net.TCPAddrFromAddrPort(local), net.TCPAddrFromAddrPort(remote)
	}
	p := m.running()
	if p == nil || !p.Serve(w, packet) || isClosed(p.killed) {
		return nil, false
	}
	return w.Packets, !w.IsClosed
}

// slowCatalogDown gives a catalog on its way the timers of the other zones. A refresh each minute would be most of the work.
func slowCatalogDown(packet []byte) []byte {
	timers := func(refresh, retry time.Duration) []byte {
		both := uint64(refresh.Seconds())<<32 | uint64(retry.Seconds())
		return append(binary.BigEndian.AppendUint64(nil, both), 0x7f, 0xff, 0xff, 0xfe)
	}
	return bytes.ReplaceAll(packet, timers(time.Minute, 10*time.Second), timers(refresh, retry))
}
