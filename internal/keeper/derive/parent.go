package derive

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/keeper/keys"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/keeper/publish"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// A child puts its DS into a local parent as an update. So the parent stores it, keeps it over a restart
// at which the child is missing, and sends it to its secondaries like any other.

// Server is all blocks of a Corefile, among which a child finds its parents.
type Server struct {
	Log    printable.Log
	Blocks []Served
}

// Served is what one block serves.
type Served struct {
	*publish.Block
	View string
	// ZoneOf returns the zone that an entry is from, or nil.
	ZoneOf func(*zonedb.Entry) *life.Zone
}

// localParent is a zone of this server that delegates another.
type localParent struct {
	*zonedb.Entry
	block Served
}

// PlaceDS puts the wished DS into a zone's local parents. It waits for their turns, so the child's must not be held.
func (s *Server) PlaceDS(child *life.Zone, wish *keys.Wish) keys.Placement {
	z := child.Facts()
	parents, err := s.localParents(z)
	placed := keys.Placement{Err: cmp.Or(wish.Err, err), Serial: wish.Serial}
	placed.IsInPlace = placed.Err == nil
	for _, parent := range parents {
		if placed.Err != nil {
			break
		}
		var hasIt bool
		hasIt, placed.Err = s.putDS(child, &parent, *wish)
		if hasIt && len(parents) == 1 {
			placed.Serial = cmp.Or(placed.Serial, new(parent.Zone.Serial()))
		}
		switch {
		case !hasIt:
			placed.IsInPlace, placed.Serial = false, nil
		case !parent.isOnSecondaries(*cmp.Or(placed.Serial, new(parent.Zone.Serial())), wish.Waited):
			placed.IsInPlace, placed.AwaitsSecondaries = false, true
		default:
			cut := parent.Zone.Find(z.Origin)
			placed.Wait = max(placed.Wait, signer.WaitFor(max(cut.Set(dns.TypeDS).TTL, cut.Set(dns.TypeNS).TTL), parent.Zone))
		}
	}
	return placed
}

// isOnSecondaries reports whether none serves a version from before a serial, which has been served for some time.
func (p *localParent) isOnSecondaries(serial uint32, served time.Duration) bool {
	expire := time.Duration(p.Zone.SOA().First().SOA().Expire) * time.Second
	return served > expire || p.block.SecondariesHave(p.Entry, serial)
}

// localParents returns the closest zones above a child in its own view or, if that has none, in all others.
func (s *Server) localParents(z life.Facts) (parents []localParent, err error) {
	if z.Origin.IsRoot() {
		return nil, errors.New("parent local: the root has no parent")
	}
	for _, b := range s.Blocks {
		if e := b.DB.Load().Enclosing(z.Origin.Parent(), dns.ClassINET); e != nil {
			parents = append(parents, localParent{e, b})
		}
	}
	if parents == nil {
		return nil, errors.New("parent local: this server has no zone above it")
	}
	closest := slices.MaxFunc(parents, func(a, b localParent) int { return len(a.Origin) - len(b.Origin) })
	parents = slices.DeleteFunc(parents, func(p localParent) bool { return len(p.Origin) < len(closest.Origin) })
	if slices.ContainsFunc(parents, func(p localParent) bool { return p.block.View == z.View }) {
		parents = slices.DeleteFunc(parents, func(p localParent) bool { return p.block.View != z.View })
	}
	parents = slices.DeleteFunc(parents, func(p localParent) bool { return p.block.ZoneOf(p.Entry).Facts().KeyDir == "" })
	if len(parents) == 0 {
		return nil, fmt.Errorf("parent local: the zone above it, %s, is not signed by this server", closest.Origin)
	}
	return parents, nil
}

