package keeper

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/keydir"
	"github.com/authority/authority/internal/paste"
	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/zone"
)

// keyState is what a signed zone knows of its keys.
type keyState struct {
	// signer is the one that the version was made with, or nil if that is unsigned.
	signer *signer.Signer
	// files are the keys as they were last read, and dir is where from. filesError is why they could not be read since.
	files      keydir.Keys
	dir        string
	filesError error
	// decision is the last, which the next version is to follow.
	decision signer.Decision
	historyState
	parent parentState
	// rollError is why a rollover that is due could not begin or end.
	rollError error
	// said has the last lines about the keys, so that each is logged once.
	said []string
}

func (z *Zone) keyDir() string {
	return cmp.Or(z.signing.KeyDir, filepath.Join(z.storage.Path(), "keys"))
}

func (z *Zone) makesOwnKeys() bool { return z.signing.KeyDir == "" }

// hasKeysInUse reports whether the keys in memory can go on if their files fail.
func (z *Zone) hasKeysInUse() bool {
	return z.dynamic.keys.signer != nil && z.dynamic.keys.dir == z.keyDir()
}

func (z *Zone) wasSigned() bool { return z.version.Zone != nil && z.version.Zone.IsSigned() }

// inputsFrom takes the unsigned data that is to be signed.
func (z *Zone) inputsFrom(keys keydir.Keys, data *zone.Zone) signer.Inputs {
	in := signer.Inputs{Origin: z.origin, Keys: keys.List, Withdrawn: keys.Withdrawn, RollsItself: z.makesOwnKeys(),
		OtherViewsKnow: z.otherViewsKnow, Now: time.Now()}
	in.WatchesParent = z.rollover().Parents != nil || z.source.Rollover.ParentIsLocal && z.kind != reverseZone
	if z.hasKeysInUse() {
		in.InUse = z.dynamic.keys.signer.Plan
	}
	if !data.IsSigned() && (data != z.input || z.inputKind != recovered) {
		in.Source = signer.SourceKeysOf(data)
	}
	return in
}

// checkKeys returns an error if the data could not be signed, or only so that validators may fail. It writes nothing.
func (z *Zone) checkKeys(data *zone.Zone) error {
	if !z.signing.On || data == nil {
		return nil
	}
	z.joinKeySharers()
	if z.hasKeysInUse() {
		return nil
	}
	keys, err := keydir.Read(z.keyDir(), z.origin, z.dynamic.keys.files)
	if err == nil {
		in := z.inputsFrom(keys, data)
		err = z.objectionTo(z.historyFor(in, data).Decide(in))
	}
	if err != nil {
		return fmt.Errorf("zone %s: %w", z.origin, paths.Explain(err, "sign", z.keyDir()))
	}
	return nil
}

// objectionTo returns nil if the zone can be signed so, if need be with a key that is yet to be made.
func (z *Zone) objectionTo(d signer.Decision) error {
	switch dir := z.keyDir(); {
	case d.Missing != nil:
		return fmt.Errorf("it has been signed, and its key is not in %s: validators may need %s; put the files there. "+
			"If that key is lost, or the parent no longer has its DS, run: touch %s", dir, namesOf(d.Missing), z.marksFor(d.Missing))
	case !d.CanSign() && !z.makesOwnKeys():
		return fmt.Errorf("%s has no key for it; to make one, run: dnssec-keygen -K %s -a ECDSAP256SHA256 -f KSK %s",
			dir, paste.Path(dir), paste.Name(z.origin))
	}
	return nil
}

func namesOf(keys []*signer.Key) string {
	var names []string
	for _, k := range keys {
		names = append(names, k.Name)
	}
	return strings.Join(names, " and ")
}

// marksFor returns the paths of the files that would withdraw the keys.
func (z *Zone) marksFor(keys []*signer.Key) string {
	var marks []string
	for _, k := range keys {
		marks = append(marks, paste.Path(filepath.Join(z.keyDir(), k.Name+keydir.WithdrawnSuffix)))
	}
	return strings.Join(marks, " ")
}

