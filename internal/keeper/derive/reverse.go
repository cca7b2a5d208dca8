package derive

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/keeper/publish"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// derivation keeps the zones of the "reverse" option in step with those that they come from, their feeds.
type derivation struct {
	zones []*reverseZone
	// isBuilt is set once all feeds have been read, and records counts theirs.
	isBuilt bool
	records int
	// emptyFeeds counts each stanza's forward zones whose addresses are not served, as they have or just had no data.
	emptyFeeds map[*zonedb.Policy]int
	// warned has the problems that have been logged.
	warned map[string]bool
	// remarks are logged once the block is started.
	remarks []string
}

// reverseZone has the first stanza that asks for it as its owner.
type reverseZone struct {
	*derivedZone
	apex *reverse.Apex
	// first is the feed that lends it the SOA and NS records, and serials the sum of all feeds' serials.
	first   *zonedb.Entry
	serials uint32
}

func (b *Block) claimReverseZones() {
	var networks []netip.Prefix
	for _, s := range b.Stanzas {
		networks = append(networks, s.Reverse...)
	}
	layout, byApex := reverse.NewLayout(networks), map[*reverse.Apex]*reverseZone{}
	b.reverse = derivation{warned: map[string]bool{}, emptyFeeds: map[*zonedb.Policy]int{}}
	for _, s := range b.Stanzas {
		for _, apex := range layout.NeededBy(s.Reverse) {
			if byApex[apex] == nil {
				policy := s.Policy
				policy.Inverse, policy.Completion = nil, nil
				claim := s.ClaimReverse(apex.Name, b.signs(s, apex))
				byApex[apex] = &reverseZone{derivedZone: b.addZone(claim, s, &policy, apex), apex: apex}
				b.reverse.zones = append(b.reverse.zones, byApex[apex])
			}
		}
	}
	b.fedBy = map[*zonedb.Policy][]*reverseZone{}
	for _, s := range b.Stanzas {
		for _, apex := range layout.Overlapping(s.Reverse) {
			z := byApex[apex]
			b.fedBy[&s.Policy] = append(b.fedBy[&s.Policy], z)
			// A client may search a reverse zone who may search any of its feeds.
			z.empty.Policy.Inverse = append(z.empty.Policy.Inverse, s.Inverse...)
			z.empty.Policy.Completion = append(z.empty.Policy.Completion, s.Completion...)
		}
	}
}

// signs reports whether a stanza signs one of its reverse zones. It leaves a remark if it signs only its other zones.
func (b *Block) signs(s *life.Stanza, apex *reverse.Apex) bool {
	if !s.Signing.On {
		return false
	}
	// A zone that has been signed does not go unsigned because its key is gone.
	hasNone := s.HasNeverSigned(apex.Name)
	var why string
	switch {
	case !apex.Whole():
		why = "it holds only a part of the addresses that its name stands for"
	case b.HasWritten(apex.Name):
		why = "a written zone has the same name"
	case hasNone && s.Signing.KeyDir != "":
		why = s.Signing.KeyDir + " has no key for it; make one there, and reload the Corefile"
	case hasNone && disk.CheckWritable(s.Storage) != nil:
		why = "its key cannot be written"
	default:
		return true
	}
	b.reverse.remarks = append(b.reverse.remarks, fmt.Sprintf("%s: the reverse zone %s is not signed, as %s", s.Place, apex.Name, why))
	return false
}

func (b *Block) logRemarks() {
	for _, remark := range b.reverse.remarks {
		b.Roster.Log.Warning(remark)
	}
	b.reverse.remarks = nil
}

// mayFeed holds for a forward zone of a stanza with the option, whether or not that has data.
func mayFeed(e *zonedb.Entry) bool {
	return e != nil && e.Class == dns.ClassINET && e.Policy.Reverse != nil && !reverse.IsName(e.Origin) && !e.IsCatalog
}

func isFeed(e *zonedb.Entry) bool { return mayFeed(e) && e.Zone != nil }

func isEmptyFeed(e *zonedb.Entry) bool { return mayFeed(e) && e.Zone == nil }

// feeds returns the reverse zones that the zones of an entry's stanza have addresses in.
func (b *Block) feeds(e *zonedb.Entry) []*reverseZone {
	return b.fedBy[&b.Stanzas[e.Policy.Number].Policy]
}

