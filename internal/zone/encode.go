package zone

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
)

// pairwiseLimit is the largest set in which comparing all pairs beats a map.
const pairwiseLimit = 16

func (b *Builder) startNode(name dnsname.Name) []byte {
	b.node = append(append(b.node[:0], 0, byte(len(name)), 0, 0, 0, 0), name...)
	return b.node
}

// encode checks the staged group as the records of name, and returns them as a stored node.
func (b *Builder) encode(name dnsname.Name) []byte {
	records := b.group.records
	if !inOrder(records) {
		slices.SortFunc(records, func(x, y staged) int { return cmp.Or(cmp.Compare(x.set, y.set), cmp.Compare(x.start, y.start)) })
	}
	head := len(b.startNode(name))
	var alias, other *staged
	hashed, plain := false, false
	for types := 1; len(records) > 0; types++ {
		first, count := &records[0], 1
		for count < len(records) && records[count].set == first.set {
			count++
		}
		b.encodeSet(name, records[:count])
		records = records[count:]
		if types == bindTypesPerName+1 {
			b.report(Problem{At: first.at, Text: tooManyTypes(name)})
		}

		switch rtype := first.rtype(); {
		case rtype == dns.TypeNS && len(name) != len(b.zone.origin):
			b.node[0] |= flagCut
		case rtype == dns.TypeDNAME:
			b.node[0] |= flagDNAME
		case rtype == record.TypeALIAS:
			b.zone.hasHadALIAS = true
		}
		switch first.rtype() {
		case dns.TypeNSEC3:
			hashed = true
		case dns.TypeRRSIG:
		case dns.TypeNSEC, dns.TypeKEY: // RFC 4035 2.5 allows these beside a CNAME
			plain = true
		case dns.TypeCNAME:
			alias, plain = first, true
		default:
			other, plain = first, true
		}
	}
	if hashed && !plain {
		b.node[0] |= flagHashed
	}
	if alias != nil && other != nil && b.zone.dialect != RFC882 {
		cure := "remove one of them"
		if name.Equal(b.zone.origin) {
			cure = "the top of a zone cannot be one; put the target's addresses in its place, or an ALIAS record"
		}
		b.fail(max(alias.at, other.at), fmt.Sprintf("%s has a CNAME beside other data (%s); an alias must stand alone, so %s",
			name, record.TypeString(other.rtype()), cure))
	}
	if b.node[0]&flagCut != 0 {
		b.warnOfHiddenSets(name)
	}
	binary.BigEndian.PutUint32(b.node[2:], uint32(len(b.node)-head))
	return b.node
}

func inOrder(records []staged) bool {
	for i := 1; i < len(records); i++ {
		if records[i].set < records[i-1].set {
			return false
		}
	}
	return true
}

func belongsAtACut(rtype uint16) bool {
	return rtype == dns.TypeNS || rtype == dns.TypeDS || rtype == dns.TypeNSEC || rtype == dns.TypeRRSIG || rtype == dns.TypeKEY
}

// warnOfHiddenSets is for the records beside a delegation.
func (b *Builder) warnOfHiddenSets(name dnsname.Name) {
	if !slices.ContainsFunc(b.group.records, func(entry staged) bool { return !belongsAtACut(entry.rtype()) }) {
		return
	}
	isGlue := slices.ContainsFunc(b.group.records, func(entry staged) bool {
		return entry.rtype() == dns.TypeNS && name.Equal(b.group.data[entry.start:entry.end])
	})
	for server := range b.zone.Find(b.zone.origin).Set(dns.TypeNS).Records() {
		isGlue = isGlue || name.Equal(server.Data)
	}
	wasCut := b.zone.Find(name).IsCut()
	for i, entry := range b.group.records {
		switch rtype := entry.rtype(); {
		case belongsAtACut(rtype) || rtype == dns.TypeCNAME:
		case isGlue && record.IsAddress(rtype), i > 0 && b.group.records[i-1].set == entry.set, wasCut && entry.stored:
		default:
			b.report(Problem{At: entry.at, Text: fmt.Sprintf("the %s records of %s are never served, as the name is delegated; they belong in that zone", record.TypeString(rtype), name)})
		}
	}
}

