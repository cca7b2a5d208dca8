package signer

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

// The keys' files say what the operator wishes. Decide follows them as far as no validator would fail,
// whatever it has cached. Doing more is always safe, so it starts from all that is wished together with all that
// is done now. From that it takes away, key by key, what is not wished and no cache needs.

// Inputs is what a decision rests on beside the history.
type Inputs struct {
	Origin dnsname.Name
	// Keys are those that have files. InUse is the plan of the served version, whose keys can go on from memory.
	Keys  []*Key
	InUse Plan
	// Withdrawn has the names of the keys that the operator has given up, in lower case.
	Withdrawn []string
	// Source is nil if the zone's source could not be read.
	Source *SourceKeys
	// RollsItself is set if a key is to go once its successor can take its place, without times of its own.
	RollsItself bool
	// WatchesParent is set if the server finds out by itself when the DS has changed.
	WatchesParent bool
	// ParentDS has the records that the parent has last shown.
	ParentDS []record.Record
	// WasServed is set if the server has had the zone in another role, or before it was to be signed.
	WasServed bool
	// OtherViewsKnow reports whether the caches of the zone's other views know the keys. It may be nil.
	OtherViewsKnow func([]KeyID) bool
	// IsOtherViewCachedUnsigned is set while those caches may have records without signatures.
	IsOtherViewCachedUnsigned bool
	Now                       time.Time
}

// Decision is a plan, and why that is not the one which the keys' files wish for.
type Decision struct {
	Plan
	// Missing are keys that validators may need to sign, and that cannot.
	Missing []*Key
	// Held do more than is wished.
	Held []*Key
	// IsOfferHeld is set if other keys are to be offered to the parent, once caches know them.
	IsOfferHeld bool
	// AwaitsOtherViews is set if only the caches of another view hold the offer back.
	AwaitsOtherViews bool
	// UnknownToOtherSigner are the new keys that another signer of the zone must publish too.
	UnknownToOtherSigner []*Key
	// Known are the keys that could be offered, as far as this view's caches go.
	Known []KeyID
	// IsCachedUnsigned is set while those caches may have records that this server gave out unsigned.
	IsCachedUnsigned bool
	// Former are no longer offered, and the parent may still have their DS. DSEnd is zero until it is known not to.
	Former []*Key
	DSEnd  time.Time
	// CachesEnd is when the caches that hold something back will have let go, as far as that is known.
	// Until the secondaries have AwaitedSerial, which may be nil, it is not.
	CachesEnd     time.Time
	AwaitedSerial *uint32
}

// need is a validator's: one of the keys must have the role.
type need struct {
	role Role
	ids  []KeyID
	// from is the stage that it has cached, or nil for the current one and for a DS.
	from *PastStage
}

// decider is one run of Decide.
type decider struct {
	Inputs
	Decision
	history *History
	// known has every key that is in a file, in memory or in the source.
	known  map[KeyID]*Key
	wished Roles
	needs  []need
}

// Decide changes nothing. Unless Missing is nil, validators may fail whatever is done.
func (h *History) Decide(in Inputs) Decision {
	d := &decider{Inputs: in, history: h, known: map[KeyID]*Key{}, wished: Roles{}}
	d.source = *cmp.Or(in.Source, &h.Source)
	for _, k := range slices.Concat(in.Keys, in.InUse.published) {
		if other := d.known[k.id]; !k.isGuest && (other == nil || other.private == nil) {
			d.known[k.id] = k
		}
	}
	d.wishForOwnKeys()
	d.wishForGuests()
	roles := d.allThatIsWishedOrNeeded()
	d.release(roles)
	d.offer(roles)
	d.holdFirstRequests()
	d.fillIn(roles)
	d.followSyncTimes()
	return d.Decision
}

// IsWithdrawn reports whether the operator has given the key up.
func (in Inputs) IsWithdrawn(k *Key) bool {
	return len(in.Withdrawn) > 0 && slices.Contains(in.Withdrawn, k.lowerName())
}

func (in Inputs) canUse(k *Key) bool { return k.private != nil && !in.IsWithdrawn(k) }

// Retiring returns the keys whose rollover has begun, and has not ended.
func (in Inputs) Retiring() []*Key {
	return those(in.Keys, func(k *Key) bool {
		isSuccessor := func(other *Key) bool {
			isCancelled := other.successor == k.tag && other.IsOver(in.Now)
			return other != k && other.tag == k.successor && in.canUse(other) && !isCancelled
		}
		return in.RollsItself && k.successor != 0 && k.end().IsZero() && slices.ContainsFunc(in.Keys, isSuccessor)
	})
}

