package keys

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/keydir"
	"github.com/authority/authority/internal/paste"
	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/signer"
)

// hasKeysInUse reports whether the keys in memory can go on if their files fail.
func (r *Ring) hasKeysInUse() bool { return r.signer != nil && r.filesDir == r.settings.Dir }

// inputs returns what a decision about these files rests on.
func (r *Ring) inputs(files keydir.Keys, at Moment) signer.Inputs {
	s := &r.settings
	in := signer.Inputs{
		Origin:                    s.Origin,
		Keys:                      files.List,
		Withdrawn:                 files.Withdrawn,
		RollsItself:               s.Signing.GeneratesKeys(),
		WatchesParent:             s.Rollover.Parents != nil || s.Rollover.ParentIsLocal && !s.IsReverse,
		ParentDS:                  slices.Concat(r.parent.answers...),
		WasServed:                 at.WasServed,
		OtherViewsKnow:            r.otherViewsKnow,
		IsOtherViewCachedUnsigned: r.anyOtherView(func(other viewState) bool { return other.isCachedUnsigned }),
		Now:                       at.Now,
	}
	if in.RollsItself {
		in.Keys = signer.RewindGenerated(files.List, at.Now)
	}
	if r.hasKeysInUse() {
		in.InUse = r.signer.Plan
	}
	if !at.Input.IsSigned() && !at.IsRecovered {
		in.Source = signer.SourceKeysOf(at.Input)
	}
	return in
}

// Check returns an error if the input could not be signed, or only so that validators may fail. It changes nothing.
func (r *Ring) Check(at Moment) error {
	if at.Input == nil || r.hasKeysInUse() {
		return nil
	}
	files, err := r.directory().Read(r.settings.Origin, r.files)
	if err == nil {
		in := r.inputs(files, at)
		err = r.objectionTo(r.historyFor(in, at).Decide(in))
	}
	if err != nil {
		return fmt.Errorf("zone %s: %w", r.settings.Origin, paths.Explain(err, "sign", r.settings.Dir))
	}
	return nil
}

