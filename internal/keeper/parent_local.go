package keeper

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// A child puts its DS into a local parent as an update. So the parent stores it, keeps it over a restart
// at which the child is missing, and sends it to its secondaries like any other.

// localParent is a zone of this server that delegates another.
type localParent struct {
	*zonedb.Entry
	block *Block
}

// dsWish is what a child wants of its parents at one moment.
type dsWish struct {
	ds [][]byte
	// served is the child's version.
	served *zone.Zone
	// isReady is false while caches may have the child without signatures.
	isReady bool
}

// followLocalParent takes the locks of the zone and then, apart from that, of its parents.
func (z *Zone) followLocalParent() {
	var wish dsWish
	var progress parentState
	isKnown := false
	z.locked(func() { wish, progress, isKnown = z.wishOfParent() })
	if wish.served == nil {
		return
	}
	parents, err := z.localParents()
	if !isKnown {
		err = errors.New("parent local leaves its DS alone, as the other signer's is not known; put that signer's CDNSKEY into the source")
	}
	isInPlace, wait := err == nil, uint32(0)
	for _, parent := range parents {
		if err != nil {
			break
		}
		var hasIt bool
		hasIt, err = z.putDS(&parent, wish)
		if hasIt && len(parents) == 1 {
			progress.serial = cmp.Or(progress.serial, new(parent.Zone.Serial()))
		}
		switch {
		case !hasIt:
			isInPlace, progress.serial = false, nil
		case !parent.block.SecondariesHave(parent.Entry, *cmp.Or(progress.serial, new(parent.Zone.Serial()))):
			isInPlace, progress.awaitsSecondaries = false, true
		default:
			cut := parent.Zone.Find(z.origin)
			wait = max(wait, signer.WaitFor(max(cut.Set(dns.TypeDS).TTL, cut.Set(dns.TypeNS).TTL), parent.Zone))
		}
	}
	if z.kind == reverseZone { // most have their parent elsewhere
		progress.isElsewhere = err != nil
	} else {
		progress.trouble = err
	}
	z.locked(func() { z.noteLocalParent(wish, progress, isInPlace, wait) })
}

// wishOfParent has no version while there is nothing to wish for.
func (z *Zone) wishOfParent() (wish dsWish, progress parentState, isKnown bool) {
	state, now := &z.dynamic.keys, time.Now()
	if state.signer == nil || z.builtFrom == nil || z.mustRebuild() {
		return wish, progress, false
	}
	wish.ds, isKnown = state.signer.WantedDS()
	unsignedEnd, isEndKnown := state.history.UnsignedEnd()
	wish.served, wish.isReady = z.version.Zone, isEndKnown && now.After(unsignedEnd)
	progress.asked = now
	if state.parent.asked.After(state.history.OfferChanged) {
		progress.serial = state.parent.serial
	}
	switch {
	case !isEndKnown:
		progress.awaitsSecondaries, progress.remark = true, "its secondaries to take the signed zone, before the parent gets its DS"
	case !wish.isReady:
		progress.next = unsignedEnd
		progress.remark = "the caches to forget the unsigned zone, until " + timeText(unsignedEnd) + ", before the parent gets its DS"
	}
	return wish, progress, isKnown
}

func (z *Zone) noteLocalParent(wish dsWish, progress parentState, isInPlace bool, wait uint32) {
	state := &z.dynamic.keys
	if state.signer == nil || z.input == nil {
		return
	}
	if wanted, _ := state.signer.WantedDS(); !slices.EqualFunc(wanted, wish.ds, bytes.Equal) { // the keys have moved on meanwhile
		return
	}
	if isInPlace || progress.trouble != nil || z.kind == reverseZone {
		progress.remark = ""
	}
	state.parent = progress
	switch d := &state.decision; {
	case d.Former == nil || progress.trouble != nil || progress.isElsewhere:
	case !isInPlace: // a wait that had begun starts anew
		d.DSEnd = time.Time{}
		state.history.SetDSEnd(d.DSEnd)
	case d.DSEnd.IsZero():
		d.DSEnd = time.Now().Add(time.Duration(wait) * time.Second)
		state.history.SetDSEnd(d.DSEnd)
	}
	z.settleKeys()
}

