package index

import (
	"iter"
	"sync/atomic"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/zone"
)

// Set is the indexes of one version of a zone. Either may be nil.
type Set struct {
	Inverse    *Inverse
	Completion *Completion

	zone *zone.Zone
	// number tells sets apart. One that a step made has the number of the one before, and the step's new keys.
	number, follows uint64
	added           Keys
}

var sets atomic.Uint64

// Next returns the wanted indexes for the zone that a step leads to. If s is
// those of the zone that it leads from, the cost follows the step's names.
func (s Set) Next(step zone.Step, inverse, completion bool) Set {
	fits := (s.Inverse != nil) == inverse && (s.Completion != nil) == completion
	switch {
	case !inverse && !completion:
		return Set{}
	case fits && s.zone == step.To:
		return s
	case !fits || s.zone != step.From || step.Names == nil:
		s, step = newSet(step.To.Base(), inverse, completion), step.To.SinceBase()
	}
	next := Set{zone: step.To, number: sets.Add(1), follows: s.number}
	if inverse {
		next.Inverse = s.Inverse.next(step)
	}
	if completion {
		next.Completion = s.Completion.next(step)
	}
	for _, name := range step.Names {
		next.addKeys(&next.added, step.To.Find(name))
	}
	return next
}

func newSet(base *zone.Zone, inverse, completion bool) (s Set) {
	order := newOrder(base)
	if inverse {
		s.Inverse = newInverse(order)
	}
	if completion {
		s.Completion = newCompletion(order)
	}
	return s
}

// Keys returns those that a Locator is to find the zone by.
func (s Set) Keys() (keys Keys) {
	if s.zone != nil {
		for node := range s.zone.Nodes() {
			s.addKeys(&keys, node)
		}
	}
	return keys
}

// KeysSince returns the keys that earlier may lack. It reports false unless s is earlier or one step from it.
func (s Set) KeysSince(earlier Set) (Keys, bool) {
	if s.number == earlier.number {
		return Keys{}, true
	}
	return s.added, s.follows != 0 && s.follows == earlier.number
}

func (s Set) addKeys(keys *Keys, node zone.Node) {
	if s.Inverse != nil {
		keys.addresses = appendAddresses(keys.addresses, node)
	}
	if !isVisible(s.zone, node) {
		return
	}
	if s.Inverse != nil {
		keys.hashes = appendInverseKeys(keys.hashes, node)
	}
	if s.Completion != nil {
		keys.hashes = append(keys.hashes, LabelKey(node.Name()))
	}
}

// overlaid yields, in canonical order, the nodes of the base that still count in
// z and those that next names. That gives the changed name after another, or after nil the first.
func overlaid(z *zone.Zone, base iter.Seq[zone.Node], next func(after dnsname.Name) dnsname.Name) iter.Seq[zone.Node] {
	return func(yield func(zone.Node) bool) {
		changed := next(nil)
		for node := range base {
			for ; changed != nil && dnsname.Compare(changed, node.Name()) < 0; changed = next(changed) {
				if !yield(z.Find(changed)) {
					return
				}
			}
			if !z.Overrides(node.Name()) && !yield(node) {
				return
			}
		}
		for changed != nil && yield(z.Find(changed)) {
			changed = next(changed)
		}
	}
}
