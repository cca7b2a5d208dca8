package life

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/history"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
)

// This file keeps a zone's history. An entry is written before the copy has its change, so the end of the process loses
// none: what the history lacks then, the next start finds as a difference to the copy. No change fails for the history.

// usualHistory is how long a zone from a file keeps its changes, unless the option says otherwise.
const usualHistory = 30 * 24 * time.Hour

// recorder is what a zone knows of its history.
type recorder struct {
	// log is nil until it is needed.
	log *storage.ChangeLog
	// dropped is nil unless the zone has let go of the version that its history has come to.
	dropped *zone.Zone
	// hasNoPast is set until the zone has made a version, if the one that it has may be another view's.
	hasNoPast bool
	// primary has sent a secondary's last copy.
	primary string
}

// historySpan is zero for a zone that keeps none. Of the stanzas that share a zone, the longest counts.
func (s *settings) historySpan() (span time.Duration) {
	if s.stanza.Dir == nil || s.kind != fromFile && s.kind != transferred {
		return 0
	}
	for _, stanza := range s.stanzas() {
		if stanza.History != nil {
			span = max(span, *stanza.History)
		} else if s.kind == fromFile {
			span = max(span, usualHistory)
		}
	}
	return span
}

// historyPath goes by the zone's name and view, as the updates' path does, unless those do not tell it from another.
func (s *settings) historyPath() string {
	f := s.files
	switch {
	case f.historyPath != "":
	case s.dynamic != nil:
		f.historyPath = storage.ChangesPath(f.logPath)
	case s.class != dns.ClassINET || s.rival() != nil:
		f.historyPath = storage.ChangesPath(s.stanza.Dir.UpdatesPath(s.origin, ownFiles+filepath.Base(f.config.JournalPath)))
	default:
		f.historyPath = storage.ChangesPath(s.usualLogPath())
	}
	return f.historyPath
}

// planHistory has a history that is there be opened soon, so that its old entries go even if no change comes.
func (z *Zone) planHistory() {
	if z.historySpan() > 0 && stamp.Take(z.historyPath()).Exists {
		z.plan(openHistory, z.stanza.roster.Round())
	}
}

// changeLog returns nil for a zone that keeps no history, or has never had a version.
func (z *Zone) changeLog() *storage.ChangeLog {
	r := &z.recorder
	last := cmp.Or(r.dropped, z.version.Zone)
	switch {
	case z.historySpan() == 0 || last == nil:
		r.log = nil
	case r.log == nil || r.log.Path() != z.historyPath():
		r.log = storage.NewChangeLog(z.historyPath(), last.Serial())
	}
	return r.log
}

// noteStartOfHistory is for a zone that may go on from another view's version, for the sake of its serial.
// That is no state which the zone has had, so it compares with its own, or has no change to tell if its history is new.
func (z *Zone) noteStartOfHistory() {
	f, r := z.files, &z.recorder
	if f.isForeign {
		r.dropped = cmp.Or(r.dropped, f.passedOver)
		r.hasNoPast = r.dropped == nil && !stamp.Take(z.historyPath()).Exists
	}
	f.passedOver = nil
}

// recordUpdates is for those that are durable.
func (z *Zone) recordUpdates(updates []*Update, next *zone.Zone) {
	log := z.changeLog()
	if log == nil {
		return
	}
	isFailing, now := log.HasWaiting() && z.hasFault(ofStorage), time.Now()
	entries := make([]*history.Entry, len(updates))
	for i, u := range updates {
		e := history.Of(u.Outcome.Difference)
		e.Time, e.By, e.Undoes, e.Serial = now, u.By, u.Undoes, next.Serial()
		log.Add(e)
		entries[i] = e
	}
	if !isFailing { // or else each would wait for the same failure
		z.saveHistoryOrRetry(log, next)
	}
	for i, u := range updates {
		u.Number = entries[i].Number
	}
}

// recordInput notes how a version that has been made of the input differs from the last.
// It returns what takes that back, for a version that is not served after all.
func (z *Zone) recordInput(d *draft, next zone.Version) (retract func()) {
	last := cmp.Or(z.recorder.dropped, z.version.Zone)
	if last == nil || z.recorder.hasNoPast || !d.isRebuild() || z.historySpan() == 0 {
		return func() {}
	}
	e := history.Between(last, next.Zone, z.namesChanged(last, d, next))
	if e.IsEmpty() {
		return func() {}
	}
	e.Time, e.By, e.Serial = time.Now(), z.authorOfInput(), next.Zone.Serial()
	log := z.changeLog()
	log.Add(e)
	z.saveHistoryOrRetry(log, next.Zone)
	return func() { log.Retract(e) }
}