// localParents returns the closest zones above this one in its own view or, if that has none, in all others. It needs no lock.
func (z *Zone) localParents() (parents []localParent, err error) {
	if z.origin.IsRoot() {
		return nil, errors.New("parent local: the root has no parent")
	}
	for _, b := range z.keeper.blocks {
		if e := b.DB.Load().Enclosing(z.origin.Parent(), dns.ClassINET); e != nil {
			parents = append(parents, localParent{e, b})
		}
	}
	if parents == nil {
		return nil, errors.New("parent local: this server has no zone above it")
	}
	closest := slices.MaxFunc(parents, func(a, b localParent) int { return len(a.Origin) - len(b.Origin) })
	parents = slices.DeleteFunc(parents, func(p localParent) bool { return len(p.Origin) < len(closest.Origin) })
	if slices.ContainsFunc(parents, func(p localParent) bool { return p.block.View == z.view }) {
		parents = slices.DeleteFunc(parents, func(p localParent) bool { return p.block.View != z.view })
	}
	parents = slices.DeleteFunc(parents, func(p localParent) bool { return !p.block.signsHere(p.Entry) })
	if len(parents) == 0 {
		return nil, fmt.Errorf("parent local: the zone above it, %s, is not signed by this server", closest.Origin)
	}
	return parents, nil
}

func (b *Block) signsHere(e *zonedb.Entry) bool {
	z := b.zoneOf(e)
	return z != nil && z.signing.On
}

// putDS reports whether the parent has the wished DS. If it puts that there, the parent is then its next version.
func (z *Zone) putDS(parent *localParent, wish dsWish) (hasIt bool, err error) {
	// Another block may share the parent, and have been given the DS a moment ago.
	parent.Entry = cmp.Or(parent.block.DB.Load().OfPolicy(parent.Policy, parent.Origin, parent.Class), parent.Entry)
	if parent.Zone == nil {
		return false, fmt.Errorf("parent local: the zone %s has no data", parent.Origin)
	}
	cut, outcome := parent.Zone.Descend(z.origin)
	held := parent.Zone.Find(z.origin).Set(dns.TypeDS)
	if outcome != zone.Delegated || !cut.Name().Equal(z.origin) {
		err = fmt.Errorf("parent local: the zone %s does not delegate it; add its NS records there", parent.Origin)
		wish.ds, wish.isReady = nil, true // a DS must not outlast its delegation
	}
	switch {
	case hasExactly(held, wish.ds):
		return err == nil, err
	case !wish.isReady && (held.Empty() || signer.LeadsToAKey(held, wish.served)):
		return false, err
	case !z.keeper.viewsAgreeOn(z, parent.block.View):
		return false, err
	}
	request := &update.Request{Changes: []record.Record{{Owner: z.origin, Type: dns.TypeDS, Class: dns.ClassANY}}}
	for _, data := range wish.ds {
		ttl := cmp.Or(held.TTL, cut.Set(dns.TypeNS).TTL)
		request.Changes = append(request.Changes,
			record.Record{Owner: z.origin, Type: dns.TypeDS, Class: dns.ClassINET, TTL: ttl, Data: data})
	}
	p := &pending{Request: request}
	parent.block.zoneOf(parent.Entry).submit(p)
	if p.failure != nil {
		return false, fmt.Errorf("parent local: the zone %s cannot take its DS: %w", parent.Origin, p.failure)
	}
	if made := p.outcome.Made; len(made) > 0 {
		z.keeper.log.Info(fmt.Sprintf("Updated %s for its child: %s", parent.Origin, made))
	}
	parent.Entry = cmp.Or(parent.block.DB.Load().OfPolicy(parent.Policy, parent.Origin, parent.Class), parent.Entry)
	return err == nil && parent.Zone != nil, err
}

func hasExactly(set record.Set, all [][]byte) bool {
	held := slices.Collect(set.Records())
	isWanted := func(r record.Record) bool { return slices.ContainsFunc(all, r.HasData) }
	return len(held) == len(all) && !slices.ContainsFunc(held, func(r record.Record) bool { return !isWanted(r) })
}

// viewsAgreeOn reports whether all the zone's versions that a parent in some view stands for want the same DS.
func (k *Keeper) viewsAgreeOn(z *Zone, parentView string) bool {
	return !slices.ContainsFunc(k.blocks, func(b *Block) bool {
		other := b.zoneServedAt(z.origin)
		if other == nil || other == z || !other.rollover().ParentIsLocal {
			return false
		}
		theirs, _ := other.localParents()
		sharesParent := slices.ContainsFunc(theirs, func(p localParent) bool { return p.block.View == parentView })
		return sharesParent && !slices.Equal(other.keyReport().ds, z.keyReport().ds)
	})
}

// zoneServedAt returns nil unless the block has data for a zone of that name.
func (b *Block) zoneServedAt(origin dnsname.Name) *Zone {
	e := b.DB.Load().At(origin)
	if e == nil || e.Zone == nil {
		return nil
	}
	return b.zoneOf(e)
}
