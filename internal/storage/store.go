// Package storage keeps a zone on disk: a copy, which is a master file, and a
// journal of the changes since. Whenever the process or the machine stops, the
// files hold the version before a save or the one after. A zone's damaged files are renamed, never removed.
package storage

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"
	"time"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/journal"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/zone"
)

const (
	// smallZone is the size up to which a new copy costs little more than a durable change in the journal.
	smallZone = 16 << 10
	// notedLag is how far a primary's copy may always lag, as a noted change costs far less than a new copy.
	notedLag = 256 << 10
)

// Config describes one zone's files.
type Config struct {
	CopyPath, JournalPath string
	Origin                dnsname.Name
	Dialect               zone.Dialect
	// Class is zero for any.
	Class uint16
	// Source is zero unless the zone comes by transfer.
	Source Source
	// View is that of a zone which comes by transfer. With Borrows, a copy of that view opens whatever its source.
	View    string
	Borrows bool

	// writers is that of the Directory that has placed the files, or nil.
	writers pace.Turns
}

// paths has the copy last, as only that tells whose the files are after a removal that was cut short.
func (c *Config) paths() []string {
	return []string{c.CopyPath + refreshedSuffix, c.JournalPath, c.CopyPath}
}

// State is a version, and the time when its source last vouched for it.
type State struct {
	zone.Version
	Refreshed time.Time
	// OtherSource is nil unless the version is from a source that the config's does not continue.
	// It points at the zero value if the copy names none.
	OtherSource *Source
	// Salvaged is set for a version of a file that had errors.
	Salvaged bool
}

// Store writes one zone's files. It is for one goroutine at a time, and notices if something else writes them.
type Store struct {
	config *Config

	// saved is the revision that the files hold, or zero if they must be written whole.
	saved    uint64
	salvaged bool
	// areNotesSynced is set from SyncNotes until the next Note.
	areNotesSynced bool
	// files is how they were read, or how this store has left them.
	files fileStamps
	sum   [sha256.Size]byte
	// journalSize is zero while there is no journal for this copy. lag is the part that the copy lacks.
	journalSize, lag int
	// damaged lists the files to set aside before they are written.
	damaged []string
}

type fileStamps struct{ copy, journal stamp.Stamp }

// enter waits until the store may write.
func (s *Store) enter() (leave func()) {
	if s.config.writers == nil {
		return func() {}
	}
	s.config.writers.Take()
	return s.config.writers.Release
}

func (s *Store) stamps() fileStamps {
	return fileStamps{stamp.Take(s.config.CopyPath), stamp.Take(s.config.JournalPath)}
}

// IsBehind reports whether something else has written or removed the files.
func (s *Store) IsBehind() bool {
	return s.stamps() != s.files
}

// IsUpToDate reports whether Save and Compact would do nothing.
func (s *Store) IsUpToDate(state State) bool {
	return s.saved == state.Revision && s.salvaged == state.Salvaged && s.lag <= s.allowedLag(state) && s.hasFiles()
}

// Save makes the state durable: by one entry in the journal if the files hold its parent, and otherwise whole.
// A small zone is always written whole, so that its copy is current.
func (s *Store) Save(state State) error { return s.save(state, state.Zone.Size() > smallZone) }

// Append is Save for a zone that changes often, however small it is.
func (s *Store) Append(state State) error { return s.save(state, true) }

func (s *Store) save(state State, mayAppend bool) error {
	defer s.enter()()
	switch {
	case s.salvaged != state.Salvaged:
	case s.saved == state.Revision && s.hasFiles():
		return nil
	case s.holdsParentOf(state) && mayAppend:
		if err := s.appendChange(state, true); !errors.Is(err, errOtherWriter) {
			return explain(err)
		}
	}
	s.saved = 0
	return explain(s.writeWhole(state))
}

// hasFiles is false if they have been removed, or if others have been copied over them.
func (s *Store) hasFiles() bool { return s.files.copy.Exists && !s.IsBehind() }

func (s *Store) holdsParentOf(state State) bool { return s.saved != 0 && s.saved == state.Parent }

// Note is for a change that is durable elsewhere. It adds that to the journal without waiting for the disk.
// Where it cannot, it leaves the work and the error to the next Save.
func (s *Store) Note(state State) {
	defer s.enter()()
	if s.holdsParentOf(state) {
		s.areNotesSynced = false
		_ = s.appendChange(state, false)
	}
}

// SyncNotes makes durable what Note has added, in this process or the last.
func (s *Store) SyncNotes() error {
	if s.areNotesSynced {
		return nil
	}
	if err := syncPath(s.config.JournalPath); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	s.areNotesSynced = true
	return nil
}

