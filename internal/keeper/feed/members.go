package feed

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/catalogzone"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// catalog is a secondary that lists other zones (RFC 9432).
type catalog struct {
	*Secondary
	// memberPolicy is its stanza's as the members have it.
	memberPolicy *zonedb.Policy
	// members is by the origin's key. The turn of all secondaries guards it.
	members map[string]*member
	// listedIn is the copy that they were read from. isKnown is set once there has been one.
	listedIn *zone.Zone
	isKnown  atomic.Bool
	// hasLiveMembers is set once the members are those of a copy that has not expired, and the block's database has them.
	hasLiveMembers atomic.Bool
	// delaysReadiness is set if the block is not ready without the members.
	delaysReadiness bool
	// remarks are those of the first copy, until the zones are started.
	remarks []string
}

// member is a zone's entry in a catalog zone.
type member struct {
	catalogzone.Member
	in *catalog
}

// claim names the member's files for the listing, so that another label or owner finds none.
func (m *member) claim() *Secondary {
	listing := fmt.Sprintf("%.6x", sha256.Sum256(fmt.Appendf(nil, "%q %q", m.in.Origin().Key(), m.Label)))
	return m.in.all.newSecondary(m.in.stanza, m.in.stanza.ClaimMember(m.Origin, listing), m)
}

// parse returns the members that the Corefile allows, and tells remark of those that it skips.
func (c *catalog) parse(z *zone.Zone, remark func(line string)) (map[string]*member, error) {
	listed, err := catalogzone.Parse(z)
	if err != nil {
		return nil, fmt.Errorf("%w; its members stay as they are", err)
	}
	members, skipped := make(map[string]*member, len(listed)), map[string][]dnsname.Name{}
	for _, m := range listed {
		if why := c.objectionTo(m.Origin); why != "" {
			skipped[why] = append(skipped[why], m.Origin)
		} else {
			members[m.Origin.Key()] = &member{m, c}
		}
	}
	for why, origins := range skipped {
		remark(fmt.Sprintf("Catalog %s: skipped %d member(s), such as %s: %s", z.Origin(), len(origins), origins[0], why))
	}
	return members, nil
}

func (c *catalog) objectionTo(origin dnsname.Name) string {
	overlaps := func(domain dnsname.Name) bool { return origin.Within(domain) || domain.Within(origin) }
	switch {
	case !slices.ContainsFunc(c.stanza.MembersWithin, origin.Within):
		return "outside the zones that the option catalog allows"
	case c.all.named[origin.Key()]:
		return "the Corefile names that zone itself"
	case !slices.ContainsFunc(c.all.Receives, overlaps):
		return "this server block gets no queries for it; let the block take the root zone, in its first line"
	}
	return ""
}

// OpenMembers opens those that the catalog zones had when they were last seen, whether or not these have expired.
// named has the block's zones that no stanza names. mustAwait says whether readiness waits for a catalog's members.
func (all *Secondaries) OpenMembers(named []dnsname.Name, mustAwait func(hasLiveCopy bool) bool) error {
	if all.catalogs == nil {
		return nil
	}
	for _, s := range all.Stanzas {
		if s.File != "" || s.Primaries != nil && s.Class == dns.ClassINET {
			named = append(named, s.Origins...)
		}
	}
	all.named = map[string]bool{}
	for _, origin := range named {
		all.named[origin.Key()] = true
	}
	for _, c := range all.catalogs {
		c.delaysReadiness = mustAwait(c.first.Live() != nil)
		c.parseFirst()
	}
	for _, c := range all.catalogs {
		for key := range c.members {
			if err := all.reopenMember(key); err != nil {
				return c.stanza.AtPlace(err)
			}
		}
	}
	return nil
}

func (c *catalog) parseFirst() {
	if c.listedIn = c.first.Zone; c.listedIn == nil {
		return
	}
	remark := func(line string) { c.remarks = append(c.remarks, line) }
	var err error
	if c.members, err = c.parse(c.listedIn, remark); err != nil { // it was stored as a plain zone
		remark(c.copy.About(err.Error()))
	}
	c.isKnown.Store(err == nil)
	c.hasLiveMembers.Store(c.first.Live() != nil)
}

func (all *Secondaries) logRemarks() {
	for _, c := range all.catalogs {
		for _, remark := range c.remarks {
			all.Roster.Log.Warning(remark)
		}
		c.remarks = nil
	}
}

// reopenMember gives a zone that several catalogs list to the one that had it, as its copy shows.
func (all *Secondaries) reopenMember(key string) error {
	if all.At(dnsname.Name(key), dns.ClassINET) != nil {
		return nil
	}
	var rivals []*Secondary
	for _, listed := range all.listings(key) {
		rivals = append(rivals, listed.claim())
	}
	for _, s := range rivals {
		if err := s.openCopy(); err != nil {
			return err
		}
	}
	chosen := rivals[max(0, slices.IndexFunc(rivals, func(s *Secondary) bool { return s.first.Zone != nil }))]
	for _, s := range rivals {
		if s != chosen {
			s.copy.Release()
		}
	}
	chosen.claimSigned()
	_ = chosen.openSigned() // one member must not stop the others, and its zone reports the error
	all.add(chosen)
	return nil
}

