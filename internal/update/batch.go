package update

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// Limits bound what updates may add to a zone.
type Limits struct{ Records, Bytes int }

// DefaultLimits keep a key's holder from filling the memory.
var DefaultLimits = Limits{Records: 1_000_000, Bytes: 256 << 20}

// Batch applies requests one after another to a draft, which then makes a single change to the zone.
type Batch struct {
	zone  *zone.Zone
	edits *Edits
	room  Limits
	// names has the draft of each name that has changed, by its key, and order has those keys.
	names map[string]draft
	order []string
}

type draft struct {
	name        dnsname.Name
	sets, aside []set
	// additions are those that the batch has made.
	additions []addition
}

// addition is a record, with the name of the key that has added it.
type addition struct {
	record.Record
	key string
}

// NewBatch starts from a zone, and the edits that it has.
func NewBatch(z *zone.Zone, edits *Edits, limits Limits) *Batch {
	return &Batch{zone: z, edits: edits, room: Limits{limits.Records - edits.added.Records, limits.Bytes - edits.added.Bytes}, names: map[string]draft{}}
}

func (b *Batch) draftOf(name dnsname.Name) draft {
	if d, changed := b.names[name.Key()]; changed {
		return d
	}
	d := draft{name: name, sets: dataSets(b.zone.Find(name))}
	for _, e := range b.edits.at(name) {
		if e.aside != nil {
			d.aside = append(d.aside, set{rtype: e.rtype, data: e.aside})
		}
	}
	return d
}

// Add is RFC 2136 3.2 and 3.4.2 for one request, all or nothing.
func (b *Batch) Add(request *Request) (outcome Outcome, failure *Failure) {
	if failure := b.checkPrerequisites(request.Prerequisites); failure != nil {
		return Outcome{}, failure
	}
	origin, drafts := b.zone.Origin(), map[string]draft{}
	var order []string
	for _, change := range request.Changes {
		key := change.Owner.Key()
		d, touched := drafts[key]
		if !touched {
			d, order = b.draftOf(change.Owner), append(order, key)
		}
		isApex, isMade := len(change.Owner) == len(origin), false
		if why := d.whyIgnored(change, isApex); why != "" && request.IsStrict {
			return Outcome{}, failAt(dns.RcodeRefused, change, "cannot be changed so, as "+why+d.cureFor(change))
		} else if why != "" {
			outcome.Ignored = append(outcome.Ignored, judged{change, why})
		} else if d, isMade = d.after(change, isApex); isMade {
			outcome.Made = append(outcome.Made, judged{Record: change})
			if change.Class == dns.ClassINET {
				d.additions = append(d.additions, addition{change, request.Key})
			}
		}
		drafts[key] = d
	}
	room, served := b.room, false
	// differing has the sets that end up changed, and their names under the type ANY.
	differing := map[setID]bool{}
	order = slices.DeleteFunc(order, func(key string) bool {
		d, old := drafts[key], b.draftOf(drafts[key].name)
		failure = cmp.Or(failure, d.checkSizes(old))
		before, after := old.size(), d.size()
		room = Limits{room.Records - after.Records + before.Records, room.Bytes - after.Bytes + before.Bytes}
		types := differingTypes(old.sets, d.sets)
		served = served || types != nil
		for _, rtype := range append(types, differingTypes(old.aside, d.aside)...) {
			differing[setID{key, rtype}], differing[setID{key, dns.TypeANY}] = true, true
		}
		return !differing[setID{key, dns.TypeANY}]
	})
	if room.Records < min(0, b.room.Records) || room.Bytes < min(0, b.room.Bytes) {
		failure = Fail(dns.RcodeRefused, "updates have added as much to the zone as they may; remove some, or move them into the file")
	}
	if failure != nil {
		return Outcome{}, failure
	}
	serial := b.serial()
	for _, key := range order {
		d := drafts[key]
		outcome.Difference = appendDifference(outcome.Difference, d.name, overlookingSerial(b.draftOf(d.name).sets, d.sets), d.sets)
		b.keep(key, d)
	}
	b.room = room
	if served && b.serial() == serial { // RFC 2136 3.6
		b.setSerial(record.RisenSerial(serial, time.Now()))
	}
	outcome.Made = slices.DeleteFunc(outcome.Made, func(c judged) bool { return !differing[setID{c.Owner.Key(), c.Type}] })
	return outcome, nil
}

