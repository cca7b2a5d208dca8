// Package keys settles which keys a signed zone publishes and signs with, moves its rollovers on, and tells the
// operator what they await.
//
// A Ring reads and writes the keys' files and their history, and does nothing else by itself: it has no timer and no
// goroutine, and is told the time. Its owner calls SignerFor before it signs a whole zone, Use once that version
// stands, and Follow at intervals and when Next says so.
package keys

import (
	"cmp"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"time"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keydir"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/zone"
)

// Signing is how a stanza's zones are signed. The zero value is not at all.
type Signing struct {
	On, NSEC3 bool
	// KeyDir is empty for keys that are made in the storage.
	KeyDir string
}

// GeneratesKeys reports whether the server makes the keys, and not the operator.
func (s Signing) GeneratesKeys() bool { return s.KeyDir == "" }

// Dir returns the directory of the keys, for a stanza with that storage.
func (s Signing) Dir(storage string) string { return cmp.Or(s.KeyDir, filepath.Join(storage, "keys")) }

// Rollover is how a signed zone's keys are replaced. The zero value leaves it all to the operator.
type Rollover struct {
	// Lifetime is the age at which a generated key is replaced, or zero for never.
	Lifetime time.Duration
	// Parents are asked for the DS, unless ParentIsLocal.
	Parents       []netip.AddrPort
	ParentIsLocal bool
}

// Equal reports whether both have the same options.
func (r Rollover) Equal(other Rollover) bool {
	return r.Lifetime == other.Lifetime && r.ParentIsLocal == other.ParentIsLocal &&
		slices.Equal(r.Parents, other.Parents)
}

// Settings are what the Corefile says of a zone's keys, and how a Ring reaches the server. No function may be nil.
type Settings struct {
	Origin   dnsname.Name
	View     string
	Signing  Signing
	Rollover Rollover
	// IsReverse is set for a derived reverse zone. That has another parent than the stanza's zones, and most often no
	// DS, so of Rollover only ParentIsLocal holds for it.
	IsReverse bool
	// Dir has the keys' files. Directories is the server's.
	Directories *keydir.Directories
	Dir         string
	HistoryPath string
	// Views is the server's. It is nil if that has only one view.
	Views *Views
	// ParentInterval is the time between two looks at the parent while all is well and nothing is awaited.
	ParentInterval time.Duration

	// Hold returns nil if the storage may be written.
	Hold func() error
	// IsStorageNew reports whether another directory has just taken the storage's place.
	IsStorageNew func() bool
	// Info and Warning log a line, which they must escape. CommonWarning is for one that many zones may have at once.
	Info, Warning, CommonWarning func(line string)
	// HowToRun words a command of authq's for this zone, as the end of a message.
	HowToRun func(command control.Command, arguments ...string) string
}

// Moment is what a Ring needs to know of its zone at one call.
type Moment struct {
	// Input is the unsigned data from the source, or nil.
	Input *zone.Zone
	// IsRecovered is set if that was worked out from the stored copy.
	IsRecovered bool
	// Served is the newest version, or nil. It may come from the storage.
	Served *zone.Zone
	// IsOthersVersion is set if the zone has started from what another file or view has served, maybe with other keys.
	IsOthersVersion bool
	// WasServed is set if the server has had the zone in another role, or before it was to be signed.
	WasServed bool
	// SecondariesHave reports whether all that are notified are known to have a serial, or a later one.
	SecondariesHave func(serial uint32) bool
	Now             time.Time
}

// Next is what a zone must do for its keys. The zero value is nothing before its next regular round.
type Next struct {
	// SignAgain is set if the whole zone must be signed again, by SignerFor and Use.
	SignAgain bool
	// Look is when Follow, and then the look at the parent, are next due. It is zero if nothing is waited for.
	Look time.Time
	// SaveError is why the history could not be stored. Save tries again.
	SaveError error
}

// Ring is what one signed zone knows of its keys. It is for one goroutine at a time.
type Ring struct {
	settings Settings
	// signer has made the served version. It is nil before the first.
	signer *signer.Signer
	// files are the keys as they were last read, from filesDir. filesError is why they could not be read since.
	files      keydir.Keys
	filesDir   string
	filesError error
	// decision is the last, which the next version is to follow.
	decision signer.Decision

	// history is nil until the zone has been signed, or one has been read.
	history *signer.History
	// saved is what the history's file has while it has the stamp savedAs. mayBeUnsaved is set if it may have changed since.
	saved        []byte
	savedAs      stamp.Stamp
	mayBeUnsaved bool
	// isInherited is set while the history is another view's or role's, and has not seen a version of ours.
	// mustAwaitServed is set if the serials that it waits for say nothing of our secondaries.
	isInherited, mustAwaitServed bool
	// hasChangedStorage is set if the served version was signed with the keys of a storage that has been replaced.
	hasChangedStorage bool
	ttls              ttls

	parent parentState
	// askingSince is zero but from ParentsToAsk until NoteSightings.
	askingSince time.Time
	// rollError is why a rollover that is due could not begin or end.
	rollError error

	report *Report
	// logged has the last lines about the keys, so that each is logged once.
	logged []string
}

