package socket

import (
	"container/list"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/authority/authority/internal/throttle"
)

const (
	// largestReserve is the most descriptors that are kept from clients. Below twice this, half of all are.
	largestReserve = 4096
	// writePatience is long, as the client of a transfer may pause to store a part.
	writePatience = time.Minute
	// largeWrite is below the size of a transfer's messages.
	largeWrite = 8 << 10
)

// Clients holds the TCP connections of any number of listeners to a share of the process's descriptors,
// so that the rest are there for zone files, storage and other servers.
type Clients struct {
	acceptLog, shedLog *throttle.Logger
	countShed          func()
	// limit returns the descriptors that the process may have.
	limit func() int

	mu sync.Mutex
	// open has each *Conn, the one that has gone longest without a reply first.
	open list.List
}

// NewClients returns those of a process. It warns, at a bounded rate, of failed accepts and of connections that are
// closed to make room, and calls countShed for each such connection.
func NewClients(warn func(line string), countShed func()) *Clients {
	return &Clients{acceptLog: throttle.New(warn), shedLog: throttle.New(warn), countShed: countShed, limit: descriptorLimit}
}

// Listener returns one whose connections are of type *Conn. Its Accept fails only once it is closed.
func (c *Clients) Listener(inner net.Listener) net.Listener {
	return &listener{Listener: inner, clients: c}
}

type listener struct {
	net.Listener
	clients *Clients
	pauser  Pauser
}

func (l *listener) Accept() (net.Conn, error) {
	for {
		inner, err := l.Listener.Accept()
		if err == nil {
			return l.clients.admit(inner), nil
		}
		if !IsFailure(err) {
			return nil, err
		}
		l.clients.acceptLog.Log(fmt.Sprintf("Cannot take a TCP connection, and will try again: %v", err))
		l.pauser.Pause()
	}
}

// admit takes a connection in, and closes others for as long as there are too many. If all are at work, it closes the new one.
func (c *Clients) admit(inner net.Conn) *Conn {
	conn := &Conn{Conn: inner, clients: c}
	c.mu.Lock()
	conn.place = c.open.PushBack(conn)
	c.mu.Unlock()

	descriptors := c.limit()
	most := descriptors - min(descriptors/2, largestReserve)
	for idle := c.oneTooMany(most); idle != nil; idle = c.oneTooMany(most) {
		_ = idle.Close() // its own goroutine gets the error
		c.countShed()
		c.shedLog.Log(fmt.Sprintf("Closed the longest idle of %d TCP connections, to keep descriptors for zones and storage; "+
			"for more connections, raise the limit of %d open files", most, descriptors))
	}
	return conn
}

// oneTooMany returns the connection to close, or nil if there is room for all.
func (c *Clients) oneTooMany(most int) *Conn {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open.Len() <= most {
		return nil
	}
	for place := c.open.Front(); place != nil; place = place.Next() {
		if conn := place.Value.(*Conn); !conn.atWork.Load() {
			return conn
		}
	}
	return c.open.Back().Value.(*Conn)
}

// Conn is a client's connection.
type Conn struct {
	net.Conn
	clients *Clients
	place   *list.Element
	// atWork is false while the connection waits for its client to send or to read. A new one does.
	atWork atomic.Bool
	// beforeLargeWrite spares most connections a system call.
	beforeLargeWrite sync.Once
	// remote is nil until someone has asked for it.
	remote atomic.Pointer[net.TCPAddr]
	// gathered has what is held back between Gather and Flush.
	gathered    []byte
	isGathering bool
}

// Read does not count as a sign of life, or a client could keep its place by a byte now and then.
func (c *Conn) Read(buf []byte) (int, error) {
	c.atWork.Store(false)
	defer c.atWork.Store(true)
	return c.Conn.Read(buf)
}

// Write has a deadline, which miekg/dns does not set. Without one, a client that never reads holds its reply for good.
func (c *Conn) Write(data []byte) (int, error) {
	if c.isGathering {
		return c.gather(data)
	}
	return c.WriteWithin(writePatience, data)
}

// WriteWithin closes the connection if it fails, as a part of a message may have gone.
func (c *Conn) WriteWithin(patience time.Duration, data []byte) (n int, err error) {
	c.atWork.Store(false)
	defer c.atWork.Store(true)
	if len(data) > largeWrite {
		c.beforeLargeWrite.Do(func() { limitUnsent(c.Conn) })
	}
	if err = c.SetWriteDeadline(time.Now().Add(patience)); err == nil {
		n, err = c.Conn.Write(data)
	}
	if err != nil {
		_ = c.Close() // the first error says more
		return n, err
	}
	c.clients.mu.Lock()
	defer c.clients.mu.Unlock()
	c.clients.open.MoveToBack(c.place)
	return n, nil
}

// Close may be called more than once.
func (c *Conn) Close() error {
	c.clients.mu.Lock()
	c.clients.open.Remove(c.place)
	c.clients.mu.Unlock()
	return c.Conn.Close()
}
