package keeper

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/catalogzone"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// membership is what the catalog zones (RFC 9432) that a block follows have asked for.
type membership struct {
	// mu is held while members come and go.
	mu       sync.Mutex
	catalogs []*followedCatalog
	// named has the keys of the zones that the Corefile names.
	named map[string]bool
}

// followedCatalog is a secondary that lists other zones.
type followedCatalog struct {
	*secondary
	// memberPolicy is its stanza's as the members have it.
	memberPolicy *zonedb.Policy
	// members is by the origin's key, and isKnown is set once they are those of a copy.
	members map[string]*member
	isKnown atomic.Bool
	// hasLiveMembers is set once the members are those of a copy that has not expired, and the block's database has them.
	hasLiveMembers atomic.Bool
	// delaysReadiness is set if the block is not ready without the members.
	delaysReadiness bool
	// remarks are those of the copy that the keeper started from, until it is committed.
	remarks []string
}

// member is a zone's entry in a catalog zone.
type member struct {
	catalogzone.Member
	in *followedCatalog
}

// kind names the member's files, so that another label or owner finds none.
func (m *member) kind() string {
	return fmt.Sprintf("member-%.6x", sha256.Sum256(fmt.Appendf(nil, "%q %q", m.in.copy.origin.Key(), m.Label)))
}

// parse is read for a copy that has just come.
func (c *followedCatalog) parse(z *zone.Zone) (map[string]*member, error) {
	members, remarks, err := c.read(z)
	for _, remark := range remarks {
		c.stanza.keeper.log.warning(remark)
	}
	return members, err
}

// read leaves out, with a remark, the members that the Corefile does not allow.
func (c *followedCatalog) read(z *zone.Zone) (members map[string]*member, remarks []string, err error) {
	listed, err := catalogzone.Parse(z)
	if err != nil {
		return nil, nil, fmt.Errorf("%w; its members stay as they are", err)
	}
	members = make(map[string]*member, len(listed))
	skipped := map[string][]dnsname.Name{}
	for _, m := range listed {
		if why := c.objectionTo(m.Origin); why != "" {
			skipped[why] = append(skipped[why], m.Origin)
		} else {
			members[m.Origin.Key()] = &member{m, c}
		}
	}
	for why, origins := range skipped {
		remarks = append(remarks,
			fmt.Sprintf("Catalog %s: skipped %d member(s), such as %s: %s", z.Origin(), len(origins), origins[0], why))
	}
	return members, remarks, nil
}

func (c *followedCatalog) objectionTo(origin dnsname.Name) string {
	b := c.stanza.block
	overlaps := func(domain dnsname.Name) bool { return origin.Within(domain) || domain.Within(origin) }
	switch {
	case !slices.ContainsFunc(c.stanza.MembersWithin, origin.Within):
		return "outside the zones that the option catalog allows"
	case b.members.named[origin.Key()]:
		return "the Corefile names that zone itself"
	case !slices.ContainsFunc(b.Receives, overlaps):
		return "this server block gets no queries for it; let the block take the root zone, in its first line"
	}
	return ""
}

// doubtAbout returns an error if one of the stanza's catalog zones has not come yet. It needs no lock.
func (m *membership) doubtAbout(s *stanza) error {
	for _, c := range m.catalogs {
		if c.stanza == s && !c.isKnown.Load() {
			return fmt.Errorf("the members of the catalog %s are not known yet", c.copy.origin)
		}
	}
	return nil
}

// prepareMembers opens those that the catalog zones had when they were last seen, whether or not these have expired.
func (b *Block) prepareMembers() error {
	m := &b.members
	for _, s := range b.stanzas {
		if s.MembersWithin == nil {
			continue
		}
		policy := s.Policy
		policy.Layer = zonedb.Member
		for _, origin := range s.Origins {
			z := b.secondaries.get(zoneKey{origin.Key(), s.Class})
			z.catalog = &followedCatalog{secondary: z, memberPolicy: &policy, delaysReadiness: b.keeper.mustAwaitMembers(z)}
			m.catalogs = append(m.catalogs, z.catalog)
		}
	}
	if m.catalogs != nil {
		m.named = b.namedZones()
	}
	for _, c := range m.catalogs {
		c.readFirst()
	}
	for _, c := range m.catalogs {
		for key := range c.members {
			if err := b.reopenMember(key); err != nil {
				return c.stanza.atPlace(err)
			}
		}
	}
	return nil
}

func (c *followedCatalog) readFirst() {
	last := c.State().Zone
	if last == nil {
		return
	}
	var err error
	c.members, c.remarks, err = c.read(last)
	if err != nil { // it was stored as a plain zone
		c.remarks = []string{c.copy.about(err.Error())}
	}
	c.isKnown.Store(err == nil)
	c.hasLiveMembers.Store(c.State().Live() != nil)
}

func (m *membership) logRemarks(log Log) {
	for _, c := range m.catalogs {
		for _, remark := range c.remarks {
			log.warning(remark)
		}
		c.remarks = nil
	}
}

