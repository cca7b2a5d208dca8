package storage

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"time"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/journal"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/zone"
)

// ErrDamaged comes with a store that can be used, and with as much of the state as was sound.
var ErrDamaged = errors.New("the next save will set it aside and write a new one")

// New returns a store that takes no notice of what its files may hold. The config must not change afterwards.
func New(config *Config) *Store { return &Store{config: config} }

// Open reads what the files hold, and changes none of them. The state is empty if there is no copy.
func Open(config *Config) (*Store, State, error) { return OpenExpecting(config, nil) }

// OpenExpecting is Open, but spares itself the reading of the records if the files hold likely, which may be nil.
func OpenExpecting(config *Config, likely *zone.Zone) (*Store, State, error) {
	s := New(config)
	state, err := s.read(likely)
	if err != nil && !errors.Is(err, ErrDamaged) {
		return nil, State{}, err
	}
	return s, state, err
}

// Sweep removes what a killed process has left of the files that it was writing outside a Directory, which sweeps itself.
func (s *Store) Sweep() {
	if s.config.writers != nil && filepath.Dir(s.config.CopyPath) == filepath.Dir(s.config.JournalPath) {
		return
	}
	defer s.enter()()
	for _, path := range s.config.paths() {
		removeLeftovers(path)
	}
}

func (s *Store) read(likely *zone.Zone) (State, error) {
	s.files = s.stamps()
	content, err := disk.ReadFile(s.config.JournalPath)
	hasJournal := err == nil
	if !hasJournal && !errors.Is(err, fs.ErrNotExist) {
		return State{}, err
	}
	changes, damage := journal.Parse(content)
	if errors.Is(damage, journal.ErrLater) {
		return State{}, fmt.Errorf("%s %w; run that release, or remove the file and with it the newest changes", s.config.JournalPath, damage)
	}
	if hasJournal && damage != nil {
		likely = nil
	}
	stored, err := s.config.recognizeOrRead(likely, changes)
	if stored.Zone == nil {
		for _, file := range []stamp.Stamp{s.files.copy, s.files.journal} { // a journal is of no use without its copy
			if file.Exists {
				s.damaged = append(s.damaged, file.Path)
			}
		}
		return State{}, err
	}
	state := stored.State
	s.sum, s.salvaged = stored.sum, stored.Salvaged
	switch {
	case !hasJournal:
		damage = nil
	case changes == nil || changes.Copy != stored.sum:
		state.Stale = true // for all that we know
	default:
		damage = cmp.Or(s.replay(&state, changes, stored.hasChanges), damage)
	}
	if noted, ok := s.config.readRefreshed(state.Zone.Serial()); ok && noted.After(state.Refreshed) {
		state.Refreshed = noted
	}
	if now := time.Now(); state.Refreshed.After(now) {
		state.Refreshed = now
	}
	if damage != nil {
		s.damaged = []string{s.config.JournalPath}
		return state, fmt.Errorf("%s %w, so the changes after serial %d are lost; check the disk, and that no secondary has a higher serial; %w",
			s.config.JournalPath, damage, state.Zone.Serial(), ErrDamaged)
	}
	if stored.isCurrent {
		s.saved = state.Revision
	}
	return state, nil
}

// replay takes the history from the journal and, unless the zone has them, the changes.
func (s *Store) replay(state *State, j *journal.Journal, hasChanges bool) error {
	state.Stale = j.Stale
	if len(j.Changes) < j.Past {
		return nil // Parse has told
	}
	defer func() { state.Zone = state.Zone.Fold() }()
	for i, change := range j.Changes {
		if i >= j.Past && !hasChanges {
			step, err := state.Zone.Apply(change.Removed, change.Added)
			if err != nil {
				return fmt.Errorf("%w, as a change does not fit the copy (%w)", journal.ErrDamaged, err)
			}
			if state.Zone = step.To; step.To.Worn() {
				state.Zone = step.To.Fold()
			}
		}
		if i >= j.Past {
			state.Refreshed = change.At
		}
		state.History = zone.Trimmed(append(state.History, change.Delta), state.Zone)
	}
	s.journalSize, s.lag = j.Size, j.Size-j.PastSize
	return nil
}
