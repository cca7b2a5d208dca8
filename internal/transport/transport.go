// Package transport carries DNS messages to a server and back, over UDP, TCP or TLS.
package transport

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/wire"
)

// ErrMismatch is the error for a TCP reply that does not belong to the query.
var ErrMismatch = errors.New("the reply does not match the query")

var buffers = sync.Pool{New: func() any { return new([dns.MaxMsgSize]byte) }}

// Conn is a connection to one server that ends with its context.
type Conn struct {
	net.Conn
	ctx     context.Context
	unwatch func() bool
	stream  bool
	buf     *[dns.MaxMsgSize]byte
}

// Dial connects over "udp" or "tcp", from a local address if that is valid. The system gives each UDP connection a
// random port, and lets in the packets of that server alone.
func Dial(ctx context.Context, network string, source netip.Addr, address string) (*Conn, error) {
	conn, err := NetworkOf(ctx).Dial(ctx, network, source, address)
	if err != nil {
		return nil, err
	}
	unwatch := context.AfterFunc(ctx, func() { _ = conn.Close() })
	buf := buffers.Get().(*[dns.MaxMsgSize]byte)
	return &Conn{Conn: conn, ctx: ctx, unwatch: unwatch, stream: network == "tcp", buf: buf}, nil
}

// FailedToDial reports whether an error is for a connection that could not be made.
func FailedToDial(err error) bool {
	failure, ok := errors.AsType[*net.OpError](err)
	return ok && failure.Op == "dial"
}

// ALPN names DNS in a TLS handshake. Transfers need it (RFC 9103 7.1).
const ALPN = "dot"

// DialTLS connects over TCP, from a local address if that is valid, and completes the handshake.
// Without a ServerName, the certificate must be for the address's host.
func DialTLS(ctx context.Context, source netip.Addr, address string, config *tls.Config) (*Conn, error) {
	c, err := Dial(ctx, "tcp", source, address)
	if err != nil {
		return nil, err
	}
	if config.ServerName == "" {
		config = config.Clone()
		config.ServerName, _, _ = net.SplitHostPort(address) // it has been dialled
	}
	secure := tls.Client(c.Conn, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		c.Close()
		return nil, fmt.Errorf("the TLS handshake failed: %w", c.cause(err))
	}
	c.Conn = secure
	return c, nil
}

// Close must be called once.
func (c *Conn) Close() error {
	c.unwatch()
	buffers.Put(c.buf)
	return c.Conn.Close()
}

// Send writes one message.
func (c *Conn) Send(packet []byte) error {
	if c.stream {
		packet = append(binary.BigEndian.AppendUint16(nil, uint16(len(packet))), packet...)
	}
	_, err := c.Write(packet)
	return c.cause(err)
}

// Receive reads one message, which lasts until the next call.
func (c *Conn) Receive() ([]byte, error) {
	if !c.stream {
		n, err := c.Read(c.buf[:])
		return c.buf[:n], c.cause(err)
	}
	if _, err := io.ReadFull(c, c.buf[:2]); err != nil {
		return nil, c.cause(err)
	}
	packet := c.buf[:binary.BigEndian.Uint16(c.buf[:])]
	_, err := io.ReadFull(c, packet)
	return packet, c.cause(err)
}

func (c *Conn) cause(err error) error {
	if err != nil && c.ctx.Err() != nil {
		return context.Cause(c.ctx)
	}
	return err
}

// Matcher reports whether a response is the awaited one. The packet lasts for that call only.
type Matcher func(m *wire.Message, packet []byte) bool

// Ask dials, sends a query, and returns the first response with its id that matches
// accepts. Over UDP it waits on past all others, as anyone may have sent them.
func Ask(
	ctx context.Context, network string, source netip.Addr, address string, query []byte, matches Matcher,
) (*wire.Message, error) {
	if server, ok := ctx.Value(serverKey{}).(Server); ok {
		return server.ask(ctx, query)
	}
	conn, err := Dial(ctx, network, source, address)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	return conn.Ask(query, matches)
}

// Ask is the function of that name, on a connection that is open.
func (c *Conn) Ask(query []byte, matches Matcher) (*wire.Message, error) {
	if err := c.Send(query); err != nil {
		return nil, err
	}
	return c.Await(binary.BigEndian.Uint16(query), matches)
}

// Await is the second half of Ask. Another goroutine may Send meanwhile.
func (c *Conn) Await(id uint16, matches Matcher) (*wire.Message, error) {
	for {
		packet, err := c.Receive()
		if err != nil {
			return nil, err
		}
		m, err := wire.Parse(packet)
		if err != nil && len(packet) >= wire.HeaderLen && wire.FlagsOf(packet)&wire.TC != 0 {
			clear(packet[6:wire.HeaderLen]) // old servers cut a reply in the middle of a record
			m, err = wire.Parse(packet)
		}
		if err == nil && m.ID == id && m.Flags&wire.QR != 0 && matches(m, packet) {
			return m, nil
		}
		if c.stream {
			return nil, errors.Join(ErrMismatch, err)
		}
	}
}