func (d *decider) keyOf(id KeyID) *Key {
	if d.known[id] == nil {
		d.known[id] = publicKey(d.Origin, id)
	}
	return d.known[id]
}

func (d *decider) wishForOwnKeys() {
	retiring := d.Retiring()
	var keys []*Key
	for _, k := range d.Keys {
		switch {
		case !d.canUse(k) || slices.Contains(retiring, k):
		case k.IsOver(d.Now) && d.history.Current.Roles[k.id] == 0: // a key that has gone never stands in
		case k.publish.IsZero() && d.history.Current.Roles[k.id] != 0: // dnssec-settime -f has given it some other time
			inUse := *k
			inUse.publish, inUse.activate = always, always
			keys = append(keys, &inUse)
		default:
			keys = append(keys, k)
		}
	}
	if keys == nil {
		return
	}
	plan := PlanAt(keys, d.Now)
	plan.forParent = d.successors(plan.forParent)
	d.wished, d.Remarks = plan.roles(), plan.Remarks
}

// successors returns the keys that began to sign last, as a parent that follows CDS would otherwise keep the old DS.
// If one of those has a SyncPublish time, the operator steers the CDS records, and all are returned.
func (d *decider) successors(keys []*Key) []*Key {
	since := func(k *Key) time.Time {
		if at := d.history.Keys[k.id].SignsKeysSince; !at.IsZero() {
			return at
		}
		return d.Now
	}
	last := since(slices.MaxFunc(keys, func(a, b *Key) int { return since(a).Compare(since(b)) }))
	newest := those(keys, func(k *Key) bool { return since(k).Equal(last) })
	if slices.ContainsFunc(newest, func(k *Key) bool { return !k.syncPublish.IsZero() }) {
		return keys
	}
	return newest
}

// wishForGuests publishes other signers' keys while the source has them, and then for as long as caches may have their signatures.
func (d *decider) wishForGuests() {
	var ids []KeyID
	for _, data := range d.source.DNSKEY {
		ids = append(ids, idOf(data))
	}
	for id, facts := range d.history.Keys {
		if facts.IsGuest && !reached(facts.GuestEnd, d.Now) {
			ids = append(ids, id)
		}
	}
	for _, id := range ids {
		if d.known[id] != nil || d.history.Current.Roles[id]&(SignsKeys|SignsZone) != 0 { // one of our own goes by its files
			continue
		}
		k := d.keyOf(id)
		k.isGuest = true
		if !d.IsWithdrawn(k) {
			d.wished[id] = Published
		}
	}
}

// possible returns the roles that a key could have.
func (d *decider) possible(id KeyID) Role {
	switch k := d.keyOf(id); {
	case d.IsWithdrawn(k):
		return 0
	case k.private == nil:
		return Published
	}
	return Published | SignsKeys | SignsZone
}

func (d *decider) allThatIsWishedOrNeeded() Roles {
	roles := Roles{}
	for _, from := range []Roles{d.wished, d.history.Current.Roles} {
		for id, role := range from {
			if role &= d.possible(id); role != 0 {
				roles[id] |= role
			}
		}
	}
	for _, n := range d.allNeeds() {
		n.ids = slices.DeleteFunc(n.ids, func(id KeyID) bool { return d.possible(id) == 0 })
		i := slices.IndexFunc(n.ids, func(id KeyID) bool { return d.possible(id)&n.role != 0 })
		switch {
		case roles.hasAny(n.role, n.ids):
			d.needs = append(d.needs, n)
		case i >= 0: // as when a KSK stands in for a ZSK whose files are gone
			roles[n.ids[i]] |= Published | n.role
			d.needs = append(d.needs, n)
		default:
			d.noteMissing(n.ids)
		}
	}
	for _, id := range roles.with(SignsKeys) { // a key that is kept for its DS may be the last of its algorithm
		if !d.signsWith(roles, SignsZone, d.keyOf(id).Algorithm()) {
			roles[id] |= SignsZone
		}
	}
	return roles
}

func (d *decider) noteMissing(ids []KeyID) {
	for _, id := range ids {
		if k := d.keyOf(id); !k.isGuest && !slices.Contains(d.Missing, k) {
			d.Missing = append(d.Missing, k)
		}
	}
}

