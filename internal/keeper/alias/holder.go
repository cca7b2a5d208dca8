package alias

import (
	"maps"
	"slices"
	"time"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// This file keeps the aliases of one zone in step with their verdicts. All but takeResolutions needs the follower's lock.

// holder is a zone with ALIAS records, as one block serves it.
type holder struct {
	block *Block
	entry *zonedb.Entry
	// aliases is by the name's key.
	aliases map[string]*alias
	// troubled has those with trouble, and awaited those that are worth a moment's wait.
	troubled, awaited aliasSet
	// resolutions wait for a worker, which isBeingHanded tells of.
	resolutions   map[*alias]life.Resolution
	isBeingHanded bool
}

type holderID struct {
	policy *zonedb.Policy
	origin string
}

func idOf(e *zonedb.Entry) holderID { return holderID{e.Policy, e.Origin.Key()} }

// alias is a name with an ALIAS record.
type alias struct {
	// holder is nil once the record has gone.
	holder       *holder
	name, target dnsname.Name
	// hasNewTarget is set while the name's addresses may be from before it had this target.
	hasNewTarget bool
	// isHanded is set while the zone has been handed addresses that it does not serve yet.
	isHanded bool
	// hurriedAt is zero unless an operator waits for a lookup from after that time.
	hurriedAt time.Time
	trouble   trouble
}

// take goes on to a version that differs at some names or, for nil, anywhere. The aliases there become due.
func (h *holder) take(e *zonedb.Entry, names []dnsname.Name, due *aliasSet) {
	if names == nil {
		for _, a := range h.aliases {
			names = append(names, a.name)
		}
		for node := range e.Zone.ALIASNodes() {
			names = append(names, node.Name())
		}
	}
	for _, name := range names {
		a, records := h.aliases[name.Key()], e.Zone.Find(name).Set(record.TypeALIAS)
		if a != nil && (records.Empty() || !records.First().Target().Equal(a.target)) {
			h.drop(a)
			a = nil
		}
		if records.Empty() {
			continue
		}
		if a == nil {
			a = &alias{holder: h, name: slices.Clone(name), target: slices.Clone(records.First().Target())}
			a.hasNewTarget = h.entry != nil && h.entry.Zone != nil
			h.aliases[name.Key()] = a
			h.awaited.add(a)
		}
		due.add(a)
	}
	h.entry = e
}

func (h *holder) drop(a *alias) {
	a.holder = nil
	delete(h.aliases, a.name.Key())
	delete(h.troubled, a)
	delete(h.awaited, a)
	delete(h.resolutions, a)
}

// review judges an alias, and hands its zone the result unless that has it.
func (f *Follower) review(a *alias) {
	h := a.holder
	node, v := h.entry.Zone.Find(a.name), new(verdict)
	if h.entry.Zone.Standing(node) == zone.Found { // or else no query comes to the name
		v = f.judge(a)
	}
	addresses := v.addressesAfter(node.Addresses(), a.hasNewTarget)
	f.noteTrouble(a, v, addresses)
	wasHanded := a.isHanded // so the zone may still be about to take other addresses
	if a.isHanded = !node.Readdress(addresses).IsEmpty(); a.isHanded || wasHanded {
		f.hand(a, life.Resolution{Owner: a.name, Target: a.target, Addresses: addresses})
	}
	if a.isHanded {
		return
	}
	a.hasNewTarget = a.hasNewTarget && v.lacksIPv4()
	if isWorthWaiting := v.isPassing && (addresses == nil || !a.hurriedAt.IsZero()); !isWorthWaiting {
		a.hurriedAt = time.Time{}
		delete(h.awaited, a)
	}
}

// hand does not wait for the zone. Each storage has its own workers, so that a disk which hangs holds up no other.
func (f *Follower) hand(a *alias, r life.Resolution) {
	const zonesAtOnce = 16
	h := a.holder
	if h.resolutions == nil {
		h.resolutions = map[*alias]life.Resolution{}
	}
	h.resolutions[a] = r
	if h.isBeingHanded {
		return
	}
	h.isBeingHanded = true
	storage := h.block.Sources[h.entry.Policy.Number].Storage
	if f.workers[storage] == nil {
		f.workers[storage] = pace.NewPool(zonesAtOnce)
	}
	f.workers[storage].Go(func() {
		for z, all := f.takeResolutions(h); all != nil; z, all = f.takeResolutions(h) {
			f.roster.Resolve(z, maps.Values(all))
		}
	})
}

// takeResolutions waits for the end of a pass, so that a zone makes one version of all that has come of it.
func (f *Follower) takeResolutions(h *holder) (_ *life.Zone, taken map[*alias]life.Resolution) {
	f.mu.Lock()
	defer f.mu.Unlock()
	taken, h.resolutions = h.resolutions, nil
	h.isBeingHanded = taken != nil
	return h.block.ZoneOf(h.entry), taken
}
