package signer

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"time"
)

// parentDelay is taken as the least time that a parent needs to publish a new DS, and for the old one to leave the caches.
const parentDelay = 24 * time.Hour

// Plan is what each key does at one moment.
type Plan struct {
	published, forParent []*Key
	// keySigners sign the DNSKEY, CDS and CDNSKEY sets, and zoneSigners all others.
	keySigners, zoneSigners []*Key
	source                  SourceKeys
	// holdsRequests is set while it is too early for a first DS, and isOutOfSync while the keys' times call for no CDS.
	holdsRequests, isOutOfSync bool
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
		if ksks == nil || zsks == nil {
			ksks, zsks = all, all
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

// forParent picks the keys for CDS (RFC 7344): by their Sync times if they have those,
// and otherwise until they are given an end. Each choice is made only if it leaves a key.
func forParent(keys []*Key, now time.Time) []*Key {
	for _, isFit := range []func(*Key) bool{
		(*Key).isKSK,
		func(k *Key) bool { return !reached(k.syncDelete, now) },
		func(k *Key) bool { return k.syncPublish.IsZero() || reached(k.syncPublish, now) },
		func(k *Key) bool { return k.end().IsZero() || !k.syncDelete.IsZero() },
	} {
		if fit := those(keys, isFit); fit != nil {
			keys = fit
		}
	}
	return keys
}

// keyTTL is that of the DNSKEY set: the lowest of the keys that have files.
func (p Plan) keyTTL() uint32 {
	ttl := uint32(math.MaxUint32)
	for _, k := range p.published {
		if k.private != nil {
			ttl = min(ttl, k.public.Hdr.Ttl)
		}
	}
	return ttl
}

func (p Plan) roles() Roles {
	roles := Roles{}
	for role, keys := range map[Role][]*Key{Published: p.published, SignsKeys: p.keySigners, SignsZone: p.zoneSigners, Offered: p.forParent} {
		for _, k := range keys {
			roles[k.id] |= role
		}
	}
	return roles
}

// Equal reports whether both plans give the same zone.
func (p Plan) Equal(other Plan) bool {
	return maps.Equal(p.roles(), other.roles()) && p.keyTTL() == other.keyTTL() && p.source.Equal(&other.source) &&
		p.LeavesCDSOut() == other.LeavesCDSOut() && p.holdsRequests == other.holdsRequests && p.isOutOfSync == other.isOutOfSync
}

// CanSign is false for a plan that has no key to sign with.
func (p Plan) CanSign() bool { return p.keySigners != nil && p.zoneSigners != nil }

// Own returns the published keys that are not another signer's.
func (p Plan) Own() []*Key { return those(p.published, func(k *Key) bool { return !k.isGuest }) }

// Offered returns the keys whose DS the parent should have.
func (p Plan) Offered() []*Key { return p.forParent }

// Publishes reports whether the key is in the DNSKEY set.
func (p Plan) Publishes(k *Key) bool { return has(p.published, k) }

func (p Plan) String() string {
	tags := func(keys []*Key) (list []uint16) {
		for _, k := range keys {
			list = append(list, k.tag)
		}
		return list
	}
	return fmt.Sprintf("published %v, signing the keys %v, signing the rest %v, for the parent %v", tags(p.published), tags(p.keySigners), tags(p.zoneSigners), tags(p.forParent))
}

func has(keys []*Key, key *Key) bool {
	return slices.ContainsFunc(keys, key.Is)
}

// Forecast warns of the keys whose end will not be followed.
func Forecast(keys []*Key, now time.Time) (warnings []string) {
	keys = those(keys, func(k *Key) bool { return k.private != nil })
	for _, k := range keys {
		end := k.end()
		if !now.Before(end) || !k.isActive(end.Add(-time.Second)) {
			continue
		}
		after := end
		if !k.remove.IsZero() {
			after = k.remove
		}
		if PlanAt(keys, after).roles()[k.id]&(SignsKeys|SignsZone) != 0 {
			warnings = append(warnings, fmt.Sprintf("%s has no successor that is active by %s, and will go on signing",
				k.Name, end.Format(timeLayout)))
		}
	}
	return warnings
}

// Warnings tells what in the zone's source does not go with the plan.
func (p Plan) Warnings() (warnings []string) {
	for _, k := range p.published {
		if k.isGuest && !slices.Contains(algorithmsOf(p.zoneSigners), k.Algorithm()) {
			warnings = append(warnings, fmt.Sprintf("the DNSKEY %d from its source has the algorithm %d, with which nothing is signed here; "+
				"strict validators will fail, so sign with that algorithm too (RFC 8901 4)", k.tag, k.Algorithm()))
		}
	}
	if p.LeavesCDSOut() {
		warnings = append(warnings, "it has no CDS records, as ours alone would make the parent drop the other signer's DS; "+
			"for CDS, put that signer's CDNSKEY into the source")
	}
	return warnings
}
