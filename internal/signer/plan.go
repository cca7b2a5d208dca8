package signer

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/zone"
)

// parentDelay is taken as the time that a parent needs to publish a new DS, and for the old one to leave the caches.
const parentDelay = 24 * time.Hour

// Plan is what each key does at one moment.
type Plan struct {
	published, forParent []*Key
	// keySigners sign the DNSKEY, CDS and CDNSKEY sets, and zoneSigners all others.
	keySigners, zoneSigners []*Key
	// Remarks tell where the keys' times were not followed.
	Remarks []string
}

func reached(t, now time.Time) bool { return !t.IsZero() && !now.Before(t) }

func (k *Key) isActive(now time.Time) bool {
	return reached(k.activate, now) && !reached(k.inactive, now) && !reached(k.remove, now)
}

// end is when the key stops signing, or zero for never.
func (k *Key) end() time.Time {
	if k.inactive.IsZero() || reached(k.remove, k.inactive) {
		return k.remove
	}
	return k.inactive
}

func those(keys []*Key, holds func(*Key) bool) (chosen []*Key) {
	for _, k := range keys {
		if holds(k) {
			chosen = append(chosen, k)
		}
	}
	return chosen
}

// standIn returns the key that stopped signing last or, if none has begun, the first that will.
func standIn(keys []*Key, now time.Time) *Key {
	if former := those(keys, func(k *Key) bool { return reached(k.activate, now) }); former != nil {
		return slices.MaxFunc(former, func(a, b *Key) int { return a.end().Compare(b.end()) })
	}
	if due := those(keys, func(k *Key) bool { return !k.activate.IsZero() }); due != nil {
		keys = due
	}
	return slices.MinFunc(keys, func(a, b *Key) int { return a.activate.Compare(b.activate) })
}

// PlanAt follows the times of one key or more, but for where that would leave the zone without a signature that it needs.
func PlanAt(keys []*Key, now time.Time) (p Plan) {
	active := those(keys, func(k *Key) bool { return k.isActive(now) })
	p.published = those(keys, func(k *Key) bool { return reached(k.publish, now) && !reached(k.remove, now) })
	keep := func(k *Key, why string) {
		if active = append(active, k); !slices.Contains(p.published, k) {
			p.published = append(p.published, k)
		}
		p.Remarks = append(p.Remarks, fmt.Sprintf("%s signs although its times say otherwise, as %s", k.Name, why))
	}
	// The parent's DS is for a KSK, if there is one.
	if entries := those(keys, (*Key).isKSK); entries != nil && !slices.ContainsFunc(active, (*Key).isKSK) && (active == nil || reached(standIn(entries, now).activate, now)) {
		keep(standIn(entries, now), "no other KSK is active")
	}
	if active == nil {
		keep(standIn(keys, now), "no other key is active")
	}
	for _, algorithm := range algorithmsOf(p.published) {
		isOf := func(k *Key) bool { return k.public.Algorithm == algorithm }
		if !slices.ContainsFunc(active, isOf) { // RFC 4035 2.2
			keep(standIn(those(p.published, isOf), now), "its algorithm is published")
		}
		all := those(active, isOf)
		ksks, zsks := those(all, (*Key).isKSK), those(all, func(k *Key) bool { return !k.isKSK() })
		isCached := func(k *Key) bool { return reached(k.publish.Add(k.ttl()), now) }
		switch {
		case ksks == nil || zsks == nil:
			ksks, zsks = all, all
		case !slices.ContainsFunc(zsks, isCached) && slices.ContainsFunc(ksks, isCached): // as when a lone key gets its first ZSK
			zsks = all
		}
		p.keySigners, p.zoneSigners = append(p.keySigners, ksks...), append(p.zoneSigners, zsks...)
	}
	p.forParent = forParent(p.keySigners, now)
	return p
}

func algorithmsOf(keys []*Key) (algorithms []uint8) {
	for _, k := range keys {
		algorithms = append(algorithms, k.public.Algorithm)
	}
	slices.Sort(algorithms)
	return slices.Compact(algorithms)
}

// forParent picks the keys for CDS (RFC 7344): by their Sync times if they have those, and otherwise
// once all caches know them, and until a successor is ready. Each choice is made only if it leaves a key.
func forParent(keys []*Key, now time.Time) []*Key {
	for _, isFit := range []func(*Key) bool{
		(*Key).isKSK,
		func(k *Key) bool { return !reached(k.syncDelete, now) },
		func(k *Key) bool { return reached(cmp.Or(k.syncPublish, k.publish.Add(k.ttl())), now) },
		func(k *Key) bool { return k.end().IsZero() || !k.syncDelete.IsZero() },
	} {
		if fit := those(keys, isFit); fit != nil {
			keys = fit
		}
	}
	return keys
}

