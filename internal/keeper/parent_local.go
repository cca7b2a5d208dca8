package keeper

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/keys"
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

// placeDS puts the wished DS into the zone's local parents. It takes their locks, so the zone's own must not be held.
func (z *Zone) placeDS(wish *keys.Wish) keys.Placement {
	parents, err := z.localParents()
	placed := keys.Placement{Err: cmp.Or(wish.Err, err), Serial: wish.Serial}
	placed.IsInPlace = placed.Err == nil
	for _, parent := range parents {
		if placed.Err != nil {
			break
		}
		var hasIt bool
		hasIt, placed.Err = z.putDS(&parent, *wish)
		if hasIt && len(parents) == 1 {
			placed.Serial = cmp.Or(placed.Serial, new(parent.Zone.Serial()))
		}
		switch {
		case !hasIt:
			placed.IsInPlace, placed.Serial = false, nil
		case !parent.block.SecondariesHave(parent.Entry, *cmp.Or(placed.Serial, new(parent.Zone.Serial()))):
			placed.IsInPlace, placed.AwaitsSecondaries = false, true
		default:
			cut := parent.Zone.Find(z.origin)
			placed.Wait = max(placed.Wait, signer.WaitFor(max(cut.Set(dns.TypeDS).TTL, cut.Set(dns.TypeNS).TTL), parent.Zone))
		}
	}
	return placed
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
func (z *Zone) putDS(parent *localParent, wish keys.Wish) (hasIt bool, err error) {
	// Another block may share the parent, and have been given the DS a moment ago.
	parent.Entry = cmp.Or(parent.block.DB.Load().OfPolicy(parent.Policy, parent.Origin, parent.Class), parent.Entry)
	if parent.Zone == nil {
		return false, fmt.Errorf("parent local: the zone %s has no data", parent.Origin)
	}
	cut, outcome := parent.Zone.Descend(z.origin)
	held := parent.Zone.Find(z.origin).Set(dns.TypeDS)
	if outcome != zone.Delegated || !cut.Name().Equal(z.origin) {
		err = fmt.Errorf("parent local: the zone %s does not delegate it; add its NS records there", parent.Origin)
		wish.DS, wish.IsReady = nil, true // a DS must not outlast its delegation
	}
	switch {
	case hasExactly(held, wish.DS):
		return err == nil, err
	case !wish.IsReady && (held.Empty() || signer.LeadsToAKey(held, wish.Served)):
		return false, err
	case !z.keeper.viewsAgreeOn(z, parent.block.View):
		return false, err
	}
	request := &update.Request{Changes: []record.Record{{Owner: z.origin, Type: dns.TypeDS, Class: dns.ClassANY}}}
	for _, data := range wish.DS {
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
		if other == nil || other == z || !other.source.Rollover.ParentIsLocal {
			return false
		}
		theirs, _ := other.localParents()
		sharesParent := slices.ContainsFunc(theirs, func(p localParent) bool { return p.block.View == parentView })
		return sharesParent && !slices.Equal(other.keyReport().DS, z.keyReport().DS)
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
