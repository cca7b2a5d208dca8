package simulation

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonetest"
)

// lineage is a zone as one machine makes it, and others copy it.
type lineage struct {
	zoneID
	author *machine
}

// version is one serial of a lineage.
type version struct {
	lineage
	zone    *zone.Zone
	serial  uint32
	content [sha256.Size]byte
	// mayBeLost is set if its serial may come again, with other records.
	mayBeLost bool
	// born is when it was first seen, and lastServed when it last was, anywhere or by machine.
	born, lastServed time.Time
	servedBy         map[*machine]time.Time

	keys   []uint16
	cds    []*dns.DS
	keySet signedSet
	sets   []signedSet
}

// observations is what the looks at a fleet have found.
type observations struct {
	versions map[lineage]map[uint32]*version
	known    map[*zone.Zone]*version
	// displaced has those whose serial has come again, by their content.
	displaced map[[sha256.Size]byte]*version
	// newest has the last version that each author has served.
	newest map[lineage]*version
	// public has the versions that validators may have cached.
	public map[zoneID][]*version
	// clockSetAt is when a clock was last put right, and warned when a status last said why a zone's validators fail.
	clockSetAt time.Time
	warned     map[string]time.Time
}

func newObservations() observations {
	return observations{
		versions: map[lineage]map[uint32]*version{}, known: map[*zone.Zone]*version{}, newest: map[lineage]*version{},
		displaced: map[[sha256.Size]byte]*version{},
		public:    map[zoneID][]*version{}, warned: map[string]time.Time{},
	}
}

// look checks all invariants, and lets the parent act.
func (f *fleet) look() {
	synctest.Wait()
	select {
	case <-f.stirred:
	default:
	}
	machines := []*machine{f.primary, f.secondary, f.edge}
	for _, m := range machines {
		f.observe(m)
	}
	statuses := map[*machine]status{}
	for _, m := range machines {
		if m.running() != nil {
			statuses[m] = m.status()
			f.checkAnswers(m, statuses[m])
			f.checkStatus(m, statuses[m])
			f.checkHistories(m)
		}
	}
	f.settleFalseAlarms(statuses[f.primary])
	f.checkValidators()
	f.followCDS(statuses[f.signer()])
}

// observe notes what a machine serves, and checks that no acknowledged update is lost.
func (f *fleet) observe(m *machine) {
	if m.lacksLastChanges() {
		return
	}
	before := m.served
	m.served = map[zoneID]*version{}
	if m.running() == nil {
		return
	}
	for view, db := range m.running().Databases() {
		if strings.HasPrefix(view, extraView) {
			continue
		}
		if m == f.edge && f.views {
			view = "inner"
		}
		for e := range db.All() {
			id := zoneID{e.Origin.String(), view}
			if e.Zone == nil || strings.HasSuffix(id.origin, ".crowd.") {
				continue
			}
			if m == f.primary {
				f.checkUpdates(id, e.Zone)
				f.checkAliases(id, m.servedEarlier(before[id]), e.Zone)
			}
			if v := f.versionOf(m, id, e.Zone); m.served[id] == nil { // a later block is the twin
				m.served[id] = v
			}
		}
	}
	for id, v := range m.served {
		if old := before[id]; old != nil {
			old.lastServed, old.servedBy[m] = time.Now(), time.Now()
		}
		v.lastServed, v.servedBy[m] = time.Now(), time.Now()
		if v.author == m && m == f.signer() && !slices.Contains(f.public[id], v) {
			f.makePublic(v)
		}
		if v.author == m {
			f.checkSerialRises(v)
		}
	}
}

// servedEarlier returns nil unless the running process has served a version, which may be nil.
func (m *machine) servedEarlier(v *version) *zone.Zone {
	if v == nil || !v.servedBy[m].After(m.running().started) {
		return nil
	}
	return v.zone
}

// lacksLastChanges reports whether the status says that the new process of an upgrade still serves what was stored at
// the signal. That is for a slow disk, and must soon end.
func (m *machine) lacksLastChanges() bool {
	m.isTakingOver = m.isTakingOver && strings.Contains(m.status().faults, "its last changes are not served")
	if !m.isTakingOver {
		return false
	}
	if !m.hangs() {
		m.fleet.stir()
		if time.Since(m.running().started) > longestLoading && time.Since(m.calmSince) > time.Minute {
			m.fleet.fail("%s does not take its storage over", m.name)
		}
	}
	return true
}

// versionOf checks that one serial means one content.
func (f *fleet) versionOf(m *machine, id zoneID, z *zone.Zone) *version {
	if v := f.known[z]; v != nil {
		return v
	}
	line := lineage{id, f.primary}
	if m != f.primary && f.secondarySigns && id.origin != catalogZone {
		line.author = f.secondary
	}
	content := sha256.Sum256([]byte(strings.Join(contentOf(z, false), "")))
	v := f.versions[line][z.Serial()]
	if v != nil && v.content != content && v.mayBeLost {
		f.displaced[v.content], v = v, nil
	} else if v != nil && v.content != content {
		v = cmp.Or(f.displaced[content], v)
	}
	if v != nil && v.content != content {
		f.fail("%s serves serial %d of %s with other records than it had before", m.name, v.serial, id)
	}
	if v == nil {
		f.trace("%s has serial %d of %s", m.name, z.Serial(), id)
		v = &version{lineage: line, zone: z, serial: z.Serial(), content: content, born: time.Now()}
		v.servedBy = map[*machine]time.Time{}
		v.readSignatures()
		if f.versions[line] == nil {
			f.versions[line] = map[uint32]*version{}
		}
		f.versions[line][v.serial] = v
	}
	f.known[z] = v
	return v
}

// contentOf returns the records, sorted. If timeless, they lack serials and signatures.
// The SOA of a catalog is left out, as the network changes its timers.
func contentOf(z *zone.Zone, timeless bool) (records []string) {
	for r := range z.Records() {
		switch {
		case r.Type == dns.TypeSOA && (timeless || r.Owner.String() == catalogZone):
		case !timeless:
			records = append(records, fmt.Sprint(r.TTL, r.Key()))
		case r.Type != dns.TypeRRSIG:
			records = append(records, r.String())
		}
	}
	slices.Sort(records)
	return records
}

func (v *version) readSignatures() {
	for _, key := range zonetest.Keys(v.zone, dns.TypeDNSKEY) {
		v.keys = append(v.keys, key.KeyTag())
	}
	for r := range v.zone.Apex().Set(dns.TypeCDS).Records() {
		r.Type, r.TTL = dns.TypeDS, uint32(dsTTL.Seconds())
		v.cds = append(v.cds, r.RR().(*dns.DS))
	}
	v.keySet.ttl = time.Hour // for which a cache may know that there are no keys
	for node, set := range zonetest.SignedSets(v.zone) {
		name := set.Owner.String() + " " + record.TypeString(set.Type)
		signed := signedSet{name: name, ttl: time.Duration(set.TTL) * time.Second}
		for r := range node.Signatures(set.Type).Records() {
			signed.signatures = append(signed.signatures, r.RR().(*dns.RRSIG))
		}
		if set.Type == dns.TypeDNSKEY {
			v.keySet = signed
		} else if set.Type != dns.TypeCDS && set.Type != dns.TypeCDNSKEY {
			v.sets = append(v.sets, signed)
		}
	}
}
