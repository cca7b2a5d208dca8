package legacy

import (
	"context"
	"crypto/tls"
	"fmt"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/ede"
)

// Client asks one server. It is safe for concurrent use.
type Client struct {
	// Server is the server's host:port.
	Server string
	// TCP skips UDP. Without it, TCP is used when a reply over UDP is truncated.
	TCP bool
	// TLS, if set, has all queries sent over TLS. Without a ServerName, the certificate must be for the server's host.
	TLS *tls.Config
	// Limit, unless it is zero, has References and Network ask no further once they have so many records.
	Limit int
}

// RcodeError is a reply that declines the query, such as NOTIMP or REFUSED.
type RcodeError struct {
	Opcode, Rcode int
	// Extended has the extended errors (RFC 8914) that the server gave, in printable text. It may be empty.
	Extended string
}

func (e *RcodeError) Error() string {
	text := fmt.Sprintf("the server answered with code %d", e.Rcode)
	if name, ok := dns.RcodeToString[e.Rcode]; ok {
		text = "the server answered " + name
	}
	if e.Extended != "" {
		text += " (" + e.Extended + ")"
	}
	return text
}

// ask is Exchange with an RcodeError for a reply that is neither data nor a denial.
func (c *Client) ask(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
	reply, err := c.Exchange(ctx, query)
	if err == nil && reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError {
		return nil, &RcodeError{Opcode: query.Opcode, Rcode: reply.Rcode, Extended: ede.Behind(ctx, c.Exchange, query, reply)}
	}
	return reply, err
}

// Owners is the result of an inverse query.
type Owners struct {
	Names []dns.Question
	// Truncated is set if the server has more.
	Truncated bool
}

// Inverse asks which names have a record with rr's type, class and data.
func (c *Client) Inverse(ctx context.Context, rr dns.RR) (Owners, error) {
	reply, err := c.ask(ctx, NewInverse(rr))
	if err != nil {
		return Owners{}, err
	}
	return Owners{Names: reply.Question, Truncated: reply.Truncated}, nil
}

// Matches is the result of a completion query.
type Matches struct {
	Records []dns.RR
	// Truncated is set if the server has more.
	Truncated bool
}

// ReferralError is the reply of a server that is no authority for a completion query's target.
type ReferralError struct {
	// Servers are the name servers of Zone, the closest to the target that the server knows.
	Zone    string
	Servers []string
}

func (e *ReferralError) Error() string {
	return fmt.Sprintf("the server is no authority for the target, and refers to the servers of %s: %s", e.Zone, strings.Join(e.Servers, " "))
}

// Complete sends a completion query. The error for a referral is a *ReferralError.
func (c *Client) Complete(ctx context.Context, query Completion) (Matches, error) {
	reply, err := c.ask(ctx, NewCompletion(query))
	if err != nil {
		return Matches{}, err
	}
	var referral ReferralError
	for _, rr := range reply.Ns {
		if ns, ok := rr.(*dns.NS); ok {
			referral.Zone, referral.Servers = ns.Hdr.Name, append(referral.Servers, ns.Ns)
		}
	}
	if len(reply.Answer) == 0 && referral.Servers != nil {
		return Matches{}, &referral
	}
	return Matches{Records: reply.Answer, Truncated: reply.Truncated}, nil
}
