package resolver

import (
	"cmp"
	"net/netip"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/authority/authority/internal/pace"
)

const (
	maxRemembered = 10_000
	// memory is how long a measurement counts. After that a slow or dead server gets a new chance.
	memory = 15 * time.Minute
	// untriedRank puts a new server after the near ones and before the far ones.
	untriedRank    = 50 * time.Millisecond
	longestWait    = 2 * time.Second
	maxBackoff     = 3
	failurePenalty = time.Second
)

// waits are for a reply. The first depends on the server.
var waits = pace.Backoff{Longest: longestWait}

// past is what is known of an address. The zero value is one never asked.
type past struct {
	roundTrip time.Duration // smoothed
	// penalty is added for each failure and cleared by a good reply.
	penalty time.Duration
	// backoff is how often the wait has been doubled since the last prompt reply.
	backoff uint8
	noEDNS  bool
	since   time.Time
	// silence counts the questions that it has let pass without any reply.
	silence strikes
	// silentFor is the hash of the zone of the last. Only one for another zone counts, as it may drop those of one zone alone.
	silentFor uint64
}

func (p past) rank() time.Duration { return cmp.Or(p.roundTrip, untriedRank) + p.penalty }

func (p past) wait(budget Budget) time.Duration {
	wait := budget.FirstWait
	if p.roundTrip != 0 {
		wait = max(4*p.roundTrip, budget.ShortestWait)
	}
	for range p.backoff {
		wait = waits.After(wait)
	}
	return min(wait, longestWait)
}

type history struct {
	mu    sync.Mutex
	addrs *simplelru.LRU[netip.Addr, past]
}

func newHistory() *history {
	addrs, _ := simplelru.NewLRU[netip.Addr, past](maxRemembered, nil) // it fails only for a size below one
	return &history{addrs: addrs}
}

func (h *history) of(addr netip.Addr, now time.Time) past {
	return h.update(addr, now, func(*past) {})
}

func (h *history) update(addr netip.Addr, now time.Time, change func(*past)) past {
	h.mu.Lock()
	defer h.mu.Unlock()
	p, _ := h.addrs.Get(addr)
	if now.Sub(p.since) > memory {
		p = past{since: now, silence: p.silence}
	}
	change(&p)
	h.addrs.Add(addr, p)
	return p
}

func (p *past) succeeded(took time.Duration, late bool) {
	if p.roundTrip, p.penalty = max(1, (3*cmp.Or(p.roundTrip, took)+took)/4), 0; !late {
		p.backoff = 0
	}
}

func (p *past) timedOut() {
	p.backoff = min(p.backoff+1, maxBackoff)
	p.failed()
}

func (p *past) failed() { p.penalty = min(p.penalty+failurePenalty, time.Minute) }
