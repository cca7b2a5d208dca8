package keeper

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// published is a catalog zone (RFC 9432) that lists the zones of the stanzas which name it.
type published struct {
	identity
	name    dnsname.Name
	policy  *zonedb.Policy
	store   *store
	version zone.Version
	served  *zonedb.Entry
}

const memberLabelLen = 16

// LongestCatalogName leaves room for the labels of a member.
const LongestCatalogName = dnsname.MaxLen - 1 - memberLabelLen - len(".zones")

func (k *Keeper) openPublished(past *Inherited) (err error) {
	for _, s := range k.config.Sources {
		if s.ListedIn == nil || slices.ContainsFunc(k.published, func(p *published) bool { return p.name.Equal(s.ListedIn) }) {
			continue
		}
		p := &published{identity: identity{origin: s.ListedIn.Key(), view: k.config.View}, name: s.ListedIn}
		p.policy = &zonedb.Policy{Place: s.Place, Number: s.Number, OneAnswer: s.OneAnswer}
		earlier := past.published[p.identity]
		if p.store, p.version, err = k.openPrimary(primaryZone{s, p.name, zone.RFC1034, "catalog", []string{p.view}, true}, earlier.store, earlier.version); err != nil {
			return fmt.Errorf("%s: %w", s.Place, err)
		}
		k.published = append(k.published, p)
	}
	return nil
}

// relist returns c with its published catalog zones, which change only as other zones come and go.
func (k *Keeper) relist(c *zonedb.DB, othersNow bool) (_ *zonedb.DB, changes []change, err error) {
	for _, p := range k.published {
		if p.served != nil && !othersNow {
			continue
		}
		before := p.version.Revision
		p.version = p.version.Next(zone.Step{To: p.build(k.membersOf(p, c))}, true)
		if k.savePrimary(p.store, p.version); p.served != nil && p.version.Revision == before {
			continue
		}
		if rival := c.At(p.name); p.served == nil && rival != nil && rival.Policy.Layer != zonedb.Directory {
			return c, changes, fmt.Errorf("%s: publish_catalog needs a name of its own, and %s has the zone %s", p.policy.Place, rival.Policy.Place, p.name)
		}
		e := &zonedb.Entry{Origin: p.name, Class: dns.ClassINET, Policy: p.policy, Version: p.version}
		c, changes, p.served = c.With(e), append(changes, change{old: p.served, next: e}), e
	}
	return c, changes, nil
}

// membersOf includes zones that have no data, or a bad edit would make the secondaries drop theirs.
func (k *Keeper) membersOf(p *published, c *zonedb.DB) (members []dnsname.Name) {
	for e := range c.All() {
		s := k.config.Sources[e.Policy.Number]
		isCatalog := e.Origin.Equal(p.name) || s.MembersWithin != nil && e.Policy.Layer == zonedb.Secondary && e.Apex == nil
		if p.name.Equal(s.ListedIn) && e.Class == dns.ClassINET && e.IsWhole() && !isCatalog {
			members = append(members, e.Origin)
		}
	}
	return members
}

// build starts the serial from the clock, so that it is higher after a restart even without storage.
func (p *published) build(members []dnsname.Name) *zone.Zone {
	const refresh, retry = 60, 10
	serial, invalid := uint32(time.Now().Unix()), dnsname.MustParse("invalid")
	if p.version.Zone != nil {
		serial = p.version.Zone.Serial()
	}
	soa := slices.Concat(invalid, invalid)
	for _, number := range []uint32{serial, refresh, retry, math.MaxInt32 - 1, 0} {
		soa = binary.BigEndian.AppendUint32(soa, number)
	}
	b := zone.NewBuilder(p.name, dns.ClassINET, zone.RFC1034, func(zone.Problem) {}) // these records have none
	add := func(labels string, rtype uint16, data []byte) {
		b.Add(record.Record{Owner: append([]byte(labels), p.name...), Type: rtype, Class: dns.ClassINET, Data: data}, 0)
	}
	add("", dns.TypeSOA, soa)
	add("", dns.TypeNS, invalid)
	add("\x07version", dns.TypeTXT, []byte("\x012"))
	for _, member := range members {
		key := []byte(member.Key())
		add(fmt.Sprintf("%c%.*x\x05zones", memberLabelLen, memberLabelLen/2, sha256.Sum256(key)), dns.TypePTR, key)
	}
	return b.Finish()
}
