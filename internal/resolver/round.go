package resolver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/wire"
)

// round is step 3 for one zone. It starts one packet or one search for an address
// at a time, and goes on to the next after a pause, but listens for all that it has started.
type round struct {
	*resolution
	request request
	list    *serverList

	events  chan func() *fact
	running sync.WaitGroup
	// busy counts the goroutines that have yet to send their event.
	busy, started int
	// current is the server that the pause is for, or nil.
	current *candidate
	until   time.Time

	// fallback is a doubtful reply, which is taken if no server does better.
	fallback *fact
	// overspent is the budget that kept something from being started.
	overspent *Failure
	lastWord  string
	// hasServerTried is set once any has replied, other than by REFUSED.
	hasServerTried bool
}

// askServers returns the first reply that is an answer or a closer referral.
func (r *resolution) askServers(ctx context.Context, req request, d *delegation) (*fact, error) {
	o := &round{resolution: r, request: req, list: r.newServerList(d, req.Class), events: make(chan func() *fact), lastWord: "no server has a usable address"}
	ctx, cancel := context.WithCancel(ctx)
	defer o.running.Wait()
	defer cancel()
	for ctx.Err() == nil {
		if !time.Now().Before(o.until) && !o.advance(ctx) {
			break
		}
		select {
		case <-ctx.Done():
		case <-time.After(time.Until(o.until)):
		case handle := <-o.events:
			o.busy--
			if f := handle(); f != nil {
				return f, nil
			}
		}
	}
	if o.fallback != nil {
		return o.fallback, nil
	}
	o.noteSilentServers()
	return nil, o.failure(ctx.Err() != nil)
}

// noteSilentServers is for a round that has failed.
func (o *round) noteSilentServers() {
	for _, c := range o.list.candidates {
		if !c.isLate || c.hangUp == nil || !tellsOfAllTypes(o.request) {
			continue
		}
		o.history.update(c.addr, o.now(), func(p *past) {
			if zone := o.list.zone.Hash(); p.silentFor != zone {
				p.silentFor = zone
				p.silence.failed(o.now())
			}
		})
	}
}

// passOver takes an address off the list if it has been silent for several questions in a row, of different zones.
// It reports whether it has.
func (o *round) passOver(c *candidate) bool {
	isAdmitted := false
	o.history.update(c.addr, o.now(), func(p *past) { isAdmitted = p.silence.claimQuestion(o.now()) })
	if !isAdmitted {
		c.tries, o.lastWord = triesEach, fmt.Sprintf("%s: it has long been silent, and is left alone for a while", c.addr)
	}
	return !isAdmitted
}

// start runs work beside the round. What that returns is run by the round itself.
func (o *round) start(ctx context.Context, work func() func() *fact) {
	o.busy++
	o.running.Go(func() {
		event := func() *fact { return nil } // after a panic, the round goes on as if nobody had answered
		contain.Do("a resolution", func() { event = work() })
		select {
		case o.events <- event:
		case <-ctx.Done():
		}
	})
}

// advance takes RFC 1034 6.3.1's order: other servers, then other addresses of
// the same servers, then the silent ones again. It reports false if the round is over.
func (o *round) advance(ctx context.Context) bool {
	if o.current != nil {
		o.noteSilence(o.current)
		o.current = nil
	}
	o.until = time.Time{}
	fresh := o.list.bestUntried()
	isPromising := fresh != nil && !o.list.hasTried(fresh.name) && fresh.past.penalty == 0
	switch {
	case !isPromising && o.search(ctx, &o.list.glueless):
	case fresh != nil && o.passOver(fresh):
	case fresh != nil && o.maySend():
		o.current = fresh
		o.pause(fresh.past.wait(o.Budget))
		o.ask(ctx, fresh)
	case o.fallback != nil:
		o.until = o.list.lastHope()
		return time.Now().Before(o.until)
	case o.search(ctx, &o.list.unconfirmed):
	case o.busy == 0:
		return false
	default:
		o.askAgain()
	}
	return true
}

// pause is shorter once a first try has failed, so that a long list is got through in time.
func (o *round) pause(wait time.Duration) {
	if o.started++; o.started > 1 {
		wait = min(wait, o.Budget.FirstWait/2)
	}
	o.until = time.Now().Add(wait)
}

func (o *round) maySend() bool {
	if int(o.packets.Add(1)) > o.Budget.Packets {
		o.overspent = overBudget(fmt.Sprintf("more than %d packets for %s", o.Budget.Packets, o.pending[0].Name))
		return false
	}
	return true
}

// search starts to look for the first address in the queue that may be looked for, if there is one.
// Those of a family that this host seems to lack come last.
func (o *round) search(ctx context.Context, queue *[]wire.Question) bool {
	for len(*queue) > 0 {
		first := max(0, slices.IndexFunc(*queue, func(q wire.Question) bool { return o.networks.mayReach(q.Type) }))
		q := (*queue)[first]
		*queue = slices.Delete(*queue, first, first+1)
		var known Result
		switch {
		case o.knows(q, &known): // by now
			if o.addCandidates(o.list, q.Name, addressesIn(known), learned) {
				return true
			}
		case len(o.pending) > o.Budget.Depth || slices.ContainsFunc(o.pending, func(p wire.Question) bool { return p.Class == q.Class && p.Name.Equal(q.Name) }):
			o.pruned.Store(true)
		case int(o.lookups.Add(1)) > o.Budget.Lookups:
			o.overspent = overBudget(fmt.Sprintf("more than %d lookups of name servers without glue, for %s", o.Budget.Lookups, o.list.zone))
			return false
		default:
			o.pause(o.Budget.FirstWait)
			o.start(ctx, func() func() *fact { return o.findAddresses(ctx, q) })
			return true
		}
	}
	return false
}

func (o *round) findAddresses(ctx context.Context, q wire.Question) func() *fact {
	var found Result
	err := o.chase(ctx, q, &found)
	return func() *fact {
		if failure, ok := errors.AsType[*Failure](err); ok && failure.final {
			o.overspent = failure
		}
		if o.addCandidates(o.list, q.Name, addressesIn(found), learned); o.current == nil {
			o.until = time.Time{}
		}
		return nil
	}
}

func (o *round) failure(outOfTime bool) *Failure {
	failure := &Failure{Code: dns.ExtendedErrorCodeNoReachableAuthority, final: outOfTime}
	// The zone is not to blame if the time went elsewhere, or if we left out the search for a server's address.
	hasHadTime := !outOfTime || slices.ContainsFunc(o.list.candidates, func(c *candidate) bool { return c.isLate })
	failure.isZonesFault = !o.hasServerTried && hasHadTime && !o.pruned.Load()
	switch {
	case outOfTime:
		failure.Text = fmt.Sprintf("no answer within %s from the servers of %s: %s", o.Budget.Time, o.list.zone, o.lastWord)
	case o.overspent != nil:
		return o.overspent
	default:
		failure.Text = fmt.Sprintf("no name server of %s answered for %s: %s", o.list.zone, o.request.subject(), o.lastWord)
	}
	var names []string
	for _, s := range o.list.servers {
		names = append(names, s.name.String())
	}
	slices.SortFunc(names, func(a, b string) int { return cmp.Compare(strings.ToLower(a), strings.ToLower(b)) })
	failure.Text += "; the servers are " + strings.Join(names, " ")
	return failure
}
