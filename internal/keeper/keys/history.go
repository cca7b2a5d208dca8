package keys

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
)

// ReadHistory replaces the history in memory by the stored one. If none can be read, that in memory stays.
// After storage.ErrDamaged the zone can go on, if need be with a history that begins from its last version.
func (r *Ring) ReadHistory() error {
	r.saved, r.savedAs = nil, stamp.Take(r.settings.HistoryPath)
	history, err := storage.ReadKeyHistory(r.settings.HistoryPath)
	if history != nil {
		r.history = history
		r.saved, err = storage.EncodeKeyHistory(history)
	}
	return err
}

// Save stores the history, unless the file has it already.
func (r *Ring) Save() error {
	if !r.mayBeUnsaved || r.history == nil {
		return nil
	}
	encoded, err := storage.EncodeKeyHistory(r.history)
	if err == nil && (!bytes.Equal(encoded, r.saved) || stamp.Take(r.settings.HistoryPath) != r.savedAs) {
		if err = r.settings.Hold(); err == nil {
			r.savedAs, err = storage.WriteKeyHistory(r.settings.HistoryPath, encoded)
		}
	}
	if err != nil {
		return fmt.Errorf("cannot save what it has published of its keys: %w", err)
	}
	r.saved, r.mayBeUnsaved = encoded, false
	return nil
}

// NoteRise is for a zone that has gone above a secondary, whose serial says nothing of its keys.
func (r *Ring) NoteRise() { r.mustAwaitServed = true }

// historyFor returns a copy of the history that knows of the served version, or else a new one.
func (r *Ring) historyFor(in signer.Inputs, at Moment) *signer.History {
	served := at.Served
	if r.history != nil && !r.hasKeysInUse() && r.history.HasMissedARollover(in) {
		return signer.Begin(in, nil, at.Input)
	}
	if history := r.history.Clone(); history != nil {
		if !r.isInherited { // or else the version may be from when this view was last served, long ago
			history.Observe(served, in.Now)
		}
		return history
	}
	// Without any key, even another view's signatures are a reason not to make one.
	if (at.IsOthersVersion || r.hasChangedStorage) && in.Keys != nil && !signer.SignsWithAny(served, in.Keys) {
		served = nil
	}
	return signer.Begin(in, served, at.Input)
}

// ttls follows the longest TTL of a zone through its changes, without a scan for each.
type ttls struct {
	// longest is no shorter than any of the served version's, and next is that of the version being signed.
	longest, next uint32
	// mayBeShorter is set if the longest may have gone. It is then measured again, some time after measured.
	mayBeShorter bool
	measured     time.Time
}

// NoteChange takes in the records that turn the served version into the next.
func (r *Ring) NoteChange(served *zone.Zone, removed, added []record.Record) {
	t := &r.ttls
	for _, rec := range added {
		t.longest = max(t.longest, rec.TTL)
	}
	isLongest := func(rec record.Record) bool { return rec.TTL >= t.longest }
	// An SOA takes the old one's place without being among the removed.
	losesSOA := added != nil && served.SOA().TTL >= t.longest && !slices.ContainsFunc(added, isLongest)
	t.mayBeShorter = t.mayBeShorter || losesSOA || slices.ContainsFunc(removed, isLongest)
}

// noteServed tells the history of the served version: its keys, its TTLs, and whether the secondaries have it.
func (r *Ring) noteServed(at Moment) {
	if r.signer == nil || r.history == nil || at.Served == nil || !at.Served.IsSigned() {
		return
	}
	t := &r.ttls
	r.history.Note(r.signer.Plan, at.Served, t.longest, at.Now)
	// An eighth of the TTL is little beside the wait itself, and spares a busy zone most of the scans.
	if t.mayBeShorter && at.Now.Sub(t.measured).Abs() > seconds(t.longest)/8 {
		t.longest, t.mayBeShorter, t.measured = signer.LongestTTL(at.Served), false, at.Now
		r.history.Note(r.signer.Plan, at.Served, t.longest, at.Now)
	}
	if r.mustAwaitServed {
		r.history.AwaitSerial(at.Served.Serial())
		r.mustAwaitServed = false
	}
	r.history.NoteSecondaries(at.SecondariesHave, at.Served, at.Now)
}

func seconds(count uint32) time.Duration { return time.Duration(count) * time.Second }