// overlookingSerial gives the sets the SOA of the next ones, if those have only raised its serial.
func overlookingSerial(sets, next []set) []set {
	old, soa := find(sets, dns.TypeSOA), find(next, dns.TypeSOA)
	if soa.data != nil && old.ttl == soa.ttl && soaOf(old).IsSameSOA(soaOf(soa)) {
		return with(sets, soa)
	}
	return sets
}

// setID is a name's key and a type.
type setID struct {
	key   string
	rtype uint16
}

// Forget gives a name the records of the zone's file again. It returns the edits that this drops, or nil if there are none.
func (b *Batch) Forget(file *zone.Zone, name dnsname.Name) (*Listing, zone.Difference) {
	served, serial := b.draftOf(name), b.serial()
	edits := slices.DeleteFunc(b.editsOf(served), edit.isEmpty)
	if len(edits) == 0 {
		return nil, zone.Difference{}
	}
	dropped := new(Listing)
	dropped.add(name, edits, serial)
	written := draft{name: name}
	if node := file.Find(name); len(dataSets(node)) > 0 {
		written.name = node.Name()
		for _, s := range dataSets(node) {
			written.sets = append(written.sets, s.withSerial(serial))
		}
	}
	b.keep(name.Key(), written)
	if differingTypes(served.sets, written.sets) != nil {
		b.setSerial(record.RisenSerial(serial, time.Now()))
	}
	return dropped, appendDifference(zone.Difference{}, written.name, served.sets, written.sets)
}

func (b *Batch) setSerial(serial uint32) {
	apex := b.draftOf(b.zone.Origin())
	apex.sets = with(apex.sets, find(apex.sets, dns.TypeSOA).withSerial(serial))
	b.keep(apex.name.Key(), apex)
}

func (b *Batch) keep(key string, d draft) {
	if _, known := b.names[key]; !known {
		b.order = append(b.order, key)
	}
	b.names[key] = d
}

func (b *Batch) serial() uint32 {
	if apex, changed := b.names[b.zone.Origin().Key()]; changed {
		return soaOf(find(apex.sets, dns.TypeSOA)).SOA().Serial
	}
	return b.zone.Serial()
}

// differingTypes returns nil if the sets are the same.
func differingTypes(a, b []set) (types []uint16) {
	for _, rtype := range typesOf(slices.Concat(a, b), nil) {
		if from, to := find(a, rtype), find(b, rtype); from.ttl != to.ttl || !sameData(rtype, from.data, to.data) {
			types = append(types, rtype)
		}
	}
	return types
}

func (d draft) size() (size Limits) {
	for _, s := range d.sets {
		size.count(d.name, s.data, 1)
	}
	return size
}

func (l *Limits) count(owner dnsname.Name, data [][]byte, sign int) {
	for _, one := range data {
		l.Records, l.Bytes = l.Records+sign, l.Bytes+sign*(len(owner)+record.FixedLen+len(one))
	}
}

// checkSizes holds the sets that have grown to the limit of a file's.
func (d draft) checkSizes(old draft) *Failure {
	const surelyFits = 32 << 10
	for _, s := range d.sets {
		var size Limits
		if size.count(d.name, s.data, 1); size.Bytes < surelyFits || without(s.rtype, s.data, find(old.sets, s.rtype).data) == nil {
			continue
		}
		whole := record.Set{Owner: d.name, Type: s.rtype, Class: dns.ClassINET}
		for _, data := range s.data {
			whole.Packed = record.AppendPacked(whole.Packed, data)
		}
		if !zone.FitsAMessage(whole) {
			return failAt(dns.RcodeRefused, whole.First(), "would be too large for a message")
		}
	}
	return nil
}