// putDS reports whether the parent has the wished DS. If it puts that there, the parent is then its next version.
func (s *Server) putDS(child *life.Zone, parent *localParent, wish keys.Wish) (hasIt bool, err error) {
	z := child.Facts()
	// Another block may share the parent, and have been given the DS a moment ago.
	parent.Entry = cmp.Or(parent.block.DB.Load().OfPolicy(parent.Policy, parent.Origin, parent.Class), parent.Entry)
	if parent.Zone == nil {
		return false, fmt.Errorf("parent local: the zone %s has no data", parent.Origin)
	}
	cut, outcome := parent.Zone.Descend(z.Origin)
	held := parent.Zone.Find(z.Origin).Set(dns.TypeDS)
	if outcome != zone.Delegated || !cut.Name().Equal(z.Origin) {
		err = fmt.Errorf("parent local: the zone %s does not delegate it; add its NS records there", parent.Origin)
		wish.DS, wish.IsReady = nil, true // a DS must not outlast its delegation
	}
	switch {
	case hasExactly(held, wish.DS):
		return err == nil, err
	case err == nil && !leadsHere(cut, parent.Zone, wish):
		return false, fmt.Errorf("parent local leaves its DS alone, as the zone %s delegates it to other servers than this; "+
			"name this server in both zones' NS records, and take any other signer's DS out of the parent", parent.Origin)
	case !wish.IsReady && (held.Empty() || signer.LeadsToAKey(held, wish.Served)):
		return false, err
	case !s.viewsAgreeOn(child, parent.block.View):
		return false, err
	}
	request := &update.Request{Changes: []record.Record{{Owner: z.Origin, Type: dns.TypeDS, Class: dns.ClassANY}}}
	for _, data := range wish.DS {
		ttl := cmp.Or(held.TTL, cut.Set(dns.TypeNS).TTL)
		request.Changes = append(request.Changes,
			record.Record{Owner: z.Origin, Type: dns.TypeDS, Class: dns.ClassINET, TTL: ttl, Data: data})
	}
	u := &life.Update{Request: request, By: control.Author{Child: z.Origin.String()}}
	parent.block.ZoneOf(parent.Entry).Submit(u)
	if u.Failure != nil {
		return false, fmt.Errorf("parent local: the zone %s cannot take its DS: %w", parent.Origin, u.Failure)
	}
	if made := u.Outcome.Made; len(made) > 0 {
		s.Log.Info(fmt.Sprintf("Updated %s for its child: %s", parent.Origin, made))
	}
	parent.Entry = cmp.Or(parent.block.DB.Load().OfPolicy(parent.Policy, parent.Origin, parent.Class), parent.Entry)
	return err == nil && parent.Zone != nil, err
}

// leadsHere reports whether a delegation names this server: as one of the parent's, or else as one of the child's. The
// child's file may list another provider's servers too, so that counts only while no other signer has the DS to itself.
func leadsHere(cut zone.Node, parent *zone.Zone, wish keys.Wish) bool {
	isDelegated := func(server record.Record) bool {
		return slices.ContainsFunc(cut.Set(dns.TypeNS).Data(), server.HasData)
	}
	namesAServerOf := func(z *zone.Zone) bool {
		return slices.ContainsFunc(slices.Collect(z.Apex().Set(dns.TypeNS).Records()), isDelegated)
	}
	held := slices.Collect(cut.Set(dns.TypeDS).Records())
	return namesAServerOf(parent) || namesAServerOf(wish.Served) && (held == nil || slices.ContainsFunc(held, wish.Trust.IsOurs))
}

func hasExactly(set record.Set, all [][]byte) bool {
	held := slices.Collect(set.Records())
	isWanted := func(r record.Record) bool { return slices.ContainsFunc(all, r.HasData) }
	return len(held) == len(all) && !slices.ContainsFunc(held, func(r record.Record) bool { return !isWanted(r) })
}

// viewsAgreeOn reports whether all the zone's versions that a parent in some view stands for want the same DS.
func (s *Server) viewsAgreeOn(child *life.Zone, parentView string) bool {
	ours := child.Facts()
	return !slices.ContainsFunc(s.Blocks, func(b Served) bool {
		e := b.DB.Load().At(ours.Origin)
		if e == nil || e.Zone == nil || b.ZoneOf(e) == child {
			return false
		}
		theirs := b.ZoneOf(e).Facts()
		if !theirs.HasLocalParent {
			return false
		}
		parents, _ := s.localParents(theirs)
		sharesParent := slices.ContainsFunc(parents, func(p localParent) bool { return p.block.View == parentView })
		return sharesParent && !slices.Equal(theirs.Keys.DS, ours.Keys.DS)
	})
}