// New returns a Ring that knows nothing yet. It reads no file; see ReadHistory.
func New(settings Settings) *Ring { return &Ring{settings: settings.inForce(), report: new(Report)} }

// inForce returns the settings without those that do not hold for the zone.
func (s Settings) inForce() Settings {
	if s.IsReverse {
		s.Rollover = Rollover{ParentIsLocal: s.Rollover.ParentIsLocal}
	}
	return s
}

// With returns a Ring that goes on from r under other settings, and whether the zone must be signed again for those.
// It has not joined the views, and awaits no parent's answer. Neither r nor any file is changed.
func (r *Ring) With(settings Settings) (_ *Ring, signAgain bool) {
	next := *r
	next.settings, next.history, next.askingSince = settings.inForce(), r.history.Clone(), time.Time{}
	if !next.settings.Rollover.Equal(r.settings.Rollover) {
		next.parent, signAgain = parentState{}, true
	}
	return &next, signAgain || settings.Signing != r.settings.Signing
}

// Signer returns the one that has made the served version, and that signs changes of it.
// It returns nil before the first, and for a nil Ring.
func (r *Ring) Signer() *signer.Signer {
	if r == nil {
		return nil
	}
	return r.signer
}

// SignerFor reads the keys, makes the first if need be, and returns the signer for the data of the next version.
// The keys go by the input alone, as updates cannot change the records about them.
func (r *Ring) SignerFor(data *zone.Zone, at Moment) (*signer.Signer, error) {
	r.noteServed(at)
	if err := r.decide(at); err != nil {
		return nil, err
	}
	r.ttls.next = signer.LongestTTL(data)
	need := signer.NeedOf(data, r.ttls.next)
	return &signer.Signer{Plan: r.decision.Plan, NSEC3: r.settings.Signing.NSEC3, Need: need}, nil
}

// Use notes that a signer from SignerFor has made the served version.
func (r *Ring) Use(s *signer.Signer, at Moment) Next {
	if r.signer == nil || !r.signer.Equal(s.Plan) {
		r.settings.Info(fmt.Sprintf("Keys of %s: %s", r.settings.Origin, s.Plan))
		r.warnOfWithdrawal(s)
	}
	r.signer, r.isInherited = s, false
	r.ttls.longest, r.ttls.mayBeShorter = r.ttls.next, false
	r.noteServed(at)
	// What was the served stage a moment ago is now one to wait for.
	r.decision = r.history.Decide(r.inputs(r.files, at))
	r.endRollIfDone(at)
	return r.settle(at)
}

// Follow looks at the keys' files, their times and the caches', and begins or ends a rollover that is due.
// It does nothing for a zone that has no input or has not been signed.
func (r *Ring) Follow(at Moment) Next {
	if !r.isInUse(at) {
		return Next{}
	}
	r.noteServed(at)
	r.rollIfDue(at)
	if err := r.decide(at); err != nil {
		r.filesError = err
	} else if !r.decision.Equal(r.signer.Plan) {
		return Next{SignAgain: true}
	}
	if need := signer.NeedOf(at.Served, r.ttls.longest); need != r.signer.Need {
		changed := *r.signer
		changed.Need = need
		r.signer = &changed
	}
	r.endRollIfDone(at)
	return r.settle(at)
}

func (r *Ring) isInUse(at Moment) bool {
	return r.signer != nil && r.settings.Signing.On && at.Input != nil
}

// settle stores and reports what has become of the keys.
func (r *Ring) settle(at Moment) Next {
	r.mayBeUnsaved = true
	err := r.Save()
	r.updateReport(at)
	return Next{Look: r.NextLook(at), SaveError: err}
}

// NextLook returns when something that the keys wait for may have come, which is a second from now at the soonest.
// It returns zero if there is nothing, or if the files fail, which the regular round tries again.
func (r *Ring) NextLook(at Moment) time.Time {
	if !r.isInUse(at) || r.rollError != nil || r.filesError != nil {
		return time.Time{}
	}
	d, now := r.decision, at.Now
	times := []time.Time{d.CachesEnd, d.DSEnd, r.rollDueAt(at)}
	if !r.isAsking() { // the answer plans the next look
		times = append(times, r.nextParentLook(now))
	}
	if !d.Equal(r.signer.Plan) {
		times = append(times, now)
	}
	// The longer the others have taken, the less often they are looked at.
	if d.AwaitedSerial != nil || d.AwaitsOtherViews || r.parent.awaitsSecondaries {
		times = append(times, now.Add(now.Sub(r.history.LastChange())/2))
	}
	times = slices.DeleteFunc(times, time.Time.IsZero)
	if len(times) == 0 {
		return time.Time{}
	}
	first := slices.MinFunc(times, time.Time.Compare)
	return now.Add(max(first.Sub(now), time.Second))
}

func (r *Ring) inform(text string) { r.settings.Info(r.about(text)) }
func (r *Ring) warn(text string)   { r.settings.Warning(r.about(text)) }

func (r *Ring) about(text string) string { return fmt.Sprintf("Zone %s: %s", r.settings.Origin, text) }