func (b *Builder) encodeSet(name dnsname.Name, records []staged) {
	head, rtype, ttl := len(b.node), records[0].rtype(), records[0].ttl
	b.node = binary.BigEndian.AppendUint64(b.node, uint64(rtype)<<48)
	room := dns.MaxMsgSize - wire.HeaderLen - len(name) - wire.QuestionFixedLen - wire.OPTLen
	var overflowAt Position
	var seen map[string]struct{}
	if len(records) > pairwiseLimit {
		seen = make(map[string]struct{})
	}
	uneven, policies, count := false, 0, 0
	for i := range records {
		entry := &records[i]
		data := b.group.data[entry.start:entry.end]
		if entry.ttl != ttl && !uneven {
			uneven = true
			b.report(Problem{At: entry.at, Text: fmt.Sprintf("the %s records of %s have unequal TTLs (%d and %d); the lowest is used for all",
				record.TypeString(rtype), name, ttl, entry.ttl), Retimed: true})
		}
		ttl = min(ttl, entry.ttl)
		if len(records) > 1 && b.repeats(b.group.record(*entry, b.zone.class), records[:i], seen) {
			continue
		}
		if i > 0 && record.IsSingleton(rtype) {
			b.fail(entry.at, fmt.Sprintf("%s has two different %s records; keep one", name, record.TypeString(rtype)))
			continue
		}
		if rtype == dns.TypeTXT && (record.Record{Data: data}).IsSPF() {
			if policies++; policies > 1 && !entry.stored {
				b.report(Problem{At: entry.at, Text: fmt.Sprintf("%s has more than one SPF policy, so mail servers take none (RFC 7208 4.5); merge them", name)})
			}
		}
		const compressedOwnerLen = 2
		if room >= 0 {
			room, overflowAt = room-compressedOwnerLen-record.FixedLen-len(data), entry.at
		}
		if len(data) > dns.MaxMsgSize {
			b.fail(entry.at, tooLarge(name, rtype))
			b.node = b.node[:head]
			return
		}
		b.node = record.AppendPacked(b.node, data)
		b.zone.records++
		count++
		if count == bindRecordsPerType+1 {
			b.report(Problem{At: entry.at, Text: tooManyRecords(name, rtype)})
		}
	}
	packed := b.node[head+setHeadLen:]
	if room < 0 && !FitsAMessage(record.Set{Owner: name, Packed: packed, Type: rtype, Class: b.zone.class}) {
		b.report(Problem{At: overflowAt, Text: tooLarge(name, rtype), Fatal: true, Kept: true})
	}
	binary.BigEndian.PutUint32(b.node[head+2:], ttl)
	binary.BigEndian.PutUint16(b.node[head+6:], uint16(min(len(packed), longSet)))
	if len(packed) >= longSet {
		b.node = slices.Insert(b.node, head+setHeadLen, binary.BigEndian.AppendUint32(nil, uint32(len(packed)))...)
	}
}

func tooLarge(name dnsname.Name, rtype uint16) string {
	return fmt.Sprintf("the %s data of %s is too large for a message of 65,535 bytes", record.TypeString(rtype), name)
}

// FitsAMessage reports whether a reply can hold the set.
func FitsAMessage(set record.Set) bool {
	var w wire.Writer
	w.Reset(nil, dns.MaxMsgSize-wire.OPTLen)
	return w.Question(wire.Question{Name: set.Owner}) && w.Set(wire.Answer, set)
}

// repeats reports whether r is among the earlier records, which seen holds for a large set.
func (b *Builder) repeats(r record.Record, earlier []staged, seen map[string]struct{}) bool {
	if seen == nil {
		return slices.ContainsFunc(earlier, func(e staged) bool { return r.HasData(b.group.data[e.start:e.end]) })
	}
	key := string(r.AppendIdentity(nil))
	_, found := seen[key]
	seen[key] = struct{}{}
	return found
}