// objectionTo returns nil if the zone can be signed so, if need be with a key that is yet to be made.
func (r *Ring) objectionTo(d signer.Decision) error {
	switch dir := r.settings.Dir; {
	case d.Missing != nil:
		return fmt.Errorf("it has been signed, and its key is not in %s: validators may need %s; put the files there. "+
			"If that key is lost, or the parent no longer has its DS, run: touch %s",
			dir, namesOf(d.Missing), r.marksFor(d.Missing))
	case !d.CanSign() && !r.settings.Signing.GeneratesKeys():
		return fmt.Errorf("%s has no key for it; to make one, run: dnssec-keygen -K %s -a ECDSAP256SHA256 -f KSK %s",
			dir, paste.Path(dir), paste.Name(r.settings.Origin))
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
func (r *Ring) marksFor(keys []*signer.Key) string {
	var marks []string
	for _, k := range keys {
		marks = append(marks, paste.Path(filepath.Join(r.settings.Dir, k.Name+keydir.WithdrawnSuffix)))
	}
	return strings.Join(marks, " ")
}

// decide settles what each key is to do, and generates one if none can sign.
func (r *Ring) decide(at Moment) error {
	if err := r.decideOnFiles(at); err != nil || r.decision.CanSign() {
		return err
	}
	if !r.settings.Signing.GeneratesKeys() {
		return r.objectionTo(r.decision)
	}
	algorithm := dns.ECDSAP256SHA256
	if r.signer != nil { // its keys have been withdrawn
		algorithm = r.signer.Offered()[0].Algorithm()
	}
	if err := r.generate(algorithm, nil, at); err != nil && !errors.Is(err, keydir.ErrChanged) {
		return err
	}
	if err := r.decideOnFiles(at); err != nil || r.decision.CanSign() {
		return err
	}
	return r.errNoKey()
}

func (r *Ring) errNoKey() error { return fmt.Errorf("%s has no key for it", r.settings.Dir) }

// decideOnFiles reads the keys and decides on them. Where their files fail, it goes on with the keys in use.
func (r *Ring) decideOnFiles(at Moment) error {
	r.Join()
	files, err := r.readFiles(at.Now)
	if err != nil && !r.hasKeysInUse() {
		return err
	}
	in := r.inputs(files, at)
	hasOnlyOthers := files.List != nil && r.hasKeysInUse() && !slices.ContainsFunc(files.List, r.signer.Publishes)
	if hasOnlyOthers && r.settings.Signing.GeneratesKeys() && r.settings.IsStorageNew() {
		r.yieldToStorage()
		in.InUse = signer.Plan{}
	}
	history := r.historyFor(in, at)
	history.Advance(in)
	decision := history.Decide(in)
	if decision.Missing != nil && !r.hasKeysInUse() {
		return r.objectionTo(decision)
	}
	r.files, r.filesError, r.decision = files, err, decision
	if decision.CanSign() {
		r.filesDir, r.history = r.settings.Dir, history
	}
	return nil
}

// yieldToStorage gives up the keys in memory, which were most likely made on an empty mount point. It keeps their files.
func (r *Ring) yieldToStorage() {
	aside := filepath.Join(r.settings.Dir, "replaced")
	if slices.ContainsFunc(r.files.List, r.signer.Publishes) {
		fate := "are kept in " + aside
		if err := r.files.CopyTo(aside); err != nil { // a storage that is new has just been held
			fate = "cannot be kept: " + err.Error()
		}
		r.warn("it takes the keys of the storage that has come. The files of " + namesOf(r.signer.Own()) + " " + fate)
	}
	r.history, r.hasChangedStorage = nil, true
	_ = r.ReadHistory() // without one, it begins anew
}

func (r *Ring) directory() *keydir.Directory { return r.settings.Directories.At(r.settings.Dir) }

// readFiles returns the keys that have files, and writes generated ones again if all are gone or have been set back.
// After an error it returns the keys that it had.
func (r *Ring) readFiles(now time.Time) (keydir.Keys, error) {
	dir, origin := r.settings.Dir, r.settings.Origin
	files, err := r.directory().Read(origin, r.files)
	switch {
	case err != nil || !r.hasKeysInUse():
		return files, paths.Explain(err, "sign", dir)
	case r.settings.Signing.GeneratesKeys() && files.IsOlderThan(r.files):
		return r.restoreFiles(files, "were set back to an earlier state in")
	case !files.IsEmpty():
		if err := r.checkTags(files, now); err != nil {
			return r.files, err
		}
		return files, nil
	case !r.settings.Signing.GeneratesKeys():
		return r.files, r.errNoKey()
	}
	return r.restoreFiles(files, "were gone from")
}

// restoreFiles writes the keys in memory in the place of those that were found.
func (r *Ring) restoreFiles(found keydir.Keys, whatHappened string) (keydir.Keys, error) {
	text := fmt.Sprintf("its keys %s %s", whatHappened, r.settings.Dir)
	err := r.settings.Hold()
	if err == nil {
		err = r.files.Restore(r.directory(), r.settings.Origin, found)
	}
	if err != nil && !errors.Is(err, keydir.ErrChanged) {
		return r.files, fmt.Errorf("%s, and cannot be written again: %w", text, err)
	}
	r.warn(text + ", and have been written again from memory")
	return r.directory().Read(r.settings.Origin, r.files)
}

// checkTags returns an error for a new key whose signatures could not be told from those of a published one.
func (r *Ring) checkTags(files keydir.Keys, now time.Time) error {
	for _, k := range files.List {
		if !r.signer.Publishes(k) && !k.IsOver(now) && slices.ContainsFunc(r.signer.Own(), k.SharesTagWith) {
			return fmt.Errorf("in %s, %s has the tag of another key that is in use; make a new one", r.settings.Dir, k.Name)
		}
	}
	return nil
}

// generate writes a new key, as the successor of any that it replaces. Its TTL is the SOA's, up to an hour.
// The error is keydir.ErrChanged if the files are not as they were read.
func (r *Ring) generate(algorithm uint8, replaced []*signer.Key, at Moment) error {
	err := r.settings.Hold()
	if err == nil {
		ttl := min(at.Input.SOA().TTL, signer.DefaultKeyTTL)
		err = r.files.Make(r.directory(), r.settings.Origin, algorithm, ttl, replaced, at.Now)
	}
	if err != nil {
		return fmt.Errorf("cannot write its key: %w", err)
	}
	return nil
}
