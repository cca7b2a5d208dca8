package keeper

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keydir"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// derivation keeps the zones of the "reverse" option in step with those that they come from, their feeds.
// The block's lock guards it.
type derivation struct {
	zones []*reverseFeeder
	// db has the zones as they are served.
	db *zonedb.DB
	// isBuilt is set once all feeds have been read, and records counts theirs.
	isBuilt bool
	records int
	// emptyFeeds counts each stanza's forward zones that have no data.
	emptyFeeds map[*zonedb.Policy]int
	// warned has the problems that have been logged.
	warned map[string]bool
	// remarks are logged once the block is started.
	remarks []string
}

// reverseFeeder makes the input of one reverse zone.
type reverseFeeder struct {
	*derivedZone
	// owner is the first stanza that asks for it.
	owner *stanza
	// input is nil while no feed has data.
	input *zone.Zone
	// first is the feed that lends it the SOA and NS records, and serials the sum of all feeds' serials.
	first   *zonedb.Entry
	serials uint32
}

func (b *Block) prepareReverseZones() error {
	var all, soFar []netip.Prefix
	for _, s := range b.stanzas {
		all = append(all, s.Reverse...)
	}
	apexes := reverse.Apexes(all) // a later stanza may widen the apex of an earlier one
	for _, s := range b.stanzas {
		if s.Reverse == nil {
			continue
		}
		soFar = append(soFar, s.Reverse...)
		for _, apex := range apexes[len(b.reverse.zones):len(reverse.Apexes(soFar))] {
			id := derivedID{reverseZone, apex.Name.Key(), b.View, s.path(), s.Primary().String()}
			d, err := s.newDerivedZone(id, apex.Name, s.reversePolicy(apex), s.signsReverseZone(apex))
			if err != nil {
				return err
			}
			d.apex = apex
			b.reverse.zones = append(b.reverse.zones, &reverseFeeder{derivedZone: d, owner: s})
		}
	}
	b.reverse.db, b.reverse.warned = zonedb.New(nil), map[string]bool{}
	b.reverse.emptyFeeds = map[*zonedb.Policy]int{}
	return nil
}

// reversePolicy is the stanza's, but lets a client search a reverse zone who may search any of its feeds.
func (s *stanza) reversePolicy(apex *reverse.Apex) *zonedb.Policy {
	policy := s.Policy
	policy.Inverse, policy.Completion = nil, nil
	for _, feeding := range s.block.stanzas {
		if apex.Overlaps(feeding.Reverse) {
			policy.Inverse = append(policy.Inverse, feeding.Inverse...)
			policy.Completion = append(policy.Completion, feeding.Completion...)
		}
	}
	return &policy
}

// signsReverseZone leaves a remark if the stanza signs its zones, and cannot sign this one.
func (s *stanza) signsReverseZone(apex *reverse.Apex) bool {
	if !s.Signing.On {
		return false
	}
	keyDir := s.Signing.Dir(s.Storage)
	keys, err := keydir.Read(keyDir, apex.Name, keydir.Keys{})
	// A zone that has been signed does not go unsigned because its key is gone.
	hasNone := err == nil && keys.IsEmpty() && !s.hasSignedReverseZone(apex.Name)
	hasFile := func(other *stanza) bool { return other.zoneAt(apex.Name, dns.ClassINET) != nil }
	var why string
	switch {
	case !apex.Whole():
		why = "it holds only a part of the addresses that its name stands for"
	case slices.ContainsFunc(s.block.stanzas, hasFile) || s.block.secondaries.get(zoneKey{apex.Name.Key(), dns.ClassINET}) != nil:
		why = "a written zone has the same name"
	case hasNone && s.Signing.KeyDir != "":
		why = keyDir + " has no key for it; make one there, and reload the Corefile"
	case hasNone && disk.CheckWritable(s.Storage) != nil:
		why = "its key cannot be written"
	default:
		return true
	}
	s.block.reverse.remarks = append(s.block.reverse.remarks,
		fmt.Sprintf("%s: the reverse zone %s is not signed, as %s", s.Place, apex.Name, why))
	return false
}

func (d *derivation) logRemarks(log Log) {
	for _, remark := range d.remarks {
		log.warning(remark)
	}
	d.remarks = nil
}

// mayFeed holds for a forward zone of a stanza with the option, whether or not that has data.
func mayFeed(e *zonedb.Entry) bool {
	return e != nil && e.Class == dns.ClassINET && e.Policy.Reverse != nil && !reverse.IsName(e.Origin) && !e.IsCatalog
}

func isFeed(e *zonedb.Entry) bool { return mayFeed(e) && e.Zone != nil }

