package signer

import (
	"slices"
	"time"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/zone"
)

// This file is about the histories that one name has had under other views or roles.

// Has reports whether the current stage or an earlier one publishes a key.
func (h *History) Has(k *Key) bool {
	return h.Current.Roles[k.id] != 0 || slices.ContainsFunc(h.Past, func(p PastStage) bool { return p.Roles[k.id] != 0 })
}

// Misses reports whether a DS may be for a key that has not signed the DNSKEY set in any stage. The key is one of those
// that sign another version's. Some signers use all keys for that, so beside a KSK the others need only be published.
func (h *History) Misses(k *Key, signers []*Key) bool {
	if !k.isKSK() && slices.ContainsFunc(signers, (*Key).isKSK) {
		return !h.Has(k)
	}
	hasSigned := func(p PastStage) bool { return p.Roles[k.id]&SignsKeys != 0 }
	return h.Current.Roles[k.id]&SignsKeys == 0 && !slices.ContainsFunc(h.Past, hasSigned)
}

// Absorb adds what caches may have from a history that nobody goes on with. It brings back no key that has gone.
// AwaitSerial must follow, as the serials are the other's.
func (h *History) Absorb(other *History, now time.Time) {
	stages := other.Past
	if !servesAlike(other.Current.Roles, h.Current.Roles) || other.Current.Waits != h.Current.Waits {
		stages = append(slices.Clip(stages), PastStage{Stage: other.Current, Left: now})
	}
	for _, p := range stages {
		isSigned := len(p.Roles) > 0
		p.Roles = h.stillPublished(p.Roles)
		isSame := func(own PastStage) bool {
			return own.Left.Equal(p.Left) && own.Waits == p.Waits && servesAlike(own.Roles, p.Roles)
		}
		if (p.Roles != nil || !isSigned) && !slices.ContainsFunc(h.Past, isSame) {
			h.Past = append(h.Past, p)
		}
	}
}

// Tags returns those of the keys that the current stage publishes.
func (h *History) Tags() []uint16 { return h.Current.Roles.tags() }

// TagsIn returns those of the keys that a zone publishes.
func TagsIn(z *zone.Zone) []uint16 { return rolesIn(z).tags() }

func (r Roles) tags() (tags []uint16) {
	for _, id := range r.with(Published) {
		tags = append(tags, publicKey(dnsname.Root, id).tag)
	}
	return tags
}
