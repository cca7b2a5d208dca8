package keeper

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/catalogzone"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// publishedCatalog is a catalog zone (RFC 9432) that lists the zones of the stanzas which name it.
type publishedCatalog struct {
	*derivedZone
	stanzas []*stanza
}

func (b *Block) prepareCatalogs() error {
	for _, s := range b.stanzas {
		if s.ListedIn == nil {
			continue
		}
		i := slices.IndexFunc(b.catalogs, func(c *publishedCatalog) bool { return c.zone.origin.Equal(s.ListedIn) })
		if i >= 0 {
			b.catalogs[i].stanzas = append(b.catalogs[i].stanzas, s)
			continue
		}
		id := derivedID{kind: catalogZone, origin: s.ListedIn.Key(), view: b.View}
		d, err := s.newDerivedZone(id, s.ListedIn, &zonedb.Policy{Place: s.Place, Number: s.Number, OneAnswer: s.OneAnswer}, false)
		if err != nil {
			return err
		}
		b.catalogs = append(b.catalogs, &publishedCatalog{d, []*stanza{s}})
	}
	b.relistSoon()
	return nil
}

// relistSoon has the next publish look at the catalog zones, even if no zone has come or gone.
func (b *Block) relistSoon() { b.mustRelist.Store(true) }

// relist feeds the block's catalog zones, and returns them.
func (b *Block) relist(db *zonedb.DB, hasOtherZones bool) (fed []*Zone) {
	if mustRelist := b.mustRelist.Swap(false); !mustRelist && !hasOtherZones {
		return nil
	}
	for _, c := range b.catalogs {
		members, doubt := b.membersOf(c, db), c.doubt()
		c.zone.locked(func() { c.feed(members, doubt) })
		fed = append(fed, c.zone)
	}
	return fed
}

// membersOf includes zones that have no data, or a bad edit would make the secondaries drop theirs.
func (b *Block) membersOf(c *publishedCatalog, db *zonedb.DB) map[string]bool {
	name, members := c.zone.origin, map[string]bool{}
	for e := range db.Entries() {
		s := b.Sources[e.Policy.Number]
		isCatalog := e.Path == "" && e.Policy.Layer == zonedb.File || s.MembersWithin != nil && e.Policy.Layer == zonedb.Secondary
		if name.Equal(s.ListedIn) && e.Class == dns.ClassINET && e.IsWhole() && !isCatalog && !name.Equal(e.Origin) {
			members[e.Origin.Key()] = true
		}
	}
	for _, r := range b.reverse.zones {
		if name.Equal(r.owner.ListedIn) && r.apex.Whole() {
			members[r.apex.Name.Key()] = true
		}
	}
	return members
}

// doubt returns an error while some stanza may have more zones than it shows.
func (c *publishedCatalog) doubt() (err error) {
	for _, s := range c.stanzas {
		err = cmp.Or(err, s.directoryDoubt(), s.block.members.doubtAbout(s))
	}
	return err
}

// feed drops no member while in doubt, as the secondaries would drop its zone (RFC 9432 6). It needs the zone's lock.
func (c *publishedCatalog) feed(members map[string]bool, doubt error) {
	z := c.zone
	last := cmp.Or(z.input, z.version.Zone)
	if last == nil && doubt != nil {
		if z.fail(ofSource, doubt, true) == nil {
			z.keeper.log.error(fmt.Sprintf("Catalog %s is not published, and answers SERVFAIL, as %v", z.origin, doubt))
		}
		return
	}
	var listed []dnsname.Name
	if last != nil {
		listed = catalogzone.MembersOf(last)
	}
	kept := 0
	for _, member := range listed {
		if doubt != nil {
			members[member.Key()] = true
		}
		if members[member.Key()] {
			kept++
		}
	}
	if doubt != nil {
		z.fail(ofSource, doubt, false)
	} else {
		z.mend(ofSource)
	}
	if last == nil || kept != len(listed) || kept != len(members) {
		last = c.build(members)
	}
	z.feed(zone.Step{To: last}, fromSource)
}

// build takes the serial from the clock, so that it is higher after a restart even without storage.
func (c *publishedCatalog) build(members map[string]bool) *zone.Zone {
	var origins []dnsname.Name
	for key := range members {
		origins = append(origins, dnsname.Name(key))
	}
	slices.SortFunc(origins, dnsname.Compare)
	return catalogzone.Build(c.zone.origin, uint32(c.zone.keeper.now().Unix()), origins)
}