func (b *Block) namedZones() map[string]bool {
	origins := slices.Clone(b.Others)
	for _, s := range b.Sources {
		if s.File != "" || s.Primaries != nil && s.Class == dns.ClassINET {
			origins = append(origins, s.Origins...)
		}
	}
	for _, d := range b.derived {
		origins = append(origins, d.zone.origin)
	}
	named := map[string]bool{}
	for _, origin := range origins {
		named[origin.Key()] = true
	}
	return named
}

// reopenMember gives a zone that several catalogs list to the one that had it, as its copy shows.
func (b *Block) reopenMember(key string) error {
	if b.secondaries.get(zoneKey{key, dns.ClassINET}) != nil {
		return nil
	}
	var chosen *secondary
	for _, listed := range b.members.listings(key) {
		z := listed.in.stanza.newSecondary(listed.Origin, listed)
		if err := z.open(); err != nil {
			return err
		}
		if chosen == nil || chosen.State().Zone == nil && z.State().Zone != nil {
			chosen, z = z, chosen
		}
		if z != nil {
			z.copy.locked(z.copy.shut)
		}
	}
	_ = chosen.checkSigning() // one member must not stop the others, and its zone reports the error
	b.secondaries.add(chosen)
	return nil
}

// listings puts last those that give the zone away.
func (m *membership) listings(key string) []*member {
	var staying, moving []*member
	for _, c := range m.catalogs {
		if listed := c.members[key]; listed != nil && listed.MovesTo == nil {
			staying = append(staying, listed)
		} else if listed != nil {
			moving = append(moving, listed)
		}
	}
	return append(staying, moving...)
}

// ownerOf returns the listing that counts for a zone after a catalog's update, or nil. The owner
// keeps it, unless it has dropped it or points by "coo" at the updated one (RFC 9432 5.2 and 5.5).
func (m *membership) ownerOf(key string, current *secondary, updated *followedCatalog) *member {
	var kept *member
	if current != nil {
		kept = current.member.in.members[key]
	}
	if kept == nil {
		return cmp.Or(m.listings(key)...)
	}
	if claim := updated.members[key]; claim != nil && updated.copy.origin.Equal(kept.MovesTo) {
		return claim
	}
	return kept
}

// provision makes the members follow a new version of a catalog zone.
func (b *Block) provision(c *followedCatalog, members map[string]*member) {
	b.members.mu.Lock()
	defer b.members.mu.Unlock()
	if b.keeper.ctx.Err() != nil { // its secondaries have been stopped
		return
	}
	before := c.members
	c.members = members
	keys := slices.Sorted(maps.Keys(members))
	for key := range before {
		if members[key] == nil {
			keys = append(keys, key)
		}
	}
	var added []*secondary
	removed := 0
	for _, key := range keys {
		current := b.secondaries.get(zoneKey{key, dns.ClassINET})
		owner := b.members.ownerOf(key, current, c)
		if owner != nil && owner.in != c && members[key] != nil && before[key] == nil {
			b.keeper.log.warning(fmt.Sprintf("Catalog %s: skipped the member %s, which belongs to the catalog %s",
				c.copy.origin, owner.Origin, owner.in.copy.origin))
		}
		if current != nil && owner != nil && current.member.in == owner.in && current.member.Label == owner.Label {
			continue
		}
		if current != nil {
			b.removeMember(current, owner == nil)
			removed++
		}
		if owner != nil {
			added = append(added, b.addMember(owner, current))
		}
	}
	if !c.isKnown.Swap(true) {
		b.relistSoon()
	}
	b.publish()
	c.hasLiveMembers.Store(true)
	if added != nil || removed > 0 {
		b.keeper.log.info(fmt.Sprintf("Catalog %s: %d member(s) added, %d removed", c.copy.origin, len(added), removed))
	}
	for _, z := range added {
		z.run()
	}
}

// addMember keeps the data of a member that changes owner under the same label. Any other starts afresh (RFC 9432 5.6).
func (b *Block) addMember(listed *member, before *secondary) *secondary {
	z := listed.in.stanza.newSecondary(listed.Origin, listed)
	if f := z.copy.files; f != nil {
		f.store, f.others = storage.New(f.config), nil
	}
	if before != nil {
		z.output = before.output
	}
	if before != nil && before.member.Label == listed.Label {
		state := before.State()
		state.Doubtful = state.Zone != nil && (state.Doubtful || before.stanza.primary != z.stanza.primary)
		z.state.Store(&state)
	}
	_ = z.checkSigning() // its zone reports the error
	z.attach()
	b.secondaries.add(z)
	return z
}

// removeMember removes all that is left of a member (RFC 9432 5.3). Unless it is for good, its entry stays for the next owner.
func (b *Block) removeMember(z *secondary, forGood bool) {
	z.stop()
	z.served().detach(z.output)
	z.copy.close()
	b.secondaries.remove(z)
	if f := z.copy.files; f != nil && f.store != nil {
		if err := f.store.Remove(); err != nil {
			b.keeper.log.warning(z.copy.about("cannot remove its copy: " + err.Error()))
		}
	}
	if forGood {
		z.output.remove()
	}
}
