package life

import (
	"cmp"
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
	// reached is the version that the history leads to, whatever has become of the zone's own since. It is nil until the
	// zone has made one.
	reached *zone.Zone
	// primary has sent a secondary's last copy.
	primary string
}

// historyError is a failure to write the history. No backup fails for that.
type historyError struct{ error }

func (e historyError) Unwrap() error { return e.error }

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
	switch {
	case s.dynamic != nil:
		return storage.ChangesPath(s.files.logPath)
	case s.class != dns.ClassINET || s.namesake() != nil:
		return storage.ChangesPath(s.stanza.Dir.UpdatesPath(s.origin, ownFiles+filepath.Base(s.files.config.JournalPath)))
	}
	return storage.ChangesPath(s.usualLogPath())
}

func (s *settings) hasHistoryFile() bool {
	return s.historySpan() > 0 && stamp.Take(s.historyPath()).Exists
}

// planHistory has a history that is there be opened soon, so that its old entries go even if no change comes.
// It warns of one that a namesake has made nobody's.
func (z *Zone) planHistory() {
	if z.historySpan() == 0 {
		return
	}
	if z.hasHistoryFile() {
		z.plan(openHistory, z.stanza.roster.Round())
		return
	}
	if other := z.namesake(); other != nil && other.logPathIfDynamic() == "" {
		if left := storage.ChangesPath(z.usualLogPath()); stamp.Take(left).Exists {
			z.warn(fmt.Sprintf("%s has a zone of that name too, so each starts a history of its own; the earlier one stays in %s",
				other.stanza.Place, left))
		}
	}
}

// openHistory leaves the reading and the trimming to the event save, which runs next.
func (z *Zone) openHistory() error {
	z.changeLog()
	return nil
}

// lastRecorded returns the version that the history leads to, or nil if that is not known.
func (z *Zone) lastRecorded() *zone.Zone { return cmp.Or(z.recorder.reached, z.files.lastStored) }

// findLastStored takes the zone's own stored copy, which may be nil, and the places of others. A zone that has a history and
// no copy has had another path, view or option, so its last version is in a copy that no zone uses.
func (z *Zone) findLastStored(own *zone.Zone, others []storage.Config) *zone.Zone {
	if own != nil || z.recorder.reached != nil || others == nil || !z.hasHistoryFile() {
		return own
	}
	return storage.Newest(slices.DeleteFunc(slices.Clone(others), z.stanza.roster.uses)).Zone
}

// changeLog returns nil for a zone that keeps no history.
func (z *Zone) changeLog() *storage.ChangeLog {
	r := &z.recorder
	switch {
	case z.historySpan() == 0:
		r.log = nil
	case r.log == nil || r.log.Path() != z.historyPath():
		r.log = storage.NewChangeLog(z.historyPath(), z.lastRecorded())
	}
	return r.log
}

// recordUpdates adds an entry for each that has changed something. The log of updates must have them already.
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

// recordInput notes how a version that has been made of the input differs from the last. If that is not known, a history that
// has begun gets a summary, so that no undo takes it for unbroken. It returns what takes the entry back.
func (z *Zone) recordInput(d *draft, next zone.Version) (retract func()) {
	if !d.isRebuild() || z.historySpan() == 0 {
		return func() {}
	}
	e := new(history.Entry)
	if last := z.lastRecorded(); last == nil && z.hasHistoryFile() {
		e.IsSummary, e.AddedCount = true, next.Zone.Len()
	} else if last != nil && last != next.Zone {
		e = history.Between(last, next.Zone, z.namesChanged(last, d, next))
	}
	if e.IsEmpty() {
		return func() {}
	}
	e.Time, e.By, e.Serial = time.Now(), z.authorOfInput(), next.Zone.Serial()
	log := z.changeLog()
	log.Add(e)
	z.saveHistoryOrRetry(log, next.Zone)
	return func() { log.Retract(e) }
}

// namesChanged spares a comparison of the whole zones where the step to the next version has been worked out already.
// It returns nil if any name may differ from the last.
func (z *Zone) namesChanged(last *zone.Zone, d *draft, next zone.Version) []dnsname.Name {
	names := d.next.Names
	switch isLast := last == z.version.Zone; {
	case isLast && next.Revision == z.version.Revision:
		names = []dnsname.Name{z.origin}
	case isLast && next.Parent == z.version.Revision:
		names = next.History[len(next.History)-1].Owners()
	case last != d.next.From:
		return nil
	}
	return slices.CompactFunc(slices.SortedFunc(slices.Values(names), dnsname.Compare), dnsname.Name.Equal)
}

// authorOfInput returns the file or the primary. It is zero if the updates have changed as well, as they do when the storage
// turns out to have others: then nobody can tell whose the difference is.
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

// noteRecorded is for the version that the zone has just taken.
func (z *Zone) noteRecorded() {
	if z.recorder.reached = z.version.Zone; z.files != nil {
		z.files.lastStored = nil
	}
}

func (z *Zone) saveHistoryOrRetry(log *storage.ChangeLog, served *zone.Zone) {
	if err := z.saveHistoryUpTo(log, served); err != nil {
		z.noteFailure(save, err)
	}
}

// saveHistory writes an open history. It waits until the zone has made a version, as the stored one may be behind.
func (z *Zone) saveHistory() error {
	if z.recorder.log == nil || z.recorder.reached == nil {
		return nil
	}
	if log := z.changeLog(); log != nil {
		return z.saveHistoryUpTo(log, z.recorder.reached)
	}
	return nil
}

// saveHistoryUpTo writes the entries that wait, and drops those that are too old or too many.
func (z *Zone) saveHistoryUpTo(log *storage.ChangeLog, served *zone.Zone) error {
	span := z.historySpan()
	if !log.IsUpToDate(span) {
		if err := z.hold(); err != nil {
			return historyError{err}
		}
		loss, err := log.Save(served, z.version.History, span)
		if loss != "" {
			z.log().Error(z.about("its history " + loss))
		}
		if err != nil {
			return historyError{fmt.Errorf("cannot save its history: %w", err)}
		}
	}
	if next := log.NextTrim(span); !next.IsZero() {
		z.plan(save, time.Until(next))
	}
	return nil
}