// listings puts last those that give the zone away.
func (all *Secondaries) listings(key string) []*member {
	var staying, moving []*member
	for _, c := range all.catalogs {
		if listed := c.members[key]; listed != nil && listed.MovesTo == nil {
			staying = append(staying, listed)
		} else if listed != nil {
			moving = append(moving, listed)
		}
	}
	return append(staying, moving...)
}

// ownerOf returns the listing that counts for a zone after an update of the catalog, or nil. The owner
// keeps it, unless it has dropped it or points by "coo" at this catalog (RFC 9432 5.2 and 5.5).
func (c *catalog) ownerOf(key string, current *Secondary) *member {
	var kept *member
	if current != nil {
		kept = current.member.in.members[key]
	}
	if kept == nil {
		return cmp.Or(c.all.listings(key)...)
	}
	if claim := c.members[key]; claim != nil && c.Origin().Equal(kept.MovesTo) {
		return claim
	}
	return kept
}

// followCopy is for a copy that has not come by a transfer, but from the Corefile before or from the storage.
func (c *catalog) followCopy() {
	newest := c.State().Zone
	if newest == nil || newest == c.listedIn {
		return
	}
	if members, err := c.parse(newest, func(string) {}); err == nil {
		c.provision(members)
	}
}

// provision makes the block's members follow those of the catalog's newest copy.
func (c *catalog) provision(members map[string]*member) {
	all, log := c.all, c.all.Roster.Log
	all.turn.Take()
	defer all.turn.Release()
	if all.Roster.Context.Err() != nil {
		return
	}
	before := c.members
	c.members, c.listedIn = members, c.State().Zone
	keys := slices.Sorted(maps.Keys(members))
	for key := range before {
		if members[key] == nil {
			keys = append(keys, key)
		}
	}
	var added []*Secondary
	removed := 0
	for _, key := range keys {
		current := all.At(dnsname.Name(key), dns.ClassINET)
		owner := c.ownerOf(key, current)
		if owner != nil && owner.in != c && members[key] != nil && before[key] == nil {
			log.Warning(fmt.Sprintf("Catalog %s: skipped the member %s, which belongs to the catalog %s",
				c.Origin(), owner.Origin, owner.in.Origin()))
		}
		if current != nil && owner != nil && current.member.in == owner.in && current.member.Label == owner.Label {
			continue
		}
		if current != nil {
			all.removeMember(current)
			removed++
		}
		if owner != nil {
			added = append(added, all.addMember(owner, current))
		} else if current != nil {
			current.output.Remove()
		}
	}
	c.stanza.Block.Publish()
	if !c.isKnown.Swap(true) {
		all.OnMembersKnown()
	}
	c.hasLiveMembers.Store(true)
	if added != nil || removed > 0 {
		log.Info(fmt.Sprintf("Catalog %s: %d member(s) added, %d removed", c.Origin(), len(added), removed))
	}
	for _, s := range added {
		all.Scheduler.Add(s.Replica)
	}
}

// addMember keeps the data of a member that changes owner under the same label. Any other starts afresh (RFC 9432 5.6).
func (all *Secondaries) addMember(listed *member, before *Secondary) *Secondary {
	s := listed.claim()
	s.copy.StartAfresh()
	s.claimSigned()
	_ = s.openSigned() // its zone reports the error
	if before != nil {
		s.output = before.output
	}
	if before != nil && before.member.Label == listed.Label {
		s.copy.TakeCopyOf(before.copy)
	}
	s.start()
	all.add(s)
	return s
}

// removeMember removes all that is left of a member (RFC 9432 5.3), but for its entry, which the next owner may take.
func (all *Secondaries) removeMember(s *Secondary) {
	s.Replica.Stop()
	s.Served().Detach(s.output)
	if s.signed != nil {
		s.signed.Release()
	}
	s.copy.Release()
	all.remove(s)
	if err := s.copy.RemoveCopy(); err != nil && !life.IsLoggedForAll(err) {
		s.copy.Warn("cannot remove its copy: " + err.Error())
	}
}

func (all *Secondaries) currentCatalogs() []*catalog {
	all.mu.RLock()
	defer all.mu.RUnlock()
	return all.catalogs
}

// DoubtAbout returns an error if one of a stanza's catalog zones has not come yet.
func (all *Secondaries) DoubtAbout(stanza *life.Stanza) error {
	for _, c := range all.currentCatalogs() {
		if c.stanza == stanza && !c.isKnown.Load() {
			return fmt.Errorf("the members of the catalog %s are not known yet", c.Origin())
		}
	}
	return nil
}

// AwaitedMembers names what a new secondary lacks: each catalog whose members are not known yet,
// and each member that has no data and may still get some soon.
func (all *Secondaries) AwaitedMembers(yield func(string) bool) {
	catalogs := slices.DeleteFunc(slices.Clone(all.currentCatalogs()), func(c *catalog) bool { return !c.delaysReadiness })
	if len(catalogs) == 0 {
		return
	}
	// A catalog zone is in the database a moment before its members, so this comes before the look at those.
	for _, c := range catalogs {
		if !c.hasLiveMembers.Load() && !yield(c.Origin().String()) {
			return
		}
	}
	for e := range catalogs[0].stanza.Block.DB.Load().Entries() {
		s := all.Of(e)
		isAwaited := e.Zone == nil && s != nil && s.member != nil && s.member.in.delaysReadiness && !s.isGivenUp.Load()
		if isAwaited && !yield(e.Origin.String()) {
			return
		}
	}
}
