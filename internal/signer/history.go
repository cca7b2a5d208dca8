package signer

import (
	"encoding/base64"
	"maps"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// History is what a zone has published of its keys, as far as a cache or the parent may still have it.
// Its JSON is a stored format, so no field may change its name or meaning.
type History struct {
	Current Stage `json:"current"`
	// Past has the earlier stages, the oldest first.
	Past []PastStage `json:"past,omitempty"`
	// Keys has those of the current stage.
	Keys map[KeyID]Facts `json:"keys"`
	// Source is for a start at which the zone's file cannot be read.
	Source SourceKeys `json:"source,omitzero"`
	// OfferChanged is when other keys were last offered to the parent.
	OfferChanged time.Time `json:"offer_changed"`
	// DSChanged is when the wait until the keys' DSEnd began.
	DSChanged time.Time `json:"ds_changed,omitzero"`
	// DSTTL is the last that the parent has given its DS or, during a rollover, the longest.
	DSTTL uint32 `json:"ds_ttl,omitempty"`
	// DSPlaced is when a local parent was first found to have the DS of the offered keys.
	DSPlaced time.Time `json:"ds_placed,omitzero"`
	// GivenUp has the tags of keys that are not ours, and that the operator has decided to do without.
	GivenUp []uint16 `json:"given_up,omitempty"`
	// DeadEnds has the data of the parent's DS records while none of them leads to a key that signs.
	DeadEnds [][]byte `json:"dead_ends,omitempty"`
}

// KeyID is the data of a DNSKEY record, in base64.
type KeyID string

func idOf(data []byte) KeyID { return KeyID(base64.StdEncoding.EncodeToString(data)) }

// Role is a set of the things that a key does.
type Role uint8

// The roles. A key that has any other is published too.
const (
	Published Role = 1 << iota
	SignsKeys
	SignsZone
	// Offered is for a key whose DS the parent should have.
	Offered
)

// Roles has each key that does something. It is empty for an unsigned zone.
type Roles map[KeyID]Role

// with returns the keys that have a role, sorted.
func (r Roles) with(role Role) (ids []KeyID) {
	for id, has := range r {
		if has&role != 0 {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

func (r Roles) hasAny(role Role, ids []KeyID) bool {
	return slices.ContainsFunc(ids, func(id KeyID) bool { return r[id]&role != 0 })
}

// Stage is a time in which the keys had the same roles.
type Stage struct {
	Roles Roles `json:"roles"`
	Waits
}

// Waits are the seconds for which caches may have the DNSKEY set and the other records, once these are no longer served.
type Waits struct {
	KeyWait  uint32 `json:"key_wait"`
	DataWait uint32 `json:"data_wait"`
}

// WaitFor returns a TTL with a margin for secondaries that only follow the zone's REFRESH (RFC 7583 2.2).
func WaitFor(ttl uint32, z *zone.Zone) uint32 {
	const longestTTL = 1 << 30
	ttl = min(ttl, longestTTL)
	return 1 + ttl + min(ttl, z.SOA().First().SOA().Refresh)
}

// WaitsOf takes the longest TTL of the zone's data.
func WaitsOf(z *zone.Zone, longestTTL uint32) Waits {
	return Waits{KeyWait: WaitFor(z.Apex().Set(dns.TypeDNSKEY).TTL, z), DataWait: WaitFor(longestTTL, z)}
}

// LongestTTL leaves out the records that a signer adds, which have a TTL of the keys or of the data.
func LongestTTL(z *zone.Zone) (longest uint32) {
	for node := range z.Nodes() {
		for set := range node.Sets() {
			if set.TTL > longest && !record.IsSignersOwn(set.Type, len(set.Owner) == len(z.Origin())) {
				longest = set.TTL
			}
		}
	}
	return longest
}

// PastStage is one that caches may still have.
type PastStage struct {
	Stage
	// Serial is the first after it.
	Serial uint32 `json:"serial"`
	// IsReplaced is set once the secondaries have that serial. Left is when that was or, until then, when the serial was made.
	IsReplaced bool      `json:"replaced"`
	Left       time.Time `json:"left"`
	// WasServedUnsigned is set for a stage without keys that this server is known to have served.
	WasServedUnsigned bool `json:"served_unsigned,omitempty"`
	// IsWithOtherSigner is set until that is known to publish the keys of ours that the stage lacks. It is not replaced before.
	IsWithOtherSigner bool `json:"with_other_signer,omitempty"`
}

func seconds(count uint32) time.Duration { return time.Duration(count) * time.Second }

func (p PastStage) keysEnd() time.Time { return p.Left.Add(seconds(p.KeyWait)) }
func (p PastStage) dataEnd() time.Time { return p.Left.Add(seconds(p.DataWait)) }

func (p PastStage) keysAreCached(now time.Time) bool { return !p.IsReplaced || now.Before(p.keysEnd()) }
func (p PastStage) dataIsCached(now time.Time) bool  { return !p.IsReplaced || now.Before(p.dataEnd()) }

// Facts are what the roles do not tell of a key.
type Facts struct {
	// SignsKeysSince tells which of several keys is the successor.
	SignsKeysSince time.Time `json:"signs_keys_since,omitzero"`
	// MayHaveDS is set from when the key is offered until the parent is known to have done without it for a TTL.
	// DSEnd is that moment, or zero while the parent may still have the DS.
	MayHaveDS bool      `json:"may_have_ds,omitempty"`
	DSEnd     time.Time `json:"ds_end,omitzero"`
	// IsRetired is set once the key's files were seen with a Delete time that had passed, a day or more after another key
	// was offered in its place.
	IsRetired bool `json:"retired,omitempty"`
	// Successor is the tag that the key's files were last seen to name as that of its successor, or zero.
	Successor uint16 `json:"successor,omitempty"`
	// IsGuest is set for another signer's key. Once that has left the source, it stays published until GuestEnd.
	IsGuest  bool      `json:"guest,omitempty"`
	GuestEnd time.Time `json:"guest_end,omitzero"`
}

// Clone takes nil for no history.
func (h *History) Clone() *History {
	if h == nil {
		return nil
	}
	clone := *h // no value of Roles is ever changed
	clone.Past, clone.Keys = slices.Clone(h.Past), maps.Clone(h.Keys)
	return &clone
}

// Begin makes a history for a zone that has none. If the version that was served last, which may be nil, is signed, the history
// starts from that. Otherwise another server may have used the keys until now, by their times.
func Begin(in Inputs, served, data *zone.Zone) *History {
	keys := those(in.Keys, in.canUse)
	if in.Withdrawn != nil { // a key that has gone does not come back in the place of a withdrawn one
		keys = those(keys, func(k *Key) bool { return !k.IsOver(in.Now) })
	}
	h := &History{Keys: map[KeyID]Facts{}, OfferChanged: in.Now}
	longest := LongestTTL(data)
	if served != nil {
		longest = max(longest, LongestTTL(served))
	}
	if served != nil && served.IsSigned() {
		h.Current = Stage{rolesIn(served), WaitsOf(served, longest)}
		if in.WasServed { // and that may have been since the signed version
			unsigned := Stage{Waits: Waits{DataWait: h.Current.DataWait}}
			h.Past = []PastStage{{Stage: unsigned, Serial: served.Serial(), Left: in.Now, WasServedUnsigned: true}}
		}
	} else if keys != nil {
		plan := PlanAt(keys, in.Now)
		h.Current = Stage{plan.roles(), Waits{WaitFor(plan.keyTTL(), data), WaitFor(longest, data)}}
		unsigned := Stage{Waits: Waits{DataWait: h.Current.DataWait}}
		last := data.Serial()
		if served != nil && record.SerialAfter(served.Serial(), last) { // as updates have raised it
			last = served.Serial()
		}
		h.Past = []PastStage{{Stage: unsigned, Serial: record.NextSerial(last), Left: in.Now, WasServedUnsigned: served != nil || in.WasServed}}
		for id := range h.Current.Roles {
			h.Current.Roles[id] &^= Offered
		}
		for _, k := range in.retiredUnseen(keys, plan) {
			h.Current.Roles[k.id] |= Published | SignsKeys
		}
	}
	h.assumePast(keys, in.Now)
	h.assumeFacts(keys, in)
	return h
}

// retiredUnseen returns the KSKs whose times have ended them, with nothing to show that the parent has dropped their DS.
// A generated key is given its end only after that.
func (in Inputs) retiredUnseen(keys []*Key, plan Plan) []*Key {
	return those(keys, func(k *Key) bool {
		isRetired := k.wasEntryAmong(keys) && reached(k.activate, in.Now) && !k.isActive(in.Now)
		hasTwin := !plan.Publishes(k) && slices.ContainsFunc(plan.published, k.SharesTagWith)
		isRevoked := slices.ContainsFunc(in.Keys, func(other *Key) bool {
			return other.public.Flags&dns.REVOKE != 0 && other.public.PublicKey == k.public.PublicKey
		})
		return isRetired && !hasTwin && !isRevoked && (!in.RollsItself || k.successor == 0)
	})
}

// wasEntryAmong reports whether a DS may be for the key: it is a KSK, or has signed the DNSKEY set for want of one.
func (k *Key) wasEntryAmong(keys []*Key) bool {
	if k.isKSK() || k.inactive.IsZero() {
		return k.isKSK()
	}
	signers := PlanAt(keys, k.inactive.Add(-time.Second)).keySigners
	return slices.Contains(signers, k) && !slices.ContainsFunc(signers, (*Key).isKSK)
}

// assumeFacts takes it that the parent may have the DS of any key that signs the DNSKEY set, as nobody has said which it has.
func (h *History) assumeFacts(keys []*Key, in Inputs) {
	signers := h.Current.Roles.with(SignsKeys)
	hasKSK := slices.ContainsFunc(signers, func(id KeyID) bool { return publicKey(in.Origin, id).isKSK() })
	var newest time.Time
	for _, id := range signers {
		facts := Facts{SignsKeysSince: always, MayHaveDS: !hasKSK || publicKey(in.Origin, id).isKSK()}
		if i := slices.IndexFunc(keys, func(k *Key) bool { return k.id == id }); i >= 0 && reached(keys[i].activate, in.Now) {
			facts.SignsKeysSince, facts.IsRetired = keys[i].activate, keys[i].IsOver(in.Now.Add(-parentDelay))
			facts.MayHaveDS = facts.MayHaveDS || keys[i].wasEntryAmong(keys)
		}
		newest = later(newest, facts.SignsKeysSince)
		h.Keys[id] = facts
	}
	// The keys that CDS names already count as equally new, so that it goes on naming them all.
	for _, id := range h.Current.Roles.with(Offered) {
		facts := h.Keys[id]
		facts.SignsKeysSince = newest
		h.Keys[id] = facts
	}
}

// HasMissedARollover reports whether a generated key's files tell of a whole rollover that the history knows nothing of,
// as when it comes from an old backup.
func (h *History) HasMissedARollover(in Inputs) bool {
	isReplaced := func(id KeyID) bool {
		return slices.ContainsFunc(in.Keys, func(k *Key) bool { return k.id == id && k.successor != 0 && k.IsOver(in.Now) })
	}
	signers := h.Current.Roles.with(SignsKeys)
	if !in.RollsItself || slices.ContainsFunc(signers, func(id KeyID) bool { return !isReplaced(id) }) {
		return false
	}
	// The server ends a key only once it has published the successor. The operator may end one sooner, but
	// the history has then seen the rollover begin.
	return slices.ContainsFunc(in.Keys, func(old *Key) bool {
		isUnknownSuccessor := func(k *Key) bool { return k.tag == old.successor && h.Current.Roles[k.id] == 0 }
		hasSeenItBegin := h.Keys[old.id].Successor == old.successor
		return slices.Contains(signers, old.id) && !hasSeenItBegin && slices.ContainsFunc(in.Keys, isUnknownSuccessor)
	})
}

// assumePast adds what the keys' times say that caches may have, of the keys that are still published.
func (h *History) assumePast(keys []*Key, now time.Time) {
	for _, waits := range []Waits{{KeyWait: h.Current.KeyWait}, {DataWait: h.Current.DataWait}} {
		then := now.Add(-seconds(waits.KeyWait + waits.DataWait))
		if !slices.ContainsFunc(keys, func(k *Key) bool { return k.isActive(then) }) {
			continue
		}
		if roles := h.stillPublished(PlanAt(keys, then).roles()); roles != nil && !servesAlike(roles, h.Current.Roles) {
			h.Past = append(h.Past, PastStage{Stage: Stage{roles, waits}, IsReplaced: true, Left: now})
		}
	}
}

// stillPublished returns the roles of the keys that the current stage has too, or nil if those could not sign a zone.
func (h *History) stillPublished(roles Roles) Roles {
	roles = maps.Clone(roles)
	maps.DeleteFunc(roles, func(id KeyID, _ Role) bool { return h.Current.Roles[id] == 0 })
	if roles.with(SignsKeys) == nil || roles.with(SignsZone) == nil {
		return nil
	}
	return roles
}

// servesAlike reports whether a validator could not tell the two apart.
func servesAlike(a, b Roles) bool {
	return maps.EqualFunc(a, b, func(x, y Role) bool { return x&^Offered == y&^Offered })
}

// rolesIn reads them from a zone's apex.
func rolesIn(z *zone.Zone) Roles {
	apex, roles := z.Apex(), Roles{}
	for r := range apex.Set(dns.TypeDNSKEY).Records() {
		k, role := publicKey(z.Origin(), idOf(r.Data)), Published
		if k.hasSigned(apex.Signatures(dns.TypeDNSKEY)) {
			role |= SignsKeys
		}
		if k.hasSigned(apex.Signatures(dns.TypeSOA)) {
			role |= SignsZone
		}
		if role&SignsKeys != 0 && slices.ContainsFunc(apex.Set(dns.TypeCDS).Data(), k.hasTagOf) {
			role |= Offered
		}
		roles[k.id] = role
	}
	return roles
}

// Observe takes in a version that the history may not know of, as after a crash or from the old process of an upgrade.
// It passes over one that is unsigned or has none of its keys, which is another view's.
func (h *History) Observe(served *zone.Zone, now time.Time) {
	if served == nil || !served.IsSigned() {
		return
	}
	roles := rolesIn(served)
	if !servesAlike(roles, h.Current.Roles) && h.Current.Roles.hasAny(Published, roles.with(Published)) {
		h.enter(Stage{roles, h.Current.Waits}, served.Serial(), now)
	}
}

// Note takes in a version that a plan has made, and the longest TTL of its data.
func (h *History) Note(plan Plan, z *zone.Zone, longestTTL uint32, now time.Time) {
	isNew := func(k *Key) bool { return h.Current.Roles[k.id] == 0 }
	addsAKey := len(h.Current.Roles) > 0 && slices.ContainsFunc(plan.Own(), isNew)
	h.enter(Stage{plan.roles(), WaitsOf(z, longestTTL)}, z.Serial(), now)
	if addsAKey && slices.ContainsFunc(plan.published, func(k *Key) bool { return k.isGuest }) {
		h.Past[len(h.Past)-1].IsWithOtherSigner = true
	}
	for _, k := range plan.published {
		facts := h.Keys[k.id]
		facts.IsGuest, facts.MayHaveDS = k.isGuest, facts.MayHaveDS && !k.isGuest
		h.Keys[k.id] = facts
	}
}

// enter makes a stage the current one. The one before is remembered if it differs, or has had a longer TTL.
func (h *History) enter(next Stage, serial uint32, now time.Time) {
	old := h.Current
	if !servesAlike(old.Roles, next.Roles) || next.KeyWait < old.KeyWait || next.DataWait < old.DataWait {
		h.leave(PastStage{Stage: old, Serial: serial, Left: now})
	}
	if !slices.Equal(old.Roles.with(Offered), next.Roles.with(Offered)) {
		h.OfferChanged, h.DSPlaced = now, time.Time{}
	}
	h.Current = next
	maps.DeleteFunc(h.Keys, func(id KeyID, _ Facts) bool { return next.Roles[id] == 0 })
	for _, id := range next.Roles.with(SignsKeys) {
		facts := h.Keys[id]
		if facts.SignsKeysSince.IsZero() {
			facts.SignsKeysSince = now
		}
		if next.Roles[id]&Offered != 0 {
			facts.MayHaveDS, facts.DSEnd = true, time.Time{}
		}
		h.Keys[id] = facts
	}
}

// leave drops the earlier stages that the new one covers, so that a TTL which goes up and down does not make the list grow.
func (h *History) leave(left PastStage) {
	h.Past = slices.DeleteFunc(h.Past, func(earlier PastStage) bool {
		return servesAlike(earlier.Roles, left.Roles) && earlier.KeyWait <= left.KeyWait && earlier.DataWait <= left.DataWait
	})
	h.Past = append(h.Past, left)
}

// NoteSecondaries starts the waits of the stages that they have replaced. After the zone's EXPIRE, none serves those any more.
func (h *History) NoteSecondaries(have func(serial uint32) bool, z *zone.Zone, now time.Time) {
	expire := seconds(z.SOA().First().SOA().Expire)
	for i, p := range h.Past {
		if !p.IsReplaced && !p.IsWithOtherSigner && (now.Sub(p.Left) > expire || have(p.Serial)) {
			h.Past[i].IsReplaced, h.Past[i].Left = true, now
		}
	}
}

// AwaitSerial is for a zone whose secondaries may have other keys under the serials that the history waits for.
func (h *History) AwaitSerial(serial uint32) {
	for i, p := range h.Past {
		if !p.IsReplaced {
			h.Past[i].Serial = serial
		}
	}
}

// NoteOtherSigner takes it that the other signer publishes all our keys.
func (h *History) NoteOtherSigner() {
	for i := range h.Past {
		h.Past[i].IsWithOtherSigner = false
	}
}

// unknownToOtherSigner returns the keys of ours that it may not publish yet.
func (h *History) unknownToOtherSigner() []KeyID {
	return slices.DeleteFunc(h.Current.Roles.with(Published), func(id KeyID) bool {
		lacksIt := func(p PastStage) bool { return p.IsWithOtherSigner && p.Roles[id] == 0 }
		return h.Keys[id].IsGuest || !slices.ContainsFunc(h.Past, lacksIt)
	})
}

// Advance forgets what no cache can have any more, and notes what has become of the keys' files and the source.
func (h *History) Advance(in Inputs) {
	h.rewind(in.Now)
	h.Past = slices.DeleteFunc(h.Past, func(p PastStage) bool { return !p.keysAreCached(in.Now) && !p.dataIsCached(in.Now) })
	if in.Source != nil {
		h.Source = *in.Source
	}
	for id, facts := range h.Keys {
		if reached(facts.DSEnd, in.Now) {
			facts.MayHaveDS, facts.DSEnd = false, time.Time{}
		}
		if i := slices.IndexFunc(in.Keys, func(k *Key) bool { return k.id == id }); i >= 0 {
			isReplaced := h.Current.Roles[id]&Offered == 0 && (facts.IsRetired || in.Now.Sub(h.OfferChanged) >= parentDelay)
			facts.IsRetired = in.Keys[i].IsOver(in.Now) && isReplaced
			facts.Successor = in.Keys[i].successor
		}
		switch {
		case !facts.IsGuest || h.Source.has(id):
			facts.GuestEnd = time.Time{}
		case facts.GuestEnd.IsZero():
			facts.GuestEnd = in.Now.Add(seconds(h.Current.DataWait))
		}
		h.Keys[id] = facts
	}
	h.keepWhatDSNames(in)
	if len(h.Past) > 0 && (!h.hasOtherSigner() || h.unknownToOtherSigner() == nil) {
		h.NoteOtherSigner()
	}
}

func (h *History) hasOtherSigner() bool {
	return slices.ContainsFunc(h.Source.DNSKEY, func(data []byte) bool { return h.Keys[idOf(data)].IsGuest })
}

// keepWhatDSNames lets the parent's word count for more than the history's. It leaves out a key that has yet to begin.
func (h *History) keepWhatDSNames(in Inputs) {
	for _, k := range in.Keys {
		if in.canUse(k) && reached(k.activate, in.Now) && slices.ContainsFunc(in.ParentDS, k.IsNamedBy) {
			facts := h.Keys[k.id]
			facts.MayHaveDS, facts.DSEnd = true, time.Time{}
			h.Keys[k.id] = facts
		}
	}
}

// UnsignedEnd returns when no cache has the zone without signatures any more. It reports false if that is not known yet.
func (h *History) UnsignedEnd() (end time.Time, isKnown bool) {
	isKnown = true
	for _, p := range h.Past {
		if len(p.Roles) == 0 {
			end, isKnown = later(end, p.dataEnd()), isKnown && p.IsReplaced
		}
	}
	return end, isKnown
}

// LastChange is when a stage was last left, or other keys were offered.
func (h *History) LastChange() time.Time {
	last := h.OfferChanged
	for _, p := range h.Past {
		last = later(last, p.Left)
	}
	return last
}

// SignsWithAny reports whether a zone, which may be nil, has signatures of one of the keys.
func SignsWithAny(z *zone.Zone, keys []*Key) bool {
	return z != nil && slices.ContainsFunc(keys, func(k *Key) bool { return rolesIn(z)[k.id]&(SignsKeys|SignsZone) != 0 })
}

// ShareAnEntry reports whether one key signs the DNSKEY sets of both zones, so that one DS can serve them.
func ShareAnEntry(a, b *zone.Zone) bool {
	return rolesIn(a).hasAny(SignsKeys, rolesIn(b).with(SignsKeys))
}
