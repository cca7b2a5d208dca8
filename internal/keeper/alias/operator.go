package alias

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/zonedb"
)

// This file has what an operator is told of the aliases, and waits for.

const (
	// longestWait is for a start, a reload or a command. grace is how long passing trouble goes untold.
	longestWait = 3 * time.Second
	grace       = 5 * time.Second
)

// trouble is zero for an alias that has its target's addresses.
type trouble struct {
	// cause follows the alias as its subject.
	cause string
	// shownFrom is when the status begins to tell of it.
	shownFrom time.Time
	isLogged  bool
}

// noteTrouble logs trouble once, and its end. Trouble that may pass does not take the place of any that is known.
func (f *Follower) noteTrouble(a *alias, v *verdict, addresses []netip.Addr) {
	h, before := a.holder, a.trouble
	if v.trouble == "" && before.cause == "" {
		return
	}
	subject := fmt.Sprintf("Zone %s: the ALIAS of %s", h.entry.Origin, a.name)
	if h.block.View != "" {
		subject += " in the view " + h.block.View
	}
	if v.trouble == "" {
		if before.isLogged {
			f.endings.Log(subject + " follows its target again")
		}
		a.trouble = trouble{}
		delete(h.troubled, a)
		return
	}
	cause := "keeps its last addresses, as " + v.trouble
	if addresses == nil {
		cause = "has no address, as " + v.trouble
	} else if len(v.failed) == 1 {
		cause = "is only partly followed, as " + v.trouble
	}
	h.troubled.add(a)
	switch {
	case !v.isPassing:
		if a.trouble = (trouble{cause: cause, isLogged: true}); cause != before.cause {
			f.troubles.Log(subject + " " + cause)
		}
	case before.cause == "":
		a.trouble = trouble{cause: cause, shownFrom: time.Now().Add(grace)}
	case !before.isLogged:
		a.trouble.cause = cause
	}
}

// Trouble returns "" unless an alias in an entry's zone lacks its target's addresses, or may.
func (f *Follower) Trouble(e *zonedb.Entry) string {
	if !hasAliases(e) {
		return ""
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	h := f.holders[idOf(e)]
	if h == nil {
		return ""
	}
	var shown []*alias
	for a := range h.troubled {
		if !time.Now().Before(a.trouble.shownFrom) {
			shown = append(shown, a)
		}
	}
	if shown == nil {
		return ""
	}
	first := slices.MinFunc(shown, compareNames)
	cause := fmt.Sprintf("the ALIAS of %s %s", first.name, first.trouble.cause)
	if len(shown) > 1 {
		cause += fmt.Sprintf("; %d more ALIAS record(s) have trouble", len(shown)-1)
	}
	return cause
}

func compareNames(a, b *alias) int { return dnsname.Compare(a.name, b.name) }

// Describe returns the first aliases of an entry's zone, those with trouble before the others.
func (f *Follower) Describe(e *zonedb.Entry) (described []control.Alias) {
	const most = 100
	f.mu.Lock()
	defer f.mu.Unlock()
	h := cmp.Or(f.holders[idOf(e)], new(holder))
	all := slices.SortedFunc(maps.Values(h.aliases), compareNames)
	all = slices.Concat(slices.SortedFunc(maps.Keys(h.troubled), compareNames),
		slices.DeleteFunc(all, func(a *alias) bool { return h.troubled[a] }))
	for _, a := range all[:min(len(all), most)] {
		known := cmp.Or(f.judge(a).lookup, new(knowledge))
		described = append(described, control.Alias{
			Name: a.name.String(), Target: a.target.String(), Cause: printable.String(a.trouble.cause),
			Answered: known.answered, NextLookup: known.next,
		})
	}
	return described
}

// Await gives the aliases a moment to get their first addresses, so that no client or secondary need see them without.
func (f *Follower) Await() {
	if f.isNeeded.Load() {
		f.await(time.Now(), func() bool {
			for _, h := range f.holders {
				if len(h.awaited) > 0 {
					return false
				}
			}
			return true
		})
	}
}

// Refresh has the targets with trouble in an entry's zone looked up, or all of them, unless they have been since a command
// began. It waits until the outcome is served, but not for long after that time. It takes a nil entry for one that has gone.
func (f *Follower) Refresh(e *zonedb.Entry, began time.Time, wantsAll bool) {
	if !hasAliases(e) {
		return
	}
	f.pass() // so that the zone's newest aliases are known
	f.hurry(idOf(e), began, wantsAll)
	f.await(began, func() bool {
		h := f.holders[idOf(e)]
		return h == nil || len(h.awaited) == 0
	})
}

func (f *Follower) hurry(id holderID, began time.Time, wantsAll bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	h := f.holders[id]
	if h == nil {
		return
	}
	for _, a := range h.aliases {
		if wantsAll || h.troubled[a] {
			a.hurriedAt = began
			h.awaited.add(a)
		}
	}
	f.enqueue(func(in *inbox) { in.due.addAll(h.awaited) })
}

// await calls isOver under f.mu.
func (f *Follower) await(began time.Time, isOver func() bool) {
	const pause = 2 * time.Millisecond
	look := func() bool {
		f.pass()
		f.mu.Lock()
		defer f.mu.Unlock()
		return isOver()
	}
	for !look() && time.Since(began) < longestWait && f.roster.Context.Err() == nil {
		time.Sleep(pause)
	}
}
