package keeper

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"sync"

	catalogzone "github.com/coredns/coredns/plugin/pkg/catalog"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/metric"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// membership is what the catalog zones (RFC 9432) of a block have asked for.
type membership struct {
	// mu is held while members come and go. A member's own lock may be taken under it.
	mu       sync.Mutex
	catalogs []*catalogZone
	// named has the keys of the zones that the Corefile names.
	named map[string]bool
}

// catalogZone is a secondary that lists other zones.
type catalogZone struct {
	*secondary
	// memberSource is its stanza as the members have it.
	memberSource *Source
	// members is by the origin's key.
	members map[string]*listed
}

// listed is a member's entry in a catalog zone.
type listed struct {
	in     *catalogZone
	origin dnsname.Name
	label  string
	// movesTo is the catalog zone that its "coo" names, as text.
	movesTo string
}

// kind names the member's files, so that another label or owner finds none.
func (l *listed) kind() string {
	return fmt.Sprintf("member-%.6x", sha256.Sum256(fmt.Appendf(nil, "%q %q", l.in.id.origin, l.label)))
}

func (l *listed) isMovingTo(c *catalogZone) bool { return l.movesTo == metric.ZoneLabel(c.origin) }

// parse leaves out, with a warning, the members that the Corefile does not allow.
func (c *catalogZone) parse(z *zone.Zone) (map[string]*listed, error) {
	var records []dns.RR
	for r := range z.Records() {
		records = append(records, r.RR())
	}
	parsed, err := catalogzone.Parse(z.Origin().String(), records)
	if err != nil {
		return nil, fmt.Errorf("%w; its members stay as they are", err)
	}
	members, skipped := make(map[string]*listed, len(parsed.Members)), map[string][]dnsname.Name{}
	for _, member := range parsed.Members {
		origin, err := dnsname.Parse(member.Zone)
		if err != nil {
			return nil, err
		}
		if why := c.objectionTo(origin); why != "" {
			skipped[why] = append(skipped[why], origin)
		} else {
			members[origin.Key()] = &listed{c, origin, member.ID, member.ChangeOfOwnership}
		}
	}
	for why, origins := range skipped {
		c.keeper.log.Warning(fmt.Sprintf("Catalog %s: skipped %d member(s), such as %s: %s", c.origin, len(origins), origins[0], why))
	}
	return members, nil
}

func (c *catalogZone) objectionTo(origin dnsname.Name) string {
	overlaps := func(domain dnsname.Name) bool { return origin.Within(domain) || domain.Within(origin) }
	switch {
	case !slices.ContainsFunc(c.source.MembersWithin, origin.Within):
		return "outside the zones that the option catalog allows"
	case c.keeper.membership.named[origin.Key()]:
		return "the Corefile names that zone itself"
	case !slices.ContainsFunc(c.keeper.config.Receives, overlaps):
		return "this server block gets no queries for it; put . in the block's first line"
	}
	return ""
}

// openMembers returns the members of the catalog zones as they were last seen, whether or not those have expired.
func (k *Keeper) openMembers(past *Inherited) (deliveries []delivery, err error) {
	m := &k.membership
	for _, s := range k.config.Sources {
		if s.MembersWithin == nil {
			continue
		}
		memberSource := *s
		memberSource.File, memberSource.Layer = "", zonedb.Member
		for _, origin := range s.Origins {
			z := k.secondaries.get(zoneKey{origin.Key(), s.Class})
			z.lists = &catalogZone{secondary: z, memberSource: &memberSource}
			m.catalogs = append(m.catalogs, z.lists)
		}
	}
	if m.catalogs != nil {
		m.named = k.namedZones()
	}
	for _, c := range m.catalogs {
		if held := c.State().Zone; held != nil {
			if c.members, err = c.parse(held); err != nil { // it was stored as a plain zone
				c.Failed(err)
			}
		}
	}
	for _, c := range m.catalogs {
		for key := range c.members {
			if k.secondaries.get(zoneKey{key, dns.ClassINET}) != nil {
				continue
			}
			z, err := k.reopenMember(key, past)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", c.source.Place, err)
			}
			k.secondaries.add(z)
			deliveries = append(deliveries, z.delivery(nil))
		}
	}
	return deliveries, nil
}

func (k *Keeper) namedZones() map[string]bool {
	origins := slices.Clone(k.config.Others)
	for _, s := range k.config.Sources {
		if s.File != "" || s.Primaries != nil && s.Class == dns.ClassINET {
			origins = append(origins, s.Origins...)
		}
	}
	for _, d := range k.derivation.zones {
		origins = append(origins, d.apex.Name)
	}
	for _, p := range k.published {
		origins = append(origins, p.name)
	}
	named := map[string]bool{}
	for _, origin := range origins {
		named[origin.Key()] = true
	}
	return named
}

