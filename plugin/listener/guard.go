package listener

import (
	"net/netip"
	"os"
	"strconv"
	"time"

	"github.com/coredns/caddy/caddyfile"
	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/authority/authority/internal/cookie"
	"github.com/authority/authority/internal/metric"
	"github.com/authority/authority/internal/ratelimit"
	"github.com/authority/authority/internal/wire"
)

// defaultUDPSize avoids fragments on nearly any path.
const defaultUDPSize = 1232

const cookieRoom = wire.OptionHeadLen + cookie.Len

// Guard is what makes a block's replies safe on a public address, by the chain and by direct alike.
type Guard struct {
	Secrets cookie.Secrets
	// Limiter is nil if there is no rate limit.
	Limiter *ratelimit.Limiter
	// Likeness tells what the reply to a question counts with, if that is in one of the stage's zones.
	Likeness func(wire.Question) (like ratelimit.Likeness, known bool)

	// UDPSize is ours, and nsidRoom what the nsid plugin adds if it is asked. Join fills them in.
	UDPSize  uint16
	nsidRoom int
}

// read takes what those plugins have accepted.
func (g *Guard) read(text caddyfile.ServerBlock) {
	g.UDPSize = defaultUDPSize
	if words := text.Tokens["bufsize"]; len(words) > 1 {
		if size, err := strconv.ParseUint(words[1].Text, 10, 16); err == nil {
			g.UDPSize = uint16(size)
		}
	}
	if words := text.Tokens["nsid"]; words != nil {
		host, err := os.Hostname()
		if g.nsidRoom = wire.OptionHeadLen + len(host); err != nil {
			g.nsidRoom += len("localhost")
		}
		if len(words) > 1 {
			g.nsidRoom = wire.OptionHeadLen - 1
		}
		for _, word := range words[1:] {
			g.nsidRoom += 1 + len(word.Text)
		}
	}
}

// DatagramLimit is the size of a UDP reply to a client that states its own.
func (g *Guard) DatagramLimit(theirs uint16) int {
	return max(dns.MinMsgSize, int(min(theirs, g.UDPSize)))
}

var limited = metric.NewCounter("rate_limited_total", "UDP replies over the rate limit, by what became of them.", "server", "action")

// limitCounters are by verdict.
type limitCounters [3]prometheus.Counter

func limitCountersOf(server string) *limitCounters {
	return &limitCounters{ratelimit.Slip: limited.WithLabelValues(server, "truncated"), ratelimit.Drop: limited.WithLabelValues(server, "dropped")}
}

// judge takes a question without a name for a reply that is not to be told by one.
func (g *Guard) judge(counters *limitCounters, client netip.Addr, q wire.Question, opcode, rcode int, hasAnswer bool, now time.Time) ratelimit.Verdict {
	var like ratelimit.Likeness
	known := false
	if q.Name != nil && (rcode == dns.RcodeSuccess || rcode == dns.RcodeNameError) {
		if like, known = g.Likeness(q); !known && hasAnswer {
			like, known = ratelimit.Like(ratelimit.Answer, q.Name, q.Type), true
		}
	}
	if !known {
		like = ratelimit.Like(ratelimit.Other, nil, uint16(opcode<<12|rcode))
	}
	verdict := g.Limiter.Judge(client, like, now)
	if verdict != ratelimit.Send {
		counters[verdict].Inc()
	}
	return verdict
}
