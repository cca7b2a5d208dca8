package direct

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/inbound"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/plugin/socket"
)

const (
	// A connection has readLen bytes of its own, and flushAt and one reply while it is written to.
	readLen, flushAt = 4 << 10, 32 << 10
	// streamBatch is the number of queries whose lookups wait for memory together.
	streamBatch = 32
	lengthLen   = 2
)

// Streams is what the TCP connections of a server share.
type Streams struct {
	// core has the timeouts, and the limit of queries on a connection.
	core    *dnsserver.Server
	batches sync.Pool

	// mu keeps a new deadline from undoing the one with which miekg/dns ends a connection.
	mu       sync.RWMutex
	stopping bool
}

// queryBatch is the memory for answering one connection's queries, which an idle connection does not hold.
type queryBatch struct {
	*Dispatcher
	queries    [streamBatch]Packet
	reply, out []byte
}

// NewStreams is for connections of type *socket.Conn.
func (s *Server) NewStreams(core *dnsserver.Server) *Streams {
	streams := &Streams{core: core}
	streams.batches.New = func() any { return &queryBatch{Dispatcher: s.NewDispatcher()} }
	return streams
}

// Reader is a dns.DecorateReader.
func (s *Streams) Reader(inner dns.Reader) dns.Reader {
	return &streamReader{Reader: inner, Streams: s}
}

// Stop must come before miekg/dns is shut down.
func (s *Streams) Stop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stopping = true
}

func (s *Streams) allow(conn net.Conn, timeout time.Duration) error {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.stopping {
		return net.ErrClosed
	}
	return conn.SetReadDeadline(time.Now().Add(timeout))
}

// streamReader is one connection's. Its ReadTCP answers what it can, in order, and returns the first query that is for the chain.
type streamReader struct {
	dns.Reader
	*Streams
	// in has what has been read and not answered, within buffer.
	in, buffer []byte
	queries    int
}

// ReadTCP implements dns.Reader.
func (r *streamReader) ReadTCP(conn net.Conn, timeout time.Duration) (_ []byte, err error) {
	defer socket.FailReadOnPanic(&err)
	for client := socket.ClientOf(conn); !r.isSpent(); timeout = r.core.IdleTimeout {
		if err := r.fill(conn, timeout); err != nil {
			return nil, err
		}
		if left, err := r.answer(conn.(*socket.Conn), client); left != nil || err != nil {
			return inbound.Wrap(left), err
		}
	}
	return nil, io.EOF
}

func (r *streamReader) isSpent() bool {
	return r.core.MaxTCPQueries > 0 && r.queries >= r.core.MaxTCPQueries
}

// cutMessage returns nil unless data starts with a whole one.
func cutMessage(data []byte) (message, rest []byte) {
	if size := sizeOfFirst(data); len(data) >= size {
		return data[lengthLen:size:size], data[size:]
	}
	return nil, data
}

func sizeOfFirst(data []byte) int {
	if len(data) < lengthLen {
		return lengthLen
	}
	return lengthLen + int(binary.BigEndian.Uint16(data))
}

// fill reads until there is a whole message, for which the client has one timeout however it trickles.
func (r *streamReader) fill(conn net.Conn, timeout time.Duration) error {
	for first := true; len(r.in) < sizeOfFirst(r.in); first = false {
		if first {
			if err := r.allow(conn, timeout); err != nil {
				return err
			}
		}
		if size := max(readLen, sizeOfFirst(r.in)); len(r.buffer) != size {
			r.buffer = make([]byte, size)
		}
		held := copy(r.buffer, r.in)
		n, err := conn.Read(r.buffer[held:])
		if r.in = r.buffer[:held+n]; err != nil {
			return err
		}
	}
	return nil
}

func (r *streamReader) answer(conn *socket.Conn, client netip.Addr) (left []byte, err error) {
	w := r.batches.Get().(*queryBatch)
	defer r.batches.Put(w)
	flush := func() {
		if len(w.out) > 0 && err == nil {
			_, err = conn.WriteWithin(r.core.WriteTimeout, w.out)
		}
		w.out = w.out[:0]
	}
	for count := streamBatch; count == streamBatch && left == nil && err == nil && !r.isSpent(); {
		count = w.admit(r.in)
		for i := 0; i < count && left == nil && err == nil && !r.isSpent(); i++ {
			var query []byte
			query, r.in = cutMessage(r.in)
			reply := w.Answer(&w.queries[i], client, true, w.reply)
			if r.queries++; reply == nil {
				left = bytes.Clone(query)
			} else if w.reply, w.out = reply, record.AppendPacked(w.out, reply); len(w.out) >= flushAt {
				flush()
			}
		}
		w.EndBatch()
	}
	flush()
	return left, err
}

// admit reads up to a batch of queries, or to the first that is for the chain.
func (w *queryBatch) admit(data []byte) (count int) {
	for count < streamBatch {
		var query []byte
		if query, data = cutMessage(data); query == nil {
			break
		}
		if count++; !w.Admit(query, &w.queries[count-1]) {
			break
		}
	}
	return count
}