// readKeys writes those of the storage again if they are gone from there. After an error it returns the keys that it had.
func (z *Zone) readKeys() (keydir.Keys, error) {
	known := z.dynamic.keys.files
	keys, err := keydir.Read(z.keyDir(), z.origin, known)
	if err == nil && z.hasKeysInUse() {
		if clash := z.checkTags(keys); clash != nil {
			return known, clash
		}
	}
	if err != nil || !keys.IsEmpty() || !z.hasKeysInUse() {
		return keys, paths.Explain(err, "sign", z.keyDir())
	}
	if !z.makesOwnKeys() {
		return known, fmt.Errorf("%s has no key for it", z.keyDir())
	}
	if err = z.storage.Hold(); err == nil {
		err = known.Restore(z.keyDir(), z.origin)
	}
	if err != nil && !errors.Is(err, keydir.ErrChanged) {
		return known, fmt.Errorf("its keys are gone from %s, and cannot be written again: %w", z.keyDir(), err)
	}
	z.keeper.log.warning(z.about("its keys were gone from " + z.keyDir() + ", and have been written again from memory"))
	return keydir.Read(z.keyDir(), z.origin, known)
}

// checkTags returns an error for a new key whose signatures could not be told from those of a published one.
func (z *Zone) checkTags(keys keydir.Keys) error {
	inUse := z.dynamic.keys.signer
	for _, k := range keys.List {
		if !inUse.Publishes(k) && !k.IsOver(time.Now()) && slices.ContainsFunc(inUse.Own(), k.SharesTagWith) {
			return fmt.Errorf("in %s, %s has the tag of another key that is in use; make a new one", z.keyDir(), k.Name)
		}
	}
	return nil
}

// makeKey gives the zone a new key, as the successor of any that it replaces. Its TTL is the SOA's, up to an hour.
// The error is keydir.ErrChanged if the files are not as they were read.
func (z *Zone) makeKey(data *zone.Zone, algorithm uint8, replaced []*signer.Key) error {
	err := z.storage.Hold()
	if err == nil {
		err = z.dynamic.keys.files.Make(z.keyDir(), z.origin, algorithm, min(data.SOA().TTL, signer.DefaultKeyTTL), replaced)
	}
	if err != nil {
		return fmt.Errorf("cannot write its key: %w", err)
	}
	return nil
}

// decide reads the keys and settles what each is to do for the data. Where their files fail, it goes on with the keys that it has.
func (z *Zone) decide(data *zone.Zone) error {
	state := &z.dynamic.keys
	if err := z.decideOnFiles(data); err != nil || state.decision.CanSign() {
		return err
	}
	if !z.makesOwnKeys() {
		return z.objectionTo(state.decision)
	}
	algorithm := dns.ECDSAP256SHA256
	if state.signer != nil { // its keys have been withdrawn
		algorithm = state.signer.Offered()[0].Algorithm()
	}
	if err := z.makeKey(data, algorithm, nil); err != nil && !errors.Is(err, keydir.ErrChanged) {
		return err
	}
	if err := z.decideOnFiles(data); err != nil || state.decision.CanSign() {
		return err
	}
	return fmt.Errorf("%s has no key for it", z.keyDir())
}

func (z *Zone) decideOnFiles(data *zone.Zone) error {
	state := &z.dynamic.keys
	z.joinKeySharers()
	keys, err := z.readKeys()
	if err != nil && !z.hasKeysInUse() {
		return err
	}
	in := z.inputsFrom(keys, data)
	hasOnlyOthers := keys.List != nil && z.hasKeysInUse() && !slices.ContainsFunc(keys.List, state.signer.Publishes)
	if hasOnlyOthers && z.storage.mayHaveOtherFiles() {
		z.forgetHistory() // it is that of a key which was made on the empty mount point
		in.InUse = signer.Plan{}
	}
	history := z.historyFor(in, data)
	history.Advance(in)
	decision := history.Decide(in)
	if decision.Missing != nil && !z.hasKeysInUse() {
		return z.objectionTo(decision)
	}
	state.files, state.filesError, state.decision = keys, err, decision
	if decision.CanSign() {
		state.dir, state.history = z.keyDir(), history
	}
	return nil
}

