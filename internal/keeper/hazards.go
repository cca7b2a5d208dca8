package keeper

import (
	"fmt"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// hazards finds where zones that are each right make validators fail together.
type hazards struct {
	keeper *Keeper
	// said has the findings of the last look.
	said map[string]bool
}

// watchHazards looks at once, a moment later when the first transfers may have come, and then each minute.
func (k *Keeper) watchHazards() {
	h := &hazards{keeper: k}
	look := func() { contain.Do("the look for what validators would fail", h.look) }
	look()
	select {
	case <-k.roster.Context.Done():
	case <-time.After(5 * time.Second):
		look()
		k.roster.Every(k.roster.Round(), look)
	}
}

// look logs the findings that are new.
func (h *hazards) look() {
	const mostLogged = 20
	var dbs []*zonedb.DB
	for _, b := range h.keeper.blocks {
		dbs = append(dbs, b.DB.Load())
	}
	before, logged := h.said, 0
	h.said = map[string]bool{}
	say := func(line string) {
		if !before[line] && !h.said[line] {
			if logged++; logged <= mostLogged {
				h.keeper.log.Warning(line)
			}
		}
		h.said[line] = true
	}
	signed := map[string]signedZone{}
	for i, b := range h.keeper.blocks {
		for e := range dbs[i].All() {
			if b.isSigned(e) {
				signed[e.Origin.Key()] = signedZone{e, b}
			}
		}
	}
	if len(signed) == 0 {
		return
	}
	for i, b := range h.keeper.blocks {
		b.findHazards(dbs[i], signed, say)
	}
	if logged > mostLogged {
		h.keeper.log.Warning(fmt.Sprintf("Validators may fail in %d more such places", logged-mostLogged))
	}
}

type signedZone struct {
	*zonedb.Entry
	block *Block
}

// isSigned also holds for a zone that a check has read, and that a start would sign.
func (b *Block) isSigned(e *zonedb.Entry) bool {
	if e.Zone == nil || e.Class != dns.ClassINET {
		return false
	}
	return e.Zone.IsSigned() || b.keeper.roster.IsCheck && b.Sources[e.Policy.Number].Signing.On
}

// findHazards takes one signed zone of each origin that the server has, in any block.
func (b *Block) findHazards(db *zonedb.DB, signed map[string]signedZone, say func(string)) {
	parentOf := func(name dnsname.Name) *zonedb.Entry {
		for above := dnsname.Name(name.Key()).Parent(); len(above) > 0; above = above.Parent() {
			if own := db.At(above); own != nil && !b.isSigned(own) {
				return nil
			} else if own != nil {
				return own
			} else if other, ok := signed[string(above)]; ok {
				return other.Entry
			}
		}
		return nil
	}
	for e := range db.All() {
		if e.Zone == nil || e.Class != dns.ClassINET || b.isCatalog(e) {
			continue
		}
		if b.isSigned(e) && slices.ContainsFunc(e.Policy.FallsUnder, overlapping(e.Origin)) {
			say(fmt.Sprintf("%s: fallthrough passes names of the signed zone %s on, and what answers them is not signed with its keys, "+
				"so validators fail on those names, even on the ones that do not exist", e.Policy.Place, e.Origin))
		}
		if other, ok := signed[e.Origin.Key()]; ok && other.Entry != e {
			b.compareTwins(e, other, say)
		}
		if parent := parentOf(e.Origin); parent != nil {
			b.compareWithParent(e, parent, say)
		}
	}
	for _, name := range b.Neighbours {
		parent := db.Enclosing(name, dns.ClassINET)
		if parent != nil && b.isSigned(parent) && len(parent.Origin) < len(name) && !delegates(parent.Zone, name) {
			say(undelegated(parent, name))
		}
	}
}

func overlapping(origin dnsname.Name) func(dnsname.Name) bool {
	return func(domain dnsname.Name) bool { return origin.Within(domain) || domain.Within(origin) }
}

func (b *Block) isCatalog(e *zonedb.Entry) bool {
	isPublished := e.Path == "" && e.Apex == nil && e.Policy.Layer == zonedb.File
	return isPublished || b.isFollowedCatalog(e)
}

// compareTwins is for a zone that has the origin of a signed one.
func (b *Block) compareTwins(e *zonedb.Entry, other signedZone, say func(string)) {
	switch {
	case other.block == b && (e.Apex != nil || other.Apex != nil):
		say(fmt.Sprintf("%s: reverse adds records to the signed zone %s that its signatures do not cover, so validators fail on them; "+
			"use either the zone's file or reverse", e.Policy.Place, e.Origin))
	case !b.isSigned(e):
		say(fmt.Sprintf("%s serves the zone %s unsigned, and %s signed; if its parent has a DS, validators fail on the unsigned one",
			e.Policy.Place, e.Origin, other.Policy.Place))
	case e.Zone.IsSigned() && other.Zone.IsSigned() && !signer.ShareAnEntry(e.Zone, other.Zone):
		say(fmt.Sprintf("%s and %s sign the zone %s with different keys; unless its parent has a DS for each, validators fail on one",
			e.Policy.Place, other.Policy.Place, e.Origin))
	}
}

func (b *Block) compareWithParent(e, parent *zonedb.Entry, say func(string)) {
	ds := parent.Zone.Find(e.Origin).Set(dns.TypeDS)
	switch {
	case !delegates(parent.Zone, e.Origin):
		say(undelegated(parent, e.Origin))
	case ds.Empty():
	case !b.isSigned(e):
		say(fmt.Sprintf("The zone %s has a DS for %s, which is served unsigned, so validators fail on that",
			parent.Origin, e.Origin))
	case e.Zone.IsSigned() && !signer.LeadsToAKey(ds, e.Zone):
		say(fmt.Sprintf("No DS that the zone %s has for %s is for a key which signs that, so validators fail on it; authq ds prints the right one",
			parent.Origin, e.Origin))
	}
}

func delegates(parent *zone.Zone, name dnsname.Name) bool {
	_, outcome := parent.Descend(name)
	return outcome == zone.Delegated
}

func undelegated(parent *zonedb.Entry, name dnsname.Name) string {
	return fmt.Sprintf("%s is served apart from the signed zone %s, which does not delegate it, so validators fail on it; "+
		"add NS records for it to that zone", dnsname.Name(name.Key()), parent.Origin)
}