// deriveReverseZones offers them what follows from the news since a database.
func (b *Block) deriveReverseZones(before *zonedb.DB, news []publish.News, filled []*zonedb.Policy) {
	if b.reverse.zones == nil {
		return
	}
	filling := b.countEmptyFeeds(news, filled)
	steps, ok := b.follow(before, news)
	if !ok {
		steps = b.rebuild()
	}
	for z, step := range steps {
		if step.To != nil && step.To.Worn() {
			step.To = step.To.Fold()
		}
		next := life.Offer{Step: step}
		if writtenAt(b.latest, z.apex.Name) != nil {
			next.Kind = life.WithFixedSerial
		}
		b.offer(z.derivedZone, next)
	}
	if filling != nil {
		go b.noteOnceServed(filling)
	}
}

// countEmptyFeeds tells the block in which networks no name may be denied, as some forward zone has no data.
// It returns the entries whose zones have got data, or have gone. Those count until their reverse zones show that.
func (b *Block) countEmptyFeeds(news []publish.News, filled []*zonedb.Policy) (filling []*zonedb.Entry) {
	counts, hasChanged := b.reverse.emptyFeeds, filled != nil
	for _, policy := range filled {
		counts[policy]--
	}
	for _, n := range news {
		if isEmptyFeed(n.Next) {
			counts[n.Next.Policy]++
			hasChanged = true
		}
		if isEmptyFeed(n.Old) {
			filling = append(filling, n.Old)
		}
	}
	if hasChanged {
		var networks []netip.Prefix
		for policy, count := range counts {
			if count > 0 {
				networks = append(networks, policy.Reverse...)
			}
		}
		b.Published.SetUnknownNetworks(networks)
	}
	return filling
}

// noteOnceServed waits for the reverse zones of feeds that were empty, and then has their networks count as known.
func (b *Block) noteOnceServed(filling []*zonedb.Entry) {
	for _, e := range filling {
		b.await(b.Roster.Context, b.zonesFedBy(&b.Stanzas[e.Policy.Number].Policy))
		b.enqueue(func(next *batch) { next.filled = append(next.filled, e.Policy) })
	}
}

func feedOf(db *zonedb.DB, e *zonedb.Entry) reverse.Feed {
	serves := func(name dnsname.Name) bool { return answererOf(db, name) == e }
	return reverse.Feed{Zone: e.Zone, Networks: e.Policy.Reverse, Serves: serves}
}

func answererOf(db *zonedb.DB, name dnsname.Name) *zonedb.Entry {
	e, _ := db.Answerer(wire.Question{Name: name, Type: dns.TypeA, Class: dns.ClassINET})
	return e
}

func writtenAt(db *zonedb.DB, origin dnsname.Name) *zone.Zone {
	if e := db.At(origin); e != nil {
		return e.Zone
	}
	return nil
}

func (r *reverseZone) add(feed *zonedb.Entry) {
	r.serials += feed.Zone.Serial()
	if r.first == nil || feed.Compare(r.first) <= 0 {
		r.first = feed
	}
}

func (r *reverseZone) head(db *zonedb.DB) []record.Record {
	switch model := writtenAt(db, r.apex.Name); {
	case r.first == nil:
		return nil
	case model != nil:
		return r.apex.Head(model, model.Serial())
	}
	return r.apex.Head(r.first.Zone, r.serials)
}

// rebuild reads all feeds, and returns a step for each zone.
func (b *Block) rebuild() map[*reverseZone]zone.Step {
	d, db := &b.reverse, b.latest
	d.isBuilt, d.records = true, 0
	for _, z := range d.zones {
		z.first, z.serials = nil, 0
	}
	var feeds []reverse.Feed
	for _, e := range slices.SortedFunc(db.Entries(), (*zonedb.Entry).Compare) {
		if !isFeed(e) {
			continue
		}
		feeds, d.records = append(feeds, feedOf(db, e)), d.records+e.Zone.Len()
		for _, z := range b.feeds(e) {
			z.add(e)
		}
	}
	apexes, heads := make([]*reverse.Apex, len(d.zones)), make([][]record.Record, len(d.zones))
	for i, z := range d.zones {
		apexes[i], heads[i] = z.apex, z.head(db)
	}
	steps := map[*reverseZone]zone.Step{}
	for i, built := range reverse.Build(apexes, heads, feeds, b.warnOf) {
		steps[d.zones[i]] = zone.Step{To: built}
	}
	return steps
}

// warnOf is for an address that has more names than a reply can hold.
func (b *Block) warnOf(p zone.Problem) {
	if p.Fatal && !b.reverse.warned[p.Text] {
		b.reverse.warned[p.Text] = true
		b.Roster.Log.Warning("reverse: " + p.Text + ", so clients get a truncated reply")
	}
}