// reopenMember gives a zone that several catalogs list to the one that had it, as its copy shows.
func (k *Keeper) reopenMember(key string, past *Inherited) (*secondary, error) {
	var chosen *secondary
	var found copyState
	for _, l := range k.membership.listings(key) {
		z := k.newSecondary(l.in.memberSource, l.origin, l)
		state, err := z.find(past)
		if err != nil {
			return nil, err
		}
		if chosen == nil || found.Zone == nil && state.Zone != nil {
			chosen, found = z, state
		}
	}
	return chosen, chosen.begin(found, past)
}

// listings puts last those that give the zone away.
func (m *membership) listings(key string) []*listed {
	var staying, moving []*listed
	for _, c := range m.catalogs {
		if l := c.members[key]; l != nil && l.movesTo == "" {
			staying = append(staying, l)
		} else if l != nil {
			moving = append(moving, l)
		}
	}
	return append(staying, moving...)
}

// ownerOf returns the listing that counts for a zone after a catalog's update, or nil. The owner
// keeps it, unless it has dropped it or points by "coo" at the updated one (RFC 9432 5.2 and 5.5).
func (m *membership) ownerOf(key string, current *secondary, updated *catalogZone) *listed {
	var kept *listed
	if current != nil {
		kept = current.listed.in.members[key]
	}
	if kept == nil {
		return cmp.Or(m.listings(key)...)
	}
	if claim := updated.members[key]; claim != nil && kept.isMovingTo(updated) {
		return claim
	}
	return kept
}

// provision makes the members follow a new version of a catalog zone.
func (k *Keeper) provision(c *catalogZone, members map[string]*listed) {
	m := &k.membership
	m.mu.Lock()
	defer m.mu.Unlock()
	before := c.members
	c.members = members
	var deliveries []delivery
	var added, gone []*secondary
	follow := func(key string) {
		current := k.secondaries.get(zoneKey{key, dns.ClassINET})
		owner := m.ownerOf(key, current, c)
		if owner != nil && owner.in != c && members[key] != nil && before[key] == nil {
			k.log.Warning(fmt.Sprintf("Catalog %s: skipped the member %s, which belongs to the catalog %s", c.origin, owner.origin, owner.in.origin))
		}
		if current != nil && owner != nil && current.listed.in == owner.in && current.listed.label == owner.label {
			return
		}
		if current != nil {
			current.stop()
			current.stopSigning()
			k.secondaries.remove(current)
			deliveries, gone = append(deliveries, delivery{sourceID: current.id}), append(gone, current)
		}
		if owner != nil {
			z := k.addMember(owner, current)
			deliveries, added = append(deliveries, z.delivery(nil)), append(added, z)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(members)) {
		follow(key)
	}
	for key := range before {
		if members[key] == nil {
			follow(key)
		}
	}
	if deliveries == nil {
		return
	}
	k.logError(k.publish(deliveries...))
	for _, z := range gone {
		z.forget()
	}
	k.log.Info(fmt.Sprintf("Catalog %s: %d member(s) added, %d removed", c.origin, len(added), len(gone)))
	for _, z := range added {
		z.start()
	}
}

// addMember keeps the data of a member that changes owner under the same label. Any other starts afresh (RFC 9432 5.6).
func (k *Keeper) addMember(l *listed, before *secondary) *secondary {
	z := k.newSecondary(l.in.memberSource, l.origin, l)
	if config, _ := z.place(); config.CopyPath != "" {
		z.store = &store{storage.New(config), pathsOf(config)}
	}
	var state copyState
	if before != nil && before.listed.label == l.label {
		state = *before.current.Load()
		state.SourceUnknown = state.Zone != nil && (state.SourceUnknown || before.id.source != z.id.source)
	}
	k.logError(z.begin(state, new(Inherited)))
	z.save((*storage.Store).Save, state)
	k.secondaries.add(z)
	return z
}

// forget removes all that is left of a member (RFC 9432 5.3).
func (z *secondary) forget() {
	if z.store != nil {
		if err := z.store.Remove(); err != nil {
			z.keeper.log.Warning(printable.String(fmt.Sprintf("Zone %s: cannot remove its copy: %v", z.origin, err)))
		}
	}
	if z.keeper.secondaries.get(z.key()) == nil {
		failedRefreshes.Delete(z.origin)
		for _, counter := range transfers {
			counter.Delete(z.origin)
		}
	}
}