// allNeeds has those of a validator with the DNSKEY set of one stage and the data of another, and with any DS that the
// parent may have.
func (d *decider) allNeeds() []need {
	h := d.history
	needs := []need{{SignsZone, h.Current.Roles.with(Published), nil}, {Published, h.Current.Roles.with(SignsZone), nil}}
	for i, p := range h.Past {
		if p.keysAreCached(d.Now) {
			needs = append(needs, need{SignsZone, p.Roles.with(Published), &h.Past[i]})
		}
		if p.dataIsCached(d.Now) {
			needs = append(needs, need{Published, p.Roles.with(SignsZone), &h.Past[i]})
		}
	}
	for _, id := range slices.Sorted(maps.Keys(h.Keys)) {
		if d.mayHaveDS(id) && !d.isLetGo(id) {
			needs = append(needs, need{SignsKeys, []KeyID{id}, nil})
		}
	}
	return needs
}

func (d *decider) mayHaveDS(id KeyID) bool {
	facts := d.history.Keys[id]
	return facts.MayHaveDS && !reached(facts.DSEnd, d.Now)
}

// isLetGo reports whether the operator has removed the files of a retired key.
// Where nothing better is to be had, that is taken for the word that the DS has changed.
func (d *decider) isLetGo(id KeyID) bool {
	isGone := !slices.ContainsFunc(d.Keys, func(k *Key) bool { return k.id == id && k.private != nil })
	return !d.WatchesParent && isGone && d.history.Keys[id].IsRetired
}

// release takes from each key what is not wished, if that is safe. The keys of an algorithm may only be able to go together.
func (d *decider) release(roles Roles) {
	all := maps.Clone(roles)
	var groups [][]KeyID
	byAlgorithm := map[uint8][]KeyID{}
	for _, id := range roles.with(Published) {
		algorithm := d.keyOf(id).Algorithm()
		groups, byAlgorithm[algorithm] = append(groups, []KeyID{id}), append(byAlgorithm[algorithm], id)
	}
	for _, algorithm := range slices.Sorted(maps.Keys(byAlgorithm)) {
		groups = append(groups, byAlgorithm[algorithm])
	}
	for _, group := range groups {
		trial := maps.Clone(roles)
		for _, id := range group {
			trial[id] = d.wished[id] &^ Offered
		}
		if d.isSafe(trial, all) {
			maps.Copy(roles, trial)
		}
	}
	maps.DeleteFunc(roles, func(_ KeyID, role Role) bool { return role == 0 })
}

// isSafe also keeps each published algorithm signing all that it did in all (RFC 4035 2.2).
func (d *decider) isSafe(roles, all Roles) bool {
	if slices.ContainsFunc(d.needs, func(n need) bool { return !roles.hasAny(n.role, n.ids) }) {
		return false
	}
	for _, id := range roles.with(Published) {
		k := d.keyOf(id)
		for _, role := range []Role{SignsKeys, SignsZone} {
			if !k.isGuest && d.signsWith(all, role, k.Algorithm()) && !d.signsWith(roles, role, k.Algorithm()) {
				return false
			}
		}
	}
	return true
}

func (d *decider) signsWith(roles Roles, role Role, algorithm uint8) bool {
	return slices.ContainsFunc(roles.with(role), func(id KeyID) bool { return d.keyOf(id).Algorithm() == algorithm })
}

// offer names the wished keys to the parent once all caches know them.
func (d *decider) offer(roles Roles) {
	d.Known = slices.DeleteFunc(roles.with(SignsKeys), func(id KeyID) bool { return !d.isKnown(id) })
	wished := d.wished.with(Offered)
	before := slices.DeleteFunc(d.history.offeredBefore(), func(id KeyID) bool { return roles[id]&SignsKeys == 0 })
	// CDS must not lead back from keys that the parent has gone over to, as after an old backup.
	hasParentMoved := slices.ContainsFunc(wished, d.isNamedByParent) && !slices.ContainsFunc(before, d.isNamedByParent)
	if len(before) > 0 && !slices.Equal(before, wished) && !hasParentMoved {
		d.holdOffer(wished)
	}
	if d.IsOfferHeld || wished == nil {
		wished = before
	}
	for _, id := range wished {
		roles[id] |= Offered
	}
}

func (d *decider) isNamedByParent(id KeyID) bool {
	return slices.ContainsFunc(d.ParentDS, d.keyOf(id).IsNamedBy)
}

