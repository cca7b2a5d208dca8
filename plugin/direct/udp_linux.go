package direct

import (
	"context"
	"errors"
	"net"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/plugin/socket"
)

// ServeUDP has udp read from a socket on which most queries are answered before it sees them. It returns
// errors.ErrUnsupported if it cannot. Otherwise it hands onStop the function that ends it.
func (s *Server) ServeUDP(udp *dns.Server, conn net.PacketConn, onStop func(stop func(context.Context))) error {
	inner, ok := conn.(*net.UDPConn)
	if !ok {
		return errors.ErrUnsupported
	}
	batch, err := socket.NewBatch(inner)
	if err != nil {
		return err
	}
	direct := &directSocket{UDPConn: inner, batch: batch, dispatcher: s.NewDispatcher()}
	chain := udp.Handler
	udp.PacketConn = direct
	udp.Handler = dns.HandlerFunc(func(w dns.ResponseWriter, r *dns.Msg) { chain.ServeDNS(plainAddrWriter{w}, r) })
	done := make(chan struct{})
	defer close(done)
	onStop(func(ctx context.Context) {
		direct.drain()
		select {
		case <-done:
		case <-ctx.Done():
			_ = inner.Close() // the caller reports the timeout
		}
	})
	return udp.ActivateAndServe()
}

// directSocket is a socket whose ReadFrom answers what it can, and returns the rest.
type directSocket struct {
	*net.UDPConn
	batch      *socket.Batch
	dispatcher *Dispatcher
	queries    [socket.BatchSize]Packet
	// left holds the places in the batch of the packets that the chain has yet to read.
	left     []int
	next     int
	draining atomic.Bool
}

func (s *directSocket) ReadFrom(buf []byte) (int, net.Addr, error) {
	for s.next == len(s.left) {
		if s.draining.Load() {
			return 0, nil, net.ErrClosed
		}
		s.left, s.next = s.left[:0], 0
		if err := s.batch.Serve(s.sift); err != nil {
			return 0, nil, err
		}
	}
	i := s.left[s.next]
	s.next++
	return copy(buf, s.batch.Packet(i)), s.batch.Sender(i), nil
}

// sift answers a batch of count packets. It reports whether the next may be read over them.
func (s *directSocket) sift(count int) bool {
	for i := range count {
		s.dispatcher.Admit(s.batch.Packet(i), &s.queries[i])
	}
	for i := range count {
		client := s.batch.Client(i).Addr().Unmap()
		reply := s.dispatcher.Answer(&s.queries[i], client, false, s.batch.ReplyBuffer())
		if reply == nil {
			s.left = append(s.left, i)
		} else if len(reply) > 0 {
			s.batch.QueueReply(i, reply)
		}
	}
	s.dispatcher.EndBatch()
	return len(s.left) == 0 && !s.draining.Load()
}

func (s *directSocket) WriteTo(packet []byte, to net.Addr) (int, error) {
	client, ok := to.(socket.Sender)
	if !ok {
		return s.UDPConn.WriteTo(packet, to)
	}
	n, _, err := s.WriteMsgUDP(packet, client.Control, client.UDPAddr)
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
	if client, ok := w.ResponseWriter.RemoteAddr().(socket.Sender); ok {
		return client.UDPAddr
	}
	return w.ResponseWriter.RemoteAddr()
}