func (k *Key) ttl() time.Duration { return time.Duration(k.public.Hdr.Ttl) * time.Second }

// Equal reports whether both plans give the same zone.
func (p Plan) Equal(other Plan) bool {
	same := func(a, b []*Key) bool {
		return slices.EqualFunc(a, b, func(x, y *Key) bool { return bytes.Equal(x.data, y.data) && x.ttl() == y.ttl() })
	}
	return same(p.published, other.published) && same(p.forParent, other.forParent) && same(p.keySigners, other.keySigners) && same(p.zoneSigners, other.zoneSigners)
}

func (p Plan) String() string {
	tags := func(keys []*Key) (list []uint16) {
		for _, k := range keys {
			list = append(list, k.tag)
		}
		return list
	}
	return fmt.Sprintf("published %v, signing the keys %v, signing the rest %v, for the parent %v", tags(p.published), tags(p.keySigners), tags(p.zoneSigners), tags(p.forParent))
}

// KeepsAnEntry reports whether the keys have one of those that a parent may point at under the plan.
func (p Plan) KeepsAnEntry(keys []*Key) bool {
	return slices.ContainsFunc(p.keySigners, func(old *Key) bool { return has(keys, old) })
}

// Lost returns the tags of the zone's DNSKEY records that are none of keys.
func Lost(z *zone.Zone, keys []*Key) (tags []uint16) {
	for r := range z.Apex().Set(dns.TypeDNSKEY).Records() {
		if public, ok := r.RR().(*dns.DNSKEY); ok && !has(keys, &Key{data: r.Data}) {
			tags = append(tags, public.KeyTag())
		}
	}
	return tags
}

func has(keys []*Key, key *Key) bool {
	return slices.ContainsFunc(keys, func(k *Key) bool { return bytes.Equal(k.data, key.data) })
}

// CheckSchedule tells what in the keys' times would break validation (RFC 6781 4.1), for a zone with that longest TTL.
func CheckSchedule(keys []*Key, longestTTL time.Duration, now time.Time) (warnings []string) {
	warn := func(k *Key, at time.Time, what string) {
		if now.Before(at) {
			warnings = append(warnings, fmt.Sprintf("%s %s; make that %s or later", k.Name, what, at.UTC().Format(timeLayout)))
		}
	}
	for _, k := range keys {
		end := k.end()
		if end.IsZero() || !k.isActive(end.Add(-time.Second)) {
			continue
		}
		next, last := PlanAt(keys, end), PlanAt(keys, end.Add(-time.Second))
		signsZone, signsKeys := slices.Contains(last.zoneSigners, k), slices.Contains(last.keySigners, k)
		if slices.Contains(next.zoneSigners, k) || slices.Contains(next.keySigners, k) {
			if now.Before(end) && (k.remove.IsZero() || slices.Contains(PlanAt(keys, k.remove).published, k)) {
				warnings = append(warnings, fmt.Sprintf("%s has no successor that is active by %s, and will go on signing", k.Name, end.Format(timeLayout)))
				continue
			}
			end = k.remove // it signs for as long as its algorithm is published
			next = PlanAt(keys, end)
		}
		if end.IsZero() {
			continue
		}
		firstOf := func(successors []*Key, at func(*Key) time.Time) time.Time {
			return at(slices.MinFunc(successors, func(a, b *Key) int { return at(a).Compare(at(b)) }))
		}
		if known := firstOf(next.zoneSigners, func(s *Key) time.Time { return s.publish.Add(k.ttl()) }); signsZone && end.Before(known) {
			warn(k, known, "stops signing before all caches know its successor")
		}
		if trusted := firstOf(next.keySigners, func(s *Key) time.Time { return cmp.Or(s.activate, s.publish).Add(k.ttl() + parentDelay) }); signsKeys && end.Before(trusted) {
			warn(k, trusted, "stops signing before the parent's DS can have changed")
		}
		// Its signatures may go at once if they have had others beside them for long enough.
		doubled := slices.ContainsFunc(next.zoneSigners, func(s *Key) bool { return slices.Contains(PlanAt(keys, k.remove.Add(-longestTTL)).zoneSigners, s) })
		if forgotten := end.Add(longestTTL); signsZone && !k.remove.IsZero() && k.remove.Before(forgotten) && !doubled {
			warn(k, forgotten, "is deleted while caches still hold its signatures")
		}
	}
	return warnings
}
