package legacy

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/internal/wire"
)

const (
	udpTries   = 3
	udpTimeout = 1500 * time.Millisecond
	tcpTimeout = 5 * time.Second
)

// Exchange sends any query and returns the reply, whatever its code. It gives
// up when ctx ends or the server has been silent for about five seconds.
// Over UDP it adds a cookie (RFC 7873), unless the server turns out to be too old for that.
func (c *Client) Exchange(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
	plain, err := packed(query)
	if err != nil {
		return nil, err
	}
	var reply *wire.Message
	useUDP := !c.TCP && c.TLS == nil && len(plain.packet) <= dns.MinMsgSize
	if useUDP {
		reply, err = c.askOverUDP(ctx, query, plain)
	}
	if !useUDP || err == nil && reply.Flags&wire.TC != 0 {
		reply, err = c.askOverStream(ctx, plain)
	}
	if err != nil {
		return nil, fmt.Errorf("no reply from %s: %w", c.Server, err)
	}
	return asIfWithoutCookie(reply.Msg(), query), nil
}

// request is a query as it is sent.
type request struct {
	packet []byte
	parsed *wire.Message
}

func packed(query *dns.Msg) (r request, err error) {
	if r.packet, err = query.Pack(); err == nil {
		r.parsed, err = wire.Parse(r.packet)
	}
	return r, err
}

// isAnsweredBy allows for servers that decline a query without echoing it.
func (r request) isAnsweredBy(reply *wire.Message, _ []byte) bool {
	if reply.Flags.Rcode() != dns.RcodeSuccess && len(reply.Questions) == 0 {
		return true
	}
	questions := r.parsed.Questions
	return reply.Flags.Opcode() == r.parsed.Flags.Opcode() && (len(questions) != 1 || reply.Answers(questions[0]))
}

func (c *Client) askOverStream(ctx context.Context, r request) (*wire.Message, error) {
	ctx, cancel := context.WithTimeout(ctx, tcpTimeout)
	defer cancel()
	if c.TLS == nil {
		return transport.Ask(ctx, "tcp", netip.Addr{}, c.Server, r.packet, r.isAnsweredBy)
	}
	conn, err := transport.DialTLS(ctx, netip.Addr{}, c.Server, c.TLS)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	return conn.Ask(r.packet, r.isAnsweredBy)
}

// askOverUDP makes its second try without a cookie unless the server has given one, as some old servers drop what they cannot read.
func (c *Client) askOverUDP(ctx context.Context, query *dns.Msg, plain request) (reply *wire.Message, err error) {
	jar := jarOf(c.Server)
	for try := 1; try <= udpTries; try++ {
		if try == 2 && !jar.hasServersCookie() {
			if reply, err = c.askOnce(ctx, plain, nil); err == nil {
				jar.strike(1)
			}
		} else {
			reply, err = c.askWithCookie(ctx, query, plain, jar)
		}
		if !errors.Is(err, context.DeadlineExceeded) || ctx.Err() != nil {
			break
		}
	}
	return reply, err
}

func (c *Client) askWithCookie(ctx context.Context, query *dns.Msg, plain request, jar *jar) (reply *wire.Message, err error) {
	// A reply of BADCOOKIE has the cookie that the server wants.
	for range 2 {
		withCookie := jar.withCookie(query)
		if withCookie == nil || withCookie.Len() > dns.MinMsgSize {
			return c.askOnce(ctx, plain, nil)
		}
		var r request
		if r, err = packed(withCookie); err != nil {
			return nil, err
		}
		if reply, err = c.askOnce(ctx, r, jar); err != nil || reply.Rcode() != dns.RcodeBadCookie {
			break
		}
	}
	// If the query has EDNS of its own, only FORMERR can be the cookie's doing.
	if err != nil || !mayNotKnowEDNS(reply) || query.IsEdns0() != nil && reply.Rcode() != dns.RcodeFormatError {
		return reply, err
	}
	declined := reply.Rcode()
	if reply, err = c.askOnce(ctx, plain, nil); err == nil && reply.Rcode() != declined {
		jar.strike(mostStrikes)
	}
	return reply, err
}

// mayNotKnowEDNS holds for an error without a cookie. An old server may echo the query's OPT record unread.
func mayNotKnowEDNS(reply *wire.Message) bool {
	switch reply.Rcode() {
	case dns.RcodeFormatError, dns.RcodeNotImplemented, dns.RcodeServerFailure, dns.RcodeRefused, dns.RcodeBadVers:
		return len(reply.Option(dns.EDNS0COOKIE)) <= clientCookieLen
	}
	return false
}

// askOnce takes a nil jar for a request that has none of its cookies.
func (c *Client) askOnce(ctx context.Context, r request, jar *jar) (*wire.Message, error) {
	ctx, cancel := context.WithTimeout(ctx, udpTimeout)
	defer cancel()
	return transport.Ask(ctx, "udp", netip.Addr{}, c.Server, r.packet, func(m *wire.Message, packet []byte) bool {
		return r.isAnsweredBy(m, packet) && (jar == nil || jar.take(m))
	})
}
