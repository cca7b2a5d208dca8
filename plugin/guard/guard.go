// Package guard makes a block's replies safe on a public address: it has the cookies' secrets, the rate limit and the UDP size.
// The chain and direct use the same Guard.
package guard

import (
	"net/netip"
	"time"

	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/authority/authority/internal/cookie"
	"github.com/authority/authority/internal/metric"
	"github.com/authority/authority/internal/ratelimit"
	"github.com/authority/authority/internal/wire"
)

// DefaultUDPSize avoids fragments on nearly any path.
const DefaultUDPSize = 1232

// CookieRoom is what a server cookie adds to a reply.
const CookieRoom = wire.OptionHeadLen + cookie.Len

// Guard is that of one server block.
type Guard struct {
	Secrets cookie.Secrets
	// Limiter is nil if there is no rate limit.
	Limiter *ratelimit.Limiter
	// BucketOf tells what the reply to a question counts with, if that is in one of the stage's zones.
	BucketOf func(wire.Question) (bucket ratelimit.Bucket, known bool)

	// UDPSize is ours, and NSIDRoom what the nsid plugin adds if it is asked.
	UDPSize  uint16
	NSIDRoom int
}

// DatagramLimit is the size of a UDP reply to a client that states its own.
func (g *Guard) DatagramLimit(theirs uint16) int {
	return max(dns.MinMsgSize, int(min(theirs, g.UDPSize)))
}

var limited = metric.NewCounter("rate_limited_total", "UDP replies over the rate limit, by what became of them.", "server", "action")

// Counters are by verdict.
type Counters [3]prometheus.Counter

// CountersOf returns those of the named server.
func CountersOf(server string) *Counters {
	return &Counters{ratelimit.Slip: limited.WithLabelValues(server, "truncated"), ratelimit.Drop: limited.WithLabelValues(server, "dropped")}
}

// Judge applies the rate limit to a reply.
// It takes a question without a name for a reply that is not to be told by one.
func (g *Guard) Judge(counters *Counters, client netip.Addr, q wire.Question, opcode, rcode int, hasAnswer bool, now time.Time) ratelimit.Verdict {
	var bucket ratelimit.Bucket
	known := false
	if q.Name != nil && (rcode == dns.RcodeSuccess || rcode == dns.RcodeNameError) {
		if bucket, known = g.BucketOf(q); !known && hasAnswer {
			bucket, known = ratelimit.BucketOf(ratelimit.Answer, q.Name, q.Type), true
		}
	}
	if !known {
		bucket = ratelimit.BucketOf(ratelimit.Other, nil, uint16(opcode<<12|rcode))
	}
	verdict := g.Limiter.Judge(client, bucket, now)
	if verdict != ratelimit.Send {
		counters[verdict].Inc()
	}
	return verdict
}
