package derive

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/catalogzone"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// catalog is a catalog zone (RFC 9432) that lists the zones of the stanzas which name it.
type catalog struct {
	*derivedZone
	stanzas []*life.Stanza
}

func (b *Block) claimCatalogs() {
	for _, s := range b.Stanzas {
		if s.ListedIn == nil {
			continue
		}
		if i := slices.IndexFunc(b.catalogs, func(c *catalog) bool { return c.Origin().Equal(s.ListedIn) }); i >= 0 {
			b.catalogs[i].stanzas = append(b.catalogs[i].stanzas, s)
			continue
		}
		policy := &zonedb.Policy{Place: s.Place, Number: s.Number, OneAnswer: s.OneAnswer}
		b.catalogs = append(b.catalogs, &catalog{b.addZone(s.ClaimCatalog(s.ListedIn), s, policy, nil), []*life.Stanza{s}})
	}
}

// doubts returns an error for each catalog zone that may have more members than the block shows, and nil for the others.
func (b *Block) doubts() []error {
	doubts := make([]error, len(b.catalogs))
	for i, c := range b.catalogs {
		for _, s := range c.stanzas {
			doubts[i] = cmp.Or(doubts[i], b.DoubtAbout(s))
		}
	}
	return doubts
}

// relist offers each catalog zone its members. It does nothing for nil doubts.
func (b *Block) relist(doubts []error) {
	for i, doubt := range doubts {
		c := b.catalogs[i]
		next := life.Offer{Doubt: doubt}
		switch {
		case doubt == nil || c.last.To != nil:
			next.To = c.listing(b.membersOf(c), doubt != nil, b.Roster.Now())
		case c.last.Doubt == nil:
			b.Roster.Log.Error(fmt.Sprintf("Catalog %s is not published, and answers SERVFAIL, as %v", c.Origin(), doubt))
		}
		b.offer(c.derivedZone, next)
	}
}

// membersOf includes zones that have no data, or a bad edit would make the secondaries drop theirs.
func (b *Block) membersOf(c *catalog) map[string]bool {
	name, members := c.Origin(), map[string]bool{}
	for e := range b.latest.Entries() {
		s := b.Stanzas[e.Policy.Number]
		isCatalog := e.Path == "" && e.Policy.Layer == zonedb.File || s.MembersWithin != nil && e.Policy.Layer == zonedb.Secondary
		if name.Equal(s.ListedIn) && e.Class == dns.ClassINET && e.IsWhole() && !isCatalog && !name.Equal(e.Origin) {
			members[e.Origin.Key()] = true
		}
	}
	for _, z := range b.reverse.zones {
		if name.Equal(z.owner.ListedIn) && z.apex.Whole() {
			members[z.apex.Name.Key()] = true
		}
	}
	return members
}

// listing returns the zone that lists some members, which is the last if that has the same. It drops no member while in
// doubt, as the secondaries would drop its zone (RFC 9432 6).
func (c *catalog) listing(members map[string]bool, isInDoubt bool, now time.Time) *zone.Zone {
	var listed []dnsname.Name
	if c.last.To != nil {
		listed = catalogzone.MembersOf(c.last.To)
	}
	kept := 0
	for _, member := range listed {
		if isInDoubt {
			members[member.Key()] = true
		}
		if members[member.Key()] {
			kept++
		}
	}
	if c.last.To != nil && kept == len(listed) && kept == len(members) {
		return c.last.To
	}
	var origins []dnsname.Name
	for key := range members {
		origins = append(origins, dnsname.Name(key))
	}
	slices.SortFunc(origins, dnsname.Compare)
	// The serial is the clock, so that it is higher after a restart even without storage.
	return catalogzone.Build(c.Origin(), uint32(now.Unix()), origins)
}