// checkPrerequisites is RFC 2136 3.2.
func (b *Batch) checkPrerequisites(prerequisites []record.Record) *Failure {
	var wanted []record.Record
	values := map[string][][]byte{}
	for _, r := range prerequisites {
		switch isPlain := r.Class == dns.ClassINET; {
		case r.TTL != 0:
			return failAt(dns.RcodeFormatError, r, "is a prerequisite with a TTL")
		case !r.Owner.Within(b.zone.Origin()):
			return failAt(dns.RcodeNotZone, r, "is outside the zone")
		case isPlain && r.Check() == nil:
			key := string(r.Owner.AppendKey(nil, r.Type))
			if values[key] == nil {
				wanted = append(wanted, r)
			}
			values[key] = append(values[key], r.Data)
			continue
		case r.Class != dns.ClassANY && r.Class != dns.ClassNONE:
			return failAt(dns.RcodeFormatError, r, "is none of the prerequisites of RFC 2136 2.4")
		}
		sets := b.draftOf(r.Owner).sets
		exists, ifAbsent, ifPresent := len(sets) > 0, dns.RcodeNameError, dns.RcodeYXDomain
		if r.Type != dns.TypeANY {
			exists, ifAbsent, ifPresent = find(sets, r.Type).data != nil, dns.RcodeNXRrset, dns.RcodeYXRrset
		}
		if r.Class == dns.ClassANY && !exists {
			return failAt(ifAbsent, r, "does not exist")
		} else if r.Class == dns.ClassNONE && exists {
			return failAt(ifPresent, r, "exists")
		}
	}
	for _, r := range wanted {
		held, data := find(b.draftOf(r.Owner).sets, r.Type).data, values[string(r.Owner.AppendKey(nil, r.Type))]
		if without(r.Type, held, data) != nil || without(r.Type, data, held) != nil {
			return failAt(dns.RcodeNXRrset, r, "has other records")
		}
	}
	return nil
}

func isVital(rtype uint16, isApex bool) bool {
	return isApex && (rtype == dns.TypeSOA || rtype == dns.TypeNS)
}

// whyIgnored returns "" unless RFC 2136 3.4.2 has the change passed over, of which the client hears nothing.
func (d draft) whyIgnored(change record.Record, isApex bool) string {
	held := find(d.sets, change.Type)
	if record.IsAddress(change.Type) && find(d.sets, record.TypeALIAS).data != nil && find(d.aside, change.Type).data == nil {
		return onlyTargetsAddresses
	}
	if change.Class != dns.ClassINET {
		isTheSet := change.Class == dns.ClassANY && find(d.aside, change.Type).data == nil // what is aside can still go
		isTheLast := change.Class == dns.ClassNONE && len(held.data) == 1 && inZone(change).HasData(held.data[0])
		if (isTheSet || isTheLast) && isVital(change.Type, isApex) {
			return "the zone must keep its SOA and an NS record"
		}
		return ""
	}
	for _, s := range d.sets {
		if why := whyExcluded(s.rtype, change.Type); why != "" {
			return why
		}
	}
	switch {
	case change.Type == dns.TypeSOA && !isApex:
		return "an SOA belongs at the apex"
	case change.Type == dns.TypeSOA && !record.SerialAfter(change.SOA().Serial, soaOf(held).SOA().Serial):
		return "its serial is not above the zone's"
	case (change.Type == dns.TypeNS || change.Type == dns.TypeDNAME) && change.Owner.IsWildcard():
		return "a wildcard cannot have that type" // RFC 4592 4.2 and 4.4
	}
	return ""
}

// cureFor ends the sentence about an addition that is ignored, or is empty.
func (d draft) cureFor(change record.Record) string {
	switch soa := find(d.sets, dns.TypeSOA); {
	case change.Class != dns.ClassINET:
	case change.Type == dns.TypeSOA && soa.data != nil:
		return fmt.Sprintf(", which is %d", soaOf(soa).SOA().Serial)
	case slices.ContainsFunc(d.sets, func(s set) bool { return areALIASAndAddress(s.rtype, change.Type) }):
		return "; " + swapBySet
	case soa.data == nil && slices.ContainsFunc(d.sets, func(s set) bool { return excludes(s.rtype, change.Type) }):
		return "; first delete what the name has"
	}
	return ""
}

