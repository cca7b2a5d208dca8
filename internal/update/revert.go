package update

import (
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// Revert returns what takes some changes back from a zone. They are given newest first.
// isExact is false if the zone is not as they have left it, so that it must have had others.
func Revert(z *zone.Zone, changes []zone.Difference) (d zone.Difference, isExact bool) {
	r := reversal{zone: z, sets: map[string][]set{}, isExact: true}
	for _, change := range changes {
		for _, added := range change.Added {
			r.put(added, false)
		}
		for _, removed := range change.Removed {
			r.put(removed, true)
		}
	}
	for _, name := range r.names {
		served, next := dataSets(z.Find(name)), r.sets[name.Key()]
		if soa := find(next, dns.TypeSOA); soa.data != nil {
			next = with(next, soa.withSerial(record.RisenSerial(z.Serial(), time.Now())))
		}
		d = appendDifference(d, name, overlookingSerial(served, next), next)
	}
	return d, r.isExact
}

// reversal has the sets of the names that it has touched, by their keys. An SOA has the serial zero.
type reversal struct {
	zone    *zone.Zone
	names   []dnsname.Name
	sets    map[string][]set
	isExact bool
}

// put has a record be there, with its TTL, or not be there.
func (r *reversal) put(one record.Record, isThere bool) {
	key := one.Owner.Key()
	sets, isTouched := r.sets[key]
	if !isTouched {
		r.names = append(r.names, one.Owner)
		for _, s := range dataSets(r.zone.Find(one.Owner)) {
			sets = append(sets, s.withSerial(0))
		}
	}
	one.Data = editedData(one)
	s := find(sets, one.Type)
	others := slices.DeleteFunc(slices.Clone(s.data), one.HasData)
	wasThere := len(others) < len(s.data)
	r.isExact = r.isExact && wasThere != isThere && (s.data == nil || s.ttl == one.TTL)
	switch {
	case !isThere:
		s.data = others
	case record.IsSingleton(one.Type):
		s.ttl, s.data = one.TTL, [][]byte{one.Data}
	default:
		s.ttl, s.data = one.TTL, slices.Concat(others, [][]byte{one.Data})
	}
	r.sets[key] = with(sets, s)
}
