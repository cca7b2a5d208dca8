// Package plan works out what deploying zone files would do: where each file goes, how it changes its zone, and which
// faults come and go with that. It changes nothing.
package plan

import (
	"bytes"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// Serving is what the server does to a zone beside serving it.
type Serving struct{ Signs, ChoosesSerial bool }

// Compare tells how one version of a zone differs from another, without the ID. One of them may be nil.
func Compare(before, after *zone.Zone, serving Serving) *control.Change {
	removed, added := lacking(before, after, serving), lacking(after, before, serving)
	c := &control.Change{Removed: control.RecordsOf(removed), Added: control.RecordsOf(added)}
	if after != nil && !serving.ChoosesSerial {
		c.SerialAfter = new(after.Serial())
	}
	if before == nil {
		c.Result = control.Added
		return c
	}
	c.SerialBefore, c.CacheTime = new(before.Serial()), cacheTime(before, removed, added)
	if after == nil {
		c.Result = control.Removed
		return c
	}
	signatures := func(z *zone.Zone) []byte { return z.Apex().Signatures(dns.TypeSOA).Packed }
	c.IsSignedAnew = !serving.Signs && !bytes.Equal(signatures(before), signatures(after))
	c.Result = control.Unchanged
	if removed != nil || added != nil || c.IsSignedAnew || c.SerialAfter != nil && after.Serial() != before.Serial() {
		c.Result = control.Changed
		c.IsSerialStale = !serving.ChoosesSerial && !record.SerialAfter(after.Serial(), before.Serial())
	}
	return c
}

// lacking returns the records of z that other lacks, or has with another TTL, in canonical order.
func lacking(z, other *zone.Zone, serving Serving) (records []record.Record) {
	if z == nil {
		return nil
	}
	for node := range z.Nodes() {
		var twin zone.Node
		if other != nil {
			twin = other.Find(node.Name())
		}
		for set := range node.Sets() {
			if serving.isListed(set.Type, len(node.Name()) == len(z.Origin())) {
				records = appendLacking(records, node.WrittenSet(set.Type), twin.WrittenSet(set.Type))
			}
		}
	}
	slices.SortStableFunc(records, func(a, b record.Record) int { return dnsname.Compare(a.Owner, b.Owner) })
	return records
}

// isListed is false for signatures and proofs, and for the keys too where they are the server's own.
func (s Serving) isListed(rtype uint16, isApex bool) bool {
	return !record.IsSignersOwn(rtype, isApex && s.Signs)
}

func appendLacking(records []record.Record, set, twin record.Set) []record.Record {
	if set.TTL == twin.TTL && bytes.Equal(set.Packed, twin.Packed) {
		return records
	}
	isInTwin := map[string]bool{}
	for r := range twin.Records() {
		isInTwin[withoutSerial(r)] = true
	}
	for r := range set.Records() {
		if set.TTL != twin.TTL || !isInTwin[withoutSerial(r)] {
			records = append(records, r)
		}
	}
	return records
}

func withoutSerial(r record.Record) string {
	if r.Type == dns.TypeSOA {
		r = r.WithSerial(0)
	}
	return string(r.Data)
}

// cacheTime is the longest TTL of what is removed, and of what has been answered in the place of what is added.
func cacheTime(before *zone.Zone, removed, added []record.Record) (seconds uint32) {
	for _, r := range removed {
		seconds = max(seconds, r.TTL)
	}
	for _, r := range added {
		seconds = max(seconds, ttlOfAnswer(before, r.Owner, r.Type))
	}
	return seconds
}

func ttlOfAnswer(z *zone.Zone, name dnsname.Name, rtype uint16) uint32 {
	node, outcome := z.Descend(name)
	switch outcome {
	case zone.Delegated:
		return max(node.Set(dns.TypeNS).TTL, z.Find(name).Set(rtype).TTL)
	case zone.Redirected:
		return node.Set(dns.TypeDNAME).TTL
	case zone.Missing:
		node = z.Wildcard(name, node)
	}
	if set := node.Set(rtype); !set.Empty() {
		return set.TTL
	}
	ttl := min(z.SOA().TTL, z.SOA().First().SOA().Minimum) // that of a denial (RFC 2308 5)
	if outcome == zone.Missing {                           // the new name ends all answers of a wildcard
		for set := range node.Sets() {
			ttl = max(ttl, set.TTL)
		}
	}
	return ttl
}