// lacks tells whether a stage's DNSKEY set is without a key's signature, and its data without one of the key's algorithm.
// An unsigned stage lacks neither, as no DS leads to it.
func (d *decider) lacks(stage Roles, id KeyID) (inKeys, inData bool) {
	if len(stage) == 0 {
		return false, false
	}
	return stage[id]&SignsKeys == 0, !d.signsWith(stage, SignsZone, d.keyOf(id).Algorithm())
}

// isKnown reports whether a DS for the key alone would do for whatever a cache may have.
func (d *decider) isKnown(id KeyID) bool {
	if inKeys, inData := d.lacks(d.history.Current.Roles, id); inKeys || inData {
		return false
	}
	return !slices.ContainsFunc(d.history.Past, func(p PastStage) bool {
		inKeys, inData := d.lacks(p.Roles, id)
		return inKeys && p.keysAreCached(d.Now) || inData && p.dataIsCached(d.Now)
	})
}

// holdOffer notes what must pass before the keys are offered, if anything.
func (d *decider) holdOffer(wished []KeyID) {
	for _, id := range wished {
		d.IsOfferHeld = d.IsOfferHeld || !d.isKnown(id)
		for _, p := range d.history.Past {
			inKeys, inData := d.lacks(p.Roles, id)
			if inKeys && p.keysAreCached(d.Now) {
				d.await(p, p.keysEnd())
			}
			if inData && p.dataIsCached(d.Now) {
				d.await(p, p.dataEnd())
			}
		}
	}
	if !d.IsOfferHeld && d.OtherViewsKnow != nil && !d.OtherViewsKnow(wished) {
		d.IsOfferHeld, d.AwaitsOtherViews = true, true
	}
}

// holdFirstRequests keeps CDS and CDNSKEY back while caches have records that this server gave out unsigned.
// One DS serves all views of a zone, so the caches of each count.
func (d *decider) holdFirstRequests() {
	for _, p := range d.history.Past {
		if p.WasServedUnsigned && p.dataIsCached(d.Now) {
			d.IsCachedUnsigned = true
			d.await(p, p.dataEnd())
		}
	}
	d.holdsRequests = d.IsCachedUnsigned || d.IsOtherViewCachedUnsigned
}

// offeredBefore goes by the assumed past for a history that has just begun.
func (h *History) offeredBefore() []KeyID {
	ids := h.Current.Roles.with(Offered)
	for _, p := range h.Past {
		if ids == nil {
			ids = p.Roles.with(Offered)
		}
	}
	return ids
}

func (d *decider) await(p PastStage, end time.Time) {
	if !p.IsReplaced {
		d.AwaitedSerial = &p.Serial
	} else {
		d.CachesEnd = later(d.CachesEnd, end)
	}
}

// fillIn makes the plan, and says what it waits for.
func (d *decider) fillIn(roles Roles) {
	keysWith := func(role Role) (keys []*Key) {
		for _, id := range roles.with(role) {
			keys = append(keys, d.keyOf(id))
		}
		slices.SortStableFunc(keys, func(a, b *Key) int { return cmp.Compare(a.Name, b.Name) })
		return keys
	}
	d.published, d.keySigners = keysWith(Published), keysWith(SignsKeys)
	d.zoneSigners, d.forParent = keysWith(SignsZone), keysWith(Offered)
	d.Held = those(d.published, func(k *Key) bool { return roles[k.id]&^Offered&^d.wished[k.id] != 0 })
	d.Former = those(d.keySigners, func(k *Key) bool { return d.mayHaveDS(k.id) && roles[k.id]&Offered == 0 })
	for _, id := range d.history.unknownToOtherSigner() {
		if d.wished[id] != 0 {
			d.UnknownToOtherSigner = append(d.UnknownToOtherSigner, d.keyOf(id))
		}
	}
	for _, k := range d.Former {
		end := d.history.Keys[k.id].DSEnd
		if end.IsZero() {
			d.DSEnd = end
			break
		}
		d.DSEnd = later(d.DSEnd, end)
	}
	for _, n := range d.needs {
		switch {
		case n.from == nil || d.IsOfferHeld || d.wished.hasAny(n.role, n.ids):
		case n.role == SignsZone:
			d.await(*n.from, n.from.keysEnd())
		default:
			d.await(*n.from, n.from.dataEnd())
		}
	}
}
