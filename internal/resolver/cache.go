package resolver

import (
	"math"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
)

// The overheads are upper estimates of what Go adds to the bytes of names and records.
const (
	nodeOverhead   = 256
	factOverhead   = 224
	setOverhead    = 96
	serverOverhead = 80
	addrSize       = 32
	// maxFactsOfAName keeps the search through one name's facts short.
	maxFactsOfAName = 32
)

// fact is what one reply taught about one name. It never changes once it is cached.
//
// Trust is ranked by where data is kept (RFC 2181 5.4.1). An authority's answer
// is the only answer. Addresses that came beside one are only ever additional
// data, and a referral's glue only ever goes with that referral.
type fact struct {
	Result
	// next is where an alias leads.
	next       dnsname.Name
	delegation *delegation
	// isExtra is set for an address that came as additional data.
	isExtra bool
	// doubtful is set for a reply that another server of the zone may better.
	doubtful bool
	// completion is the reply to a completion query, which is never cached.
	completion *wire.Message
	qtype      uint16
	learned    time.Time
	ttl        uint32
}

func (f *fact) age(now time.Time) uint32 { return uint32(max(0, now.Sub(f.learned)/time.Second)) }

func (f *fact) isFresh(now time.Time) bool { return f.age(now) < f.ttl }

func (f *fact) isAnswer() bool { return f.delegation == nil && !f.isExtra }

// deniesName is false for DS, which is the parent's to deny. The child's servers may have the name all the same.
func (f *fact) deniesName() bool { return f.Rcode == dns.RcodeNameError && f.qtype != dns.TypeDS }

// addTo ages the TTLs by the time since the fact was learned.
func (f *fact) addTo(into *Result, now time.Time) {
	age := f.age(now)
	into.Rcode = f.Rcode
	for i, sets := range f.Sections {
		for _, set := range sets {
			if wire.Section(i) != wire.Additional || set.TTL > age {
				set.TTL -= min(age, set.TTL)
				into.Sections[i] = append(into.Sections[i], set)
			}
		}
	}
}

func (f *fact) size() int64 {
	size := factOverhead + cap(f.next)
	for _, sets := range f.Sections {
		for _, set := range sets {
			size += setOverhead + cap(set.Owner) + cap(set.Packed)
		}
	}
	if f.delegation != nil {
		size += setOverhead + cap(f.delegation.zone)
		for _, s := range f.delegation.servers {
			size += serverOverhead + cap(s.name) + addrSize*cap(s.glue)
		}
	}
	return int64(size)
}

// node holds the facts of one name and class. It is replaced, never changed.
type node struct {
	facts []*fact
	size  int64
}

// cache drops the names that were used longest ago when it outgrows its limit.
type cache struct {
	mu          sync.Mutex
	nodes       *simplelru.LRU[string, *node]
	size, limit int64
}

func newCache(limit int64) *cache {
	nodes, _ := simplelru.NewLRU[string, *node](math.MaxInt, nil) // it fails only for a size below one
	return &cache{nodes: nodes, limit: limit}
}

func keyOf(name dnsname.Name, class uint16) string {
	var buf [dnsname.MaxLen + 2]byte
	return string(name.AppendKey(buf[:0], class))
}

func (c *cache) factsOf(name dnsname.Name, class uint16) []*fact {
	key := keyOf(name, class)
	c.mu.Lock()
	defer c.mu.Unlock()
	if n, ok := c.nodes.Get(key); ok {
		return n.facts
	}
	return nil
}

// fact returns the fresh answer to q, or nil. A missing name is missing for every type.
func (c *cache) fact(q wire.Question, now time.Time) *fact {
	for _, f := range c.factsOf(q.Name, q.Class) {
		if f.isAnswer() && (f.qtype == q.Type || f.deniesName()) && f.isFresh(now) {
			return f
		}
	}
	return nil
}

// address returns the set that q asks for, from the authority's answer or, if there is none, from additional data.
func (c *cache) address(q wire.Question, now time.Time) record.Set {
	var best *fact
	for _, f := range c.factsOf(q.Name, q.Class) {
		if f.delegation == nil && (f.qtype == q.Type || f.deniesName() || f.next != nil) && f.isFresh(now) && (best == nil || best.isExtra) {
			best = f
		}
	}
	var held Result
	if best != nil {
		best.addTo(&held, now)
	}
	return first(slices.Concat(held.Sections[wire.Answer], held.Sections[wire.Additional]), func(set record.Set) bool { return set.Type == q.Type })
}

func (c *cache) referral(zone dnsname.Name, class uint16, now time.Time) *fact {
	for _, f := range c.factsOf(zone, class) {
		if f.delegation != nil && f.isFresh(now) {
			return f
		}
	}
	return nil
}

// addAll adds each set that is held for q's name, and reports whether there was one.
func (c *cache) addAll(q wire.Question, now time.Time, into *Result) bool {
	var held Result
	for _, f := range c.factsOf(q.Name, q.Class) {
		if f.isAnswer() && f.isFresh(now) {
			f.addTo(&held, now)
		}
	}
	types := map[uint16]bool{}
	for _, set := range held.Sections[wire.Answer] {
		if set.Owner.Equal(q.Name) && !types[set.Type] {
			types[set.Type], into.Rcode = true, dns.RcodeSuccess
			into.Sections[wire.Answer] = append(into.Sections[wire.Answer], set)
		}
	}
	return len(types) > 0
}

// put files a fact under the question that it answers, in place of those that it contradicts.
func (c *cache) put(q wire.Question, f *fact) {
	if f.qtype = q.Type; f.ttl == 0 {
		return
	}
	c.change(keyOf(q.Name, q.Class), func(facts []*fact) []*fact {
		facts = slices.DeleteFunc(facts, func(old *fact) bool {
			sameKind := (old.delegation == nil) == (f.delegation == nil) && (old.isExtra || !f.isExtra)
			return !old.isFresh(f.learned) || sameKind && (old.qtype == f.qtype || old.deniesName() || f.deniesName())
		})
		return append(slices.Delete(facts, 0, max(0, len(facts)+1-maxFactsOfAName)), f)
	})
}

// change hands edit a copy, as readers go through a node's facts without the lock.
func (c *cache) change(key string, edit func([]*fact) []*fact) {
	c.mu.Lock()
	defer c.mu.Unlock()
	fresh := &node{size: nodeOverhead + int64(len(key))}
	if old, ok := c.nodes.Peek(key); ok {
		fresh.facts, c.size = slices.Clone(old.facts), c.size-old.size
		c.nodes.Remove(key)
	}
	if fresh.facts = edit(fresh.facts); len(fresh.facts) == 0 {
		return
	}
	for _, f := range fresh.facts {
		fresh.size += f.size()
	}
	c.nodes.Add(key, fresh)
	for c.size += fresh.size; c.size > c.limit; {
		_, oldest, _ := c.nodes.RemoveOldest()
		c.size -= oldest.size
	}
}