// after makes a change that is not ignored, and reports whether that does anything.
// A removal also takes what was kept aside.
func (d draft) after(change record.Record, isApex bool) (_ draft, isMade bool) {
	switch held := find(d.sets, change.Type); change.Class {
	case dns.ClassANY:
		named := func(s set) bool { return change.Type == dns.TypeANY || s.rtype == change.Type }
		before := len(d.sets) + len(d.aside)
		d.sets = slices.DeleteFunc(slices.Clone(d.sets), func(s set) bool { return named(s) && !isVital(s.rtype, isApex) })
		d.aside = slices.DeleteFunc(slices.Clone(d.aside), named)
		return d, len(d.sets)+len(d.aside) < before
	case dns.ClassNONE:
		gone, aside := [][]byte{change.Data}, find(d.aside, change.Type)
		before := len(held.data) + len(aside.data)
		held.data, aside.data = without(change.Type, held.data, gone), without(change.Type, aside.data, gone)
		d.sets, d.aside = with(d.sets, held), with(d.aside, aside)
		return d, len(held.data)+len(aside.data) < before
	default:
		if len(d.sets) == 0 {
			d.name = change.Owner
		}
		kept := slices.DeleteFunc(slices.Clone(held.data), func(data []byte) bool { return replaces(change, data) })
		d.sets = with(d.sets, set{change.Type, change.TTL, append(kept, change.Data)})
		return d, held.ttl != change.TTL || len(held.data) != len(kept)+1 || !slices.ContainsFunc(held.data, change.HasData)
	}
}

func replaces(r record.Record, data []byte) bool {
	const addressAndProtocol = 5
	return record.IsSingleton(r.Type) || r.HasData(data) || r.Type == record.TypeWKS && bytes.HasPrefix(data, r.Data[:addressAndProtocol])
}

// Change is what a batch comes to.
type Change struct {
	// Removed and Added are for the zone. Both are empty unless Added has a new SOA.
	Removed, Added []record.Record
	// Edits are the new state of each name that was touched, to be stored and then applied.
	Edits []byte
}

// Finish changes neither the zone nor its edits.
func (b *Batch) Finish() Change {
	var diff difference
	var edited []byte
	for _, key := range b.order {
		d := b.names[key]
		before, old := dataSets(b.zone.Find(d.name)), b.edits.at(d.name)
		for _, rtype := range typesOf(slices.Concat(before, d.sets), nil) {
			diff.note(d.name, find(before, rtype), find(d.sets, rtype))
		}
		if encoded := appendName(nil, d.name, b.editsOf(d)); !bytes.Equal(encoded, appendName(nil, d.name, old)) {
			edited = append(edited, encoded...)
		}
	}
	return Change{diff.removed, diff.added, edited}
}

// editsOf returns how a draft differs from the file. Some of the edits may be empty.
func (b *Batch) editsOf(d draft) (edits []edit) {
	before, old := dataSets(b.zone.Find(d.name)), b.edits.at(d.name)
	for _, rtype := range typesOf(slices.Concat(before, d.sets, d.aside), old) {
		from, to := find(before, rtype), find(d.sets, rtype)
		e := editOf(old, rtype).after(from.withSerial(0), to.withSerial(0), find(d.aside, rtype).data)
		for _, a := range d.additions {
			if a.Type == rtype {
				e.credit(editedData(a.Record), a.key)
			}
		}
		edits = append(edits, e)
	}
	return edits
}

func typesOf(sets []set, edits []edit) (types []uint16) {
	for _, s := range sets {
		types = append(types, s.rtype)
	}
	for _, e := range edits {
		types = append(types, e.rtype)
	}
	slices.Sort(types)
	return slices.Compact(types)
}