// namesChanged returns nil if any may differ from the last version.
func (z *Zone) namesChanged(last *zone.Zone, d *draft, next zone.Version) []dnsname.Name {
	names := d.next.Names
	switch {
	case last == z.version.Zone && next.Parent == z.version.Revision:
		names = next.History[len(next.History)-1].Owners()
	case last != d.next.From:
		return nil
	}
	return slices.CompactFunc(slices.SortedFunc(slices.Values(names), dnsname.Compare), dnsname.Name.Equal)
}

// authorOfInput is zero if the version differs in its updates too, which the storage has had more or fewer of.
func (z *Zone) authorOfInput() control.Author {
	switch d := z.dynamic; {
	case z.kind == transferred:
		return control.Author{Primary: z.recorder.primary}
	case d != nil && (d.reedited != nil || d.lostUpdates != "" && z.builtFrom == nil):
		return control.Author{}
	case z.hasUpdates() && z.version.Zone != nil && z.lastMerged() == nil:
		return control.Author{}
	}
	return control.Author{File: z.path}
}

func (z *Zone) saveHistoryOrRetry(log *storage.ChangeLog, served *zone.Zone) {
	if err := z.saveHistoryUpTo(log, served); err != nil {
		z.noteFailure(save, err)
	}
}

// saveHistory leaves one alone that has not been opened, or whose zone has only a version that may be behind it.
func (z *Zone) saveHistory() error {
	if z.recorder.log == nil || z.builtFrom == nil && !z.recorder.log.HasWaiting() {
		return nil
	}
	if log := z.changeLog(); log != nil {
		return z.saveHistoryUpTo(log, cmp.Or(z.recorder.dropped, z.version.Zone))
	}
	return nil
}

// saveHistoryUpTo writes the entries that wait, and drops those that are too old or too many.
func (z *Zone) saveHistoryUpTo(log *storage.ChangeLog, served *zone.Zone) error {
	span := z.historySpan()
	if !log.IsUpToDate(span) {
		if err := z.hold(); err != nil {
			return err
		}
		damaged, err := log.Save(served, z.version.History, span)
		if damaged != "" {
			z.log().Error(z.about("its history is damaged, and goes on with the changes that can be read; it is kept as " + damaged))
		}
		if err != nil {
			return fmt.Errorf("cannot save its history: %w", err)
		}
	}
	if next := log.NextTrim(span); !next.IsZero() {
		z.plan(save, time.Until(next))
	}
	return nil
}

// ErrNoHistory is the error for a zone that keeps none.
var ErrNoHistory = errors.New("it keeps no history")

// History returns the changes that the zone keeps. It takes a nil zone for one that has gone.
// With an error it may return some too, but those lack the last.
func (z *Zone) History(ctx context.Context) (history.Past, error) {
	if z == nil {
		return nil, ErrNoHistory
	}
	if err := z.turn.TakeUnless(ctx); err != nil {
		return nil, err
	}
	path, span, unsaved := z.completeHistory()
	if span == 0 {
		return nil, unsaved
	}
	past, err := storage.ReadChanges(path, time.Now().Add(-span))
	return past, cmp.Or(err, unsaved)
}

// completeHistory has the file lack nothing, and releases the turn. The span is zero if there is no history.
func (z *Zone) completeHistory() (path string, span time.Duration, err error) {
	defer z.turn.Release()
	switch span = z.historySpan(); {
	case z.isDerived():
		return "", 0, fmt.Errorf("%w, as it is derived from other zones", ErrNoHistory)
	case z.stanza.Dir == nil:
		return "", 0, fmt.Errorf("%w, as that needs the option storage (%s)", ErrNoHistory, z.stanza.Place)
	case span == 0:
		return "", 0, fmt.Errorf("%w; to have one, set the option history, as to 30d (%s)", ErrNoHistory, z.stanza.Place)
	}
	if log := z.changeLog(); log != nil && !z.isClosed {
		if err := z.saveHistory(); err != nil && log.HasWaiting() {
			return z.historyPath(), span, fmt.Errorf("its last changes are not in the history yet: %w", err)
		}
	}
	return z.historyPath(), span, nil
}