// signerFor returns nil for an unsigned zone. The keys go by the source alone, as updates cannot change the records about them.
// The signatures' life goes by the data of the next version.
func (z *Zone) signerFor(data *zone.Zone) (*signer.Signer, error) {
	if !z.signing.On {
		return nil, nil
	}
	state := &z.dynamic.keys
	z.noteWaits()
	if err := z.decide(z.input); err != nil {
		return nil, err
	}
	state.nextLongestTTL = signer.LongestTTL(data)
	return &signer.Signer{Plan: state.decision.Plan, NSEC3: z.signing.NSEC3, Need: signer.NeedOf(data, state.nextLongestTTL)}, nil
}

// followKeys has the zone signed again if its keys, their times or the caches' call for that.
func (z *Zone) followKeys() {
	state := &z.dynamic.keys
	if state.signer == nil || !z.signing.On || z.input == nil {
		return
	}
	z.noteWaits()
	z.rollIfDue()
	if err := z.decide(z.input); err != nil {
		state.filesError = err
	} else if !state.decision.Equal(state.signer.Plan) {
		z.dynamic.mustRemake = true
		return // useSigner goes on
	}
	if need := signer.NeedOf(z.version.Zone, state.longestTTL); need != state.signer.Need {
		longer := *state.signer
		longer.Need, state.signer = need, &longer
	}
	z.endRollIfDone()
	z.settleKeys()
}

// useSigner notes the one that has made the version, which may be nil.
func (z *Zone) useSigner(s *signer.Signer, isWhole bool) {
	state := &z.dynamic.keys
	if s == nil {
		*state = keyState{}
		z.dynamic.keyReport.Store(nil)
		return
	}
	if state.signer == nil || !state.signer.Equal(s.Plan) {
		z.keeper.log.info(fmt.Sprintf("Keys of %s: %s", z.origin, s.Plan))
		z.warnOfWithdrawal(s)
	}
	state.signer = s
	if !isWhole {
		return
	}
	state.longestTTL, state.mayHaveShorterTTL = state.nextLongestTTL, false
	z.noteWaits()
	// What was the served stage a moment ago is now one to wait for.
	if in := z.inputsFrom(state.files, z.input); state.history != nil {
		state.decision = state.history.Decide(in)
	}
	z.endRollIfDone()
	z.settleKeys()
}

// warnOfWithdrawal is for the signer that is about to take the place of the zone's.
func (z *Zone) warnOfWithdrawal(next *signer.Signer) {
	if withdrawn := slices.DeleteFunc(z.withdrawnKeysInUse(), next.Publishes); len(withdrawn) > 0 {
		z.keeper.log.warning(z.about(namesOf(withdrawn) + " has been withdrawn. Validators may fail until their caches expire. " +
			"If the parent has its DS, replace that now by the one that authq ds or the status shows. For the status, " +
			z.howToRun(control.Status)))
	}
}

func (z *Zone) withdrawnKeysInUse() []*signer.Key {
	state := &z.dynamic.keys
	if state.signer == nil {
		return nil
	}
	in := signer.Inputs{Withdrawn: state.files.Withdrawn}
	return slices.DeleteFunc(state.signer.Own(), func(k *signer.Key) bool { return !in.IsWithdrawn(k) })
}

// settleKeys stores and tells what has become of the keys, and sees to the next look at them.
func (z *Zone) settleKeys() {
	z.dynamic.keys.mayBeUnsaved = true
	if err := z.saveHistory(); err != nil {
		z.noteStorage(err)
	}
	z.reportKeys()
	z.planKeyLook()
}
