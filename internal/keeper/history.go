package keeper

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
)

// historyState is what a signed zone remembers of what it has published.
type historyState struct {
	// history is nil until the zone has been signed, or has read one.
	history *signer.History
	// saved is what its file has, and mayBeUnsaved is set if it may have changed since.
	saved        []byte
	mayBeUnsaved bool
	// isOthersVersion is set if the zone has started from a copy that may be another view's.
	isOthersVersion bool
	// longestTTL is no shorter than any of the version's. If it mayHaveShorterTTL, it is measured again some time after measured.
	longestTTL, nextLongestTTL uint32
	mayHaveShorterTTL          bool
	measured                   time.Time
}

func (z *Zone) historyPath() string { return storage.HistoryPath(z.files.logPath) }

// openHistory leaves it to start to report a damaged one.
func (z *Zone) openHistory() error {
	history, err := storage.ReadHistory(z.historyPath())
	if errors.Is(err, storage.ErrDamaged) {
		z.files.damage, err = errors.Join(z.files.damage, err), nil
	}
	state := &z.dynamic.keys
	if state.history, state.saved = history, nil; history != nil {
		state.saved, err = storage.EncodeHistory(history)
	}
	return err
}

// forgetHistory goes by the storage's own, or else by its keys alone.
func (z *Zone) forgetHistory() {
	_ = z.openHistory() // without one, it begins anew
	z.dynamic.keys.isOthersVersion = true
}

// historyFor returns a copy of the zone's history that knows of the last version, or a new one.
func (z *Zone) historyFor(in signer.Inputs, data *zone.Zone) *signer.History {
	state, served := &z.dynamic.keys, z.version.Zone
	if state.history != nil && !z.hasKeysInUse() && state.history.HasMissedARollover(in) {
		return signer.Begin(in, nil, data)
	}
	if history := state.history.Clone(); history != nil {
		history.Observe(served, in.Now)
		return history
	}
	// Without any key, even another view's signatures are a reason not to make one.
	if state.isOthersVersion && in.Keys != nil && !signer.SignsWithAny(served, in.Keys) {
		served = nil
	}
	return signer.Begin(in, served, data)
}

// noteTTLs follows a change of some records of a signed zone.
func (z *Zone) noteTTLs(removed, added []record.Record) {
	state := &z.dynamic.keys
	for _, r := range added {
		state.longestTTL = max(state.longestTTL, r.TTL)
	}
	isLongest := func(r record.Record) bool { return r.TTL >= state.longestTTL }
	// An SOA takes the old one's place without being among the removed.
	state.mayHaveShorterTTL = state.mayHaveShorterTTL || slices.ContainsFunc(removed, isLongest) ||
		added != nil && z.version.Zone.SOA().TTL >= state.longestTTL && !slices.ContainsFunc(added, isLongest)
}

// noteWaits tells the history of the served version: its keys, its TTLs, and whether the secondaries have it.
func (z *Zone) noteWaits() {
	state, served, now := &z.dynamic.keys, z.version.Zone, time.Now()
	if state.signer == nil || state.history == nil || !z.wasSigned() {
		return
	}
	state.history.Note(state.signer.Plan, served, state.longestTTL, now)
	// An eighth of the TTL is little beside the wait itself, and spares a busy zone most of the scans.
	if state.mayHaveShorterTTL && now.Sub(state.measured) > time.Duration(state.longestTTL)*time.Second/8 {
		state.longestTTL, state.mayHaveShorterTTL, state.measured = signer.LongestTTL(served), false, now
		state.history.Note(state.signer.Plan, served, state.longestTTL, now)
	}
	state.history.NoteSecondaries(z.secondariesHave, served, now)
}

// secondariesHave reports whether all that are notified are known to have a serial, or a later one.
func (z *Zone) secondariesHave(serial uint32) bool {
	return !slices.ContainsFunc(z.outputs, func(o *output) bool {
		return o.block.keeper == z.keeper && !o.block.SecondariesHave(o.last, serial)
	})
}

func (z *Zone) saveHistory() error {
	if z.dynamic == nil || !z.dynamic.keys.mayBeUnsaved || z.dynamic.keys.history == nil {
		return nil
	}
	state := &z.dynamic.keys
	encoded, err := storage.EncodeHistory(state.history)
	if err == nil && !bytes.Equal(encoded, state.saved) {
		if err = z.hold(); err == nil {
			err = storage.WriteHistory(z.historyPath(), encoded)
		}
	}
	if err != nil {
		return fmt.Errorf("cannot save what it has published of its keys: %w", err)
	}
	state.saved, state.mayBeUnsaved = encoded, false
	return nil
}

// warnIfNoLongerSigned is for a zone whose next version is to be served. It returns the path of a history that no zone
// goes on with, or "".
func (z *Zone) warnIfNoLongerSigned(next *zone.Zone) (leftOver string) {
	if z.signing.On || next.IsSigned() {
		return ""
	}
	if z.builtFrom == nil && z.storage != nil && z.storage.HasHistories() {
		if logPath := z.signedLogPath(); z.storage.HadHistory(logPath) && !z.storage.isSignedAt(logPath) {
			leftOver = storage.HistoryPath(logPath)
		}
	}
	if leftOver != "" || z.wasSigned() && (z.storage == nil || !z.storage.isSignedAt(z.signedLogPath())) {
		z.keeper.log.warning(z.about("it was signed, and is now served unsigned. If its parent has a DS for it, " +
			"or had one within that record's TTL, validators fail until it is signed again"))
	}
	return leftOver
}

// noteUnsigned removes the history of a zone that has gone unsigned, as that would hold on to its keys if it were signed again.
func (z *Zone) noteUnsigned(next *zone.Zone) {
	if leftOver := z.warnIfNoLongerSigned(next); leftOver != "" && z.hold() == nil {
		_ = disk.Remove(leftOver) // the next start tries again
	}
}

// These go before the name of a view in the stored files' names.
const (
	transferredView = "\x00"
	derivedView     = "\x01"
)

// signedLogPath is where the zone has its updates if it is signed. A zone that is not from a file has them under a
// view of its own.
func (z *Zone) signedLogPath() string {
	view := z.view
	switch z.kind {
	case transferred, signedCopy:
		view = transferredView + view
	case reverseZone, catalogZone:
		view = derivedView + view
	}
	return z.storage.UpdatesPath(z.origin, view)
}

// noteOthersVersion is for a zone that goes on from what another file or view has served.
func (z *Zone) noteOthersVersion() {
	if z.dynamic != nil {
		z.dynamic.keys.isOthersVersion = true
	}
}