// Confirm is Save for a state that is as before, but for the time of its refresh.
func (s *Store) Confirm(state State) error {
	if err := s.Save(state); err != nil {
		return err
	}
	if err := s.Compact(state); err != nil { // which may have failed before
		return err
	}
	defer s.enter()()
	return explain(s.config.writeRefreshed(state))
}

// Compact writes a new copy if the journal has grown to a quarter of the zone's size.
func (s *Store) Compact(state State) error {
	defer s.enter()()
	return s.catchUp(state, s.allowedLag(state))
}

func (s *Store) allowedLag(state State) int {
	if s.config.Source == (Source{}) {
		return max(state.Zone.Size()/4, notedLag)
	}
	return state.Zone.Size() / 4
}

// Flush leaves a copy that lacks nothing.
func (s *Store) Flush(state State) error {
	defer s.enter()()
	return s.catchUp(state, 0)
}

func (s *Store) catchUp(state State, allowedLag int) error {
	if s.saved != 0 && (s.saved != state.Revision || s.lag <= allowedLag || s.stamps() != s.files) {
		return nil
	}
	return explain(s.writeWhole(state))
}

// Remove deletes the files, for a zone that has no more use for them.
func (s *Store) Remove() error {
	defer s.enter()()
	s.saved = 0
	for _, path := range s.config.paths() {
		if err := disk.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

var errOtherWriter = errors.New("something else has written the files")

func explain(err error) error {
	if errors.Is(err, syscall.ENOSPC) {
		return fmt.Errorf("%w; make room on that disk", err)
	}
	return err
}

func (s *Store) appendChange(state State, durable bool) error {
	entry := journal.AppendChange(nil, journal.Change{Delta: state.History[len(state.History)-1], At: state.Refreshed})
	if s.journalSize == 0 {
		if s.stamps() != s.files {
			return errOtherWriter
		}
		if err := syncPath(s.config.CopyPath); err != nil { // it may be a first copy
			return err
		}
		if err := s.writeJournal(journal.AppendHead(nil, journal.Head{Copy: s.sum})); err != nil {
			return err
		}
	}
	file, err := disk.OpenFile(s.config.JournalPath, os.O_WRONLY, 0)
	if err != nil {
		return errOtherWriter
	}
	defer file.Close()
	if file.Lock(false) != nil || s.stamps() != s.files {
		return errOtherWriter
	}
	// What a crash or a full disk has left of an entry goes first.
	if s.files.journal.Size() != int64(s.journalSize) {
		err = file.Truncate(int64(s.journalSize))
	}
	if err == nil {
		_, err = file.WriteAt(entry, int64(s.journalSize))
	}
	if err == nil && durable {
		err = file.Sync()
	}
	if err == nil {
		s.saved, s.journalSize, s.lag = state.Revision, s.journalSize+len(entry), s.lag+len(entry)
	}
	s.files.journal = stamp.TakeOpen(s.config.JournalPath, file)
	return err
}

// writeWhole writes the copy and then its journal. After a crash between the two,
// the old journal names another copy and is passed over.
func (s *Store) writeWhole(state State) error {
	for ; len(s.damaged) > 0; s.damaged = s.damaged[1:] {
		if err := setAside(s.damaged[0]); err != nil {
			return err
		}
	}
	var sum [sha256.Size]byte
	// A secondary's first copy replaces nothing, and can be fetched again. Thousands may come at once, so it does not wait for the disk.
	isFirst := s.config.Source != Source{} && !s.files.copy.Exists
	written, err := putFile(s.config.CopyPath, 0o644, !isFirst, func(file disk.File) (err error) {
		sum, err = s.config.writeCopy(file, state)
		return err
	})
	if err != nil {
		return err
	}
	s.saved, s.salvaged, s.sum = state.Revision, state.Salvaged, sum
	s.journalSize, s.lag = 0, 0
	s.files = fileStamps{copy: written, journal: stamp.Take(s.config.JournalPath)}
	if len(state.History) == 0 && !state.Stale && !s.files.journal.Exists {
		return nil
	}
	content := journal.AppendHead(nil, journal.Head{Copy: sum, Past: len(state.History), Stale: state.Stale})
	for _, delta := range state.History {
		content = journal.AppendChange(content, journal.Change{Delta: delta, At: state.Refreshed})
	}
	return s.writeJournal(content)
}

func (s *Store) writeJournal(content []byte) error {
	written, err := putFile(s.config.JournalPath, 0o644, true, writing(content))
	if err == nil {
		s.journalSize, s.files.journal = len(content), written
	}
	return err
}
