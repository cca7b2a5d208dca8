package listener

import (
	"context"
	"errors"
	"net"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
)

// serveInBatches has udp read from a socket on which most queries are answered before it sees them.
func (s *server) serveInBatches(udp *dns.Server, conn net.PacketConn) error {
	socket, ok := conn.(*net.UDPConn)
	if !ok {
		return errors.ErrUnsupported
	}
	b, err := newBatch(socket)
	if err != nil {
		return err
	}
	directSocket := &directSocket{UDPConn: socket, batch: b, dispatcher: s.listener.newDispatcher(s.core.Addr)}
	udp.PacketConn = directSocket
	udp.Handler = dns.HandlerFunc(func(w dns.ResponseWriter, r *dns.Msg) { s.handle(plainAddrWriter{w}, r) })
	done := make(chan struct{})
	defer close(done)
	s.onStop(func(ctx context.Context) {
		directSocket.drain()
		select {
		case <-done:
		case <-ctx.Done():
			_ = socket.Close() // Stop reports the timeout
		}
	})
	return udp.ActivateAndServe()
}

// directSocket is a socket whose ReadFrom answers what it can, and returns the rest.
type directSocket struct {
	*net.UDPConn
	batch      *batch
	dispatcher *Dispatcher
	queries    [batchSize]Packet
	// left holds the places in the batch of the packets that the chain has yet to read.
	left     []int
	next     int
	draining atomic.Bool
}

// origin is a client, and the control message that makes a reply come from the address it asked.
type origin struct {
	*net.UDPAddr
	control []byte
}

func (s *directSocket) ReadFrom(buf []byte) (int, net.Addr, error) {
	for s.next == len(s.left) {
		if s.draining.Load() {
			return 0, nil, net.ErrClosed
		}
		s.left, s.next = s.left[:0], 0
		if err := s.batch.serve(s.sift); err != nil {
			return 0, nil, err
		}
	}
	i := s.left[s.next]
	s.next++
	return copy(buf, s.batch.packet(i)), s.batch.origin(i), nil
}

// sift answers a batch of count packets. It reports whether the next may be read over them.
func (s *directSocket) sift(count int) bool {
	for i := range count {
		s.dispatcher.Admit(s.batch.packet(i), &s.queries[i])
	}
	for i := range count {
		if reply := s.dispatcher.Answer(&s.queries[i], s.batch.client(i).Addr().Unmap(), false, s.batch.replyBuffer()); reply == nil {
			s.left = append(s.left, i)
		} else if len(reply) > 0 {
			s.batch.queueReply(i, reply)
		}
	}
	s.dispatcher.EndBatch()
	return len(s.left) == 0 && !s.draining.Load()
}

func (s *directSocket) WriteTo(packet []byte, to net.Addr) (int, error) {
	client, ok := to.(origin)
	if !ok {
		return s.UDPConn.WriteTo(packet, to)
	}
	n, _, err := s.WriteMsgUDP(packet, client.control, client.UDPAddr)
	return n, err
}

// drain ends the reading once the chain has the packets that were taken from
// the socket. Shutting the dns.Server down would lose them in a reload.
func (s *directSocket) drain() {
	s.draining.Store(true)
	_ = s.SetReadDeadline(time.Unix(1, 0)) // it fails only if the socket is closed already
}

// plainAddrWriter shows plugins the type of address that they expect.
type plainAddrWriter struct{ dns.ResponseWriter }

func (w plainAddrWriter) RemoteAddr() net.Addr {
	if client, ok := w.ResponseWriter.RemoteAddr().(origin); ok {
		return client.UDPAddr
	}
	return w.ResponseWriter.RemoteAddr()
}