// withUnknownNetworks tells a database for which networks some forward zone has no data, after the news.
func (d *derivation) withUnknownNetworks(db *zonedb.DB, all []news) *zonedb.DB {
	hasChanged := false
	count := func(e *zonedb.Entry, change int) {
		if mayFeed(e) && e.Zone == nil {
			d.emptyFeeds[e.Policy] += change
			hasChanged = true
		}
	}
	for _, n := range all {
		count(n.old, -1)
		count(n.next, 1)
	}
	if !hasChanged {
		return db
	}
	var networks []netip.Prefix
	for policy, count := range d.emptyFeeds {
		if count > 0 {
			networks = append(networks, policy.Reverse...)
		}
	}
	return db.WithUnknownNetworks(networks)
}

func feedOf(db *zonedb.DB, e *zonedb.Entry) reverse.Feed {
	serves := func(name dnsname.Name) bool { return answererOf(db, name) == e }
	return reverse.Feed{Zone: e.Zone, Networks: e.Policy.Reverse, Serves: serves}
}

func answererOf(db *zonedb.DB, name dnsname.Name) *zonedb.Entry {
	e, _ := db.Answerer(wire.Question{Name: name, Type: dns.TypeA, Class: dns.ClassINET})
	return e
}

// derive feeds the zones that the news between two databases bear on, and returns them.
func (d *derivation) derive(before, after *zonedb.DB, all []news) (fed []*Zone) {
	if d.zones == nil || d.isBuilt && len(all) == 0 {
		return nil
	}
	written := after.WithDerived(nil)
	steps, ok := d.follow(before, written, all)
	if !ok {
		steps = d.rebuild(written)
	}
	for i, r := range d.zones {
		if step, concerned := steps[i]; concerned {
			r.feed(step, writtenAt(written, r.apex.Name) != nil)
			fed = append(fed, r.zone)
		}
	}
	return fed
}

func (r *reverseFeeder) feed(step zone.Step, hasWrittenTwin bool) {
	if step.To != nil && step.To.Worn() {
		step.To = step.To.Fold()
	}
	r.input = step.To
	r.zone.locked(func() {
		switch {
		case step.To == nil:
			r.zone.withdraw()
		case hasWrittenTwin:
			r.zone.feed(step, withFixedSerial)
		default:
			r.zone.feed(step, fromSource)
		}
	})
}

func writtenAt(db *zonedb.DB, origin dnsname.Name) *zone.Zone {
	if e := db.At(origin); e != nil {
		return e.Zone
	}
	return nil
}

func (r *reverseFeeder) add(feed *zonedb.Entry) {
	r.serials += feed.Zone.Serial()
	if r.first == nil || feed.Compare(r.first) <= 0 {
		r.first = feed
	}
}

func (r *reverseFeeder) head(db *zonedb.DB) []record.Record {
	switch model := writtenAt(db, r.apex.Name); {
	case r.first == nil:
		return nil
	case model != nil:
		return r.apex.Head(model, model.Serial())
	}
	return r.apex.Head(r.first.Zone, r.serials)
}

// rebuild reads all feeds. It returns a step for each zone, by its index.
func (d *derivation) rebuild(db *zonedb.DB) map[int]zone.Step {
	d.isBuilt, d.records = true, 0
	var feeds []reverse.Feed
	entries := slices.SortedFunc(db.Entries(), (*zonedb.Entry).Compare)
	entries = slices.DeleteFunc(entries, func(e *zonedb.Entry) bool { return !isFeed(e) })
	for _, e := range entries {
		feeds, d.records = append(feeds, feedOf(db, e)), d.records+e.Zone.Len()
	}
	apexes, heads := make([]*reverse.Apex, len(d.zones)), make([][]record.Record, len(d.zones))
	for i, z := range d.zones {
		z.first, z.serials = nil, 0
		for _, e := range entries {
			if z.apex.Overlaps(e.Policy.Reverse) {
				z.add(e)
			}
		}
		apexes[i], heads[i] = z.apex, z.head(db)
	}
	steps := map[int]zone.Step{}
	for i, z := range reverse.Build(apexes, heads, feeds, d.warnOf) {
		steps[i] = zone.Step{To: z}
	}
	return steps
}

// warnOf is for an address that has more names than a reply can hold.
func (d *derivation) warnOf(p zone.Problem) {
	if p.Fatal && !d.warned[p.Text] {
		d.warned[p.Text] = true
		d.zones[0].zone.keeper.log.warning("reverse: " + p.Text + ", so clients get a truncated reply")
	}
}

func (s *stanza) hasSignedReverseZone(origin dnsname.Name) bool {
	return s.storage != nil && s.storage.HasHistories() && s.storage.HadHistory(s.storage.UpdatesPath(origin, derivedView+s.block.View))
}
