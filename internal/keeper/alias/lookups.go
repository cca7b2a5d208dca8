package alias

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/pace"
)

const (
	// shortestPause is the lower bound between two lookups of a name, and longestPause the upper, whatever its TTL.
	shortestPause = 15 * time.Second
	longestPause  = time.Hour
	// longestDamping is the lower bound for a name whose addresses differ at each lookup.
	longestDamping = 5 * time.Minute
	// So many names are asked of the same resolvers at once, and each worker then rests. That is at most 320 a second.
	mostWorkers = 16
	workersRest = 50 * time.Millisecond
	// gathering is how long an answer waits for others, so that a zone makes one version of them.
	gathering = 250 * time.Millisecond
)

var retries = pace.Backoff{First: shortestPause, Longest: 2 * time.Minute}

// lookups keeps the answers for outside names fresh, for as long as an alias wants them.
type lookups struct {
	ctx context.Context
	// tell gets the aliases that have wanted a name since its last answer, once it has a new one.
	tell func(aliasSet)

	mu     sync.Mutex
	byName map[lookupID]*lookup
	// inherited has what the Corefile before has known, until it is wanted.
	inherited map[lookupID]knowledge
	resolvers map[string]*resolvers
	// answered has the aliases that are yet to be told.
	answered aliasSet
}

// lookupID has a list of resolvers as text, and a name's key.
type lookupID struct{ resolvers, name string }

type lookup struct {
	knowledge
	id        lookupID
	resolvers *resolvers
	wantedBy  aliasSet
	// timer is nil while the lookup waits for a worker, or is under way.
	timer *time.Timer
}

// knowledge is what is known of a name. Its methods read no clock.
type knowledge struct {
	// answer is nil while a first or hurried one is awaited. It has come at asked, and another is due at next.
	answer      *answer
	asked, next time.Time
	// answered is when the last has come that did not fail.
	answered time.Time
	// addresses are the last that were known of each type.
	addresses []netip.Addr
	// floor is the lower bound of the pause, and retry the pause after the last failure, or zero.
	floor, retry time.Duration
}

// take notes an answer. The more often the addresses change, the longer is the pause, so that a target which rotates them
// does not make a version at each end of its TTL.
func (k *knowledge) take(a *answer, now time.Time) {
	addresses := a.over(k.addresses)
	if k.addresses != nil && !slices.Equal(addresses, k.addresses) {
		k.floor = min(4*k.floor, longestDamping)
	} else {
		k.floor = max(k.floor*3/4, shortestPause)
	}
	pause := min(a.ttl+time.Second, longestPause) // a moment earlier, a cache would still have the same
	if a.err == nil {
		k.answered, k.retry = now, 0
	} else {
		k.retry = retries.After(k.retry)
		pause = min(pause, k.retry)
	}
	k.answer, k.addresses, k.asked, k.next = a, addresses, now, now.Add(max(pause, k.floor))
}

func newLookups(ctx context.Context, tell func(aliasSet)) *lookups {
	return &lookups{ctx: ctx, tell: tell, byName: map[lookupID]*lookup{}, resolvers: map[string]*resolvers{}}
}

// inherit spares a reload of the Corefile the asking for all names again.
func (l *lookups) inherit(previous *lookups) {
	previous.mu.Lock()
	defer previous.mu.Unlock()
	l.inherited = map[lookupID]knowledge{}
	for id, x := range previous.byName {
		l.inherited[id] = x.knowledge
	}
}

// want returns what is known of a name, and has the alias told of the next answer. One that is older than an operator
// wants is asked for anew.
func (l *lookups) want(a *alias, servers []netip.AddrPort, name dnsname.Name) knowledge {
	l.mu.Lock()
	defer l.mu.Unlock()
	id := lookupID{fmt.Sprint(servers), name.Key()}
	x := l.byName[id]
	if x == nil {
		x = l.add(id, servers)
	}
	if x.answer != nil && x.asked.Before(a.hurriedAt) {
		x.answer = nil
		if x.timer != nil && x.timer.Stop() {
			l.enqueue(x)
		}
	}
	x.wantedBy.add(a)
	return x.knowledge
}

func (l *lookups) add(id lookupID, servers []netip.AddrPort) *lookup {
	if l.resolvers[id.resolvers] == nil {
		l.resolvers[id.resolvers] = &resolvers{servers: servers, workers: pace.NewPool(mostWorkers)}
	}
	x := &lookup{knowledge: l.inherited[id], id: id, resolvers: l.resolvers[id.resolvers]}
	delete(l.inherited, id)
	l.byName[id] = x
	if x.answer == nil || time.Now().After(x.next) {
		x.answer = nil
		l.enqueue(x)
	} else {
		l.schedule(x)
	}
	return x
}

// schedule has a name asked for again at its time, or forgotten if no alias wants it by then. It needs l.mu.
func (l *lookups) schedule(x *lookup) {
	x.timer = time.AfterFunc(time.Until(x.next), func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		if x.wantedBy == nil {
			delete(l.byName, x.id)
		} else {
			l.enqueue(x)
		}
	})
}

// enqueue needs l.mu.
func (l *lookups) enqueue(x *lookup) {
	x.timer = nil
	x.resolvers.workers.Go(func() {
		if l.ctx.Err() == nil {
			l.finish(x, x.resolvers.ask(l.ctx, dnsname.Name(x.id.name)))
			sleep(l.ctx, workersRest)
		}
	})
}

func (l *lookups) finish(x *lookup, a *answer) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ctx.Err() != nil { // which is no failure of the resolvers'
		return
	}
	x.take(a, time.Now())
	l.schedule(x)
	if l.answered == nil {
		time.AfterFunc(gathering, func() { l.tell(l.takeAnswered()) })
	}
	l.answered.addAll(x.wantedBy)
	x.wantedBy = nil
}

func (l *lookups) takeAnswered() (taken aliasSet) {
	l.mu.Lock()
	defer l.mu.Unlock()
	taken, l.answered = l.answered, nil
	return taken
}

// forget lets go of all, once the context has ended.
func (l *lookups) forget() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, x := range l.byName {
		if x.timer != nil {
			x.timer.Stop()
		}
	}
	clear(l.byName)
	l.inherited = nil
}

func sleep(ctx context.Context, pause time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(pause):
	}
}
