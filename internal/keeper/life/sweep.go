package life

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/storage"
)

// This file removes the secondaries' copies that nothing can use. A sound copy goes only on a primary's word under
// the present Corefile: that has given the zone again, or a catalog without it.

// NoteConfirmed is for a secondary's copy that a primary has vouched for. A catalog's members must have been claimed.
func (c *Claim) NoteConfirmed() {
	if !c.isConfirmed.Swap(true) && c.stanza.Dir != nil {
		c.stanza.Dir.mayHaveUnused.Store(true)
	}
}

// isSecured reports whether a secondary's copy is confirmed and stored.
func (c *Claim) isSecured() bool {
	return c.isConfirmed.Load() && c.Zone.currentReport().faults.of(ofStorage) == nil
}

// sweeper has the sweeps of one storage under one Corefile.
type sweeper struct {
	roster *Roster
	dir    *Storage
	// due is zero until there has been a reason for a sweep. It is pause after the last one.
	due   time.Time
	pause time.Duration
	// hasFailed is set if the last sweep has.
	hasFailed bool
}

// tick sweeps once the reasons have stopped coming for a tick, and then ever more seldom, for what had to wait.
func (s *sweeper) tick() {
	if s.dir.mayHaveUnused.Swap(false) {
		s.due, s.pause = time.Now(), 0
		return
	}
	if s.due.IsZero() || time.Now().Before(s.due) || s.dir.Hold() != nil {
		return
	}
	r := s.roster
	s.pause = pace.Backoff{First: r.Tick, Longest: 60 * r.Round()}.After(s.pause)
	s.due = time.Now().Add(s.pause)
	removed, err := s.sweep()
	if removed > 0 {
		r.Log.Info(fmt.Sprintf("Removed %d unused copy(s) of secondary zones from the storage %s", removed, s.dir.Path()))
	}
	if err != nil && !s.hasFailed && !IsLoggedForAll(err) && r.Context.Err() == nil {
		r.Log.Warning(fmt.Sprintf("Cannot remove the unused copies from the storage %s: %v; it is tried again", s.dir.Path(), err))
	}
	s.hasFailed = err != nil
}

func (s *sweeper) sweep() (removed int, err error) {
	st, err := s.takeStock()
	if err != nil {
		return 0, err
	}
	unused, successors := st.unused()
	if unused == nil {
		return 0, nil
	}
	if err := s.dir.Sync(successors); err != nil { // or a power cut could take both the old copy and the new
		return 0, err
	}
	for _, files := range unused {
		if s.roster.Context.Err() != nil { // the next Corefile may claim them
			break
		}
		if s.roster.uses(files) { // a catalog may have listed it since
			continue
		}
		if err := s.dir.remove(&files); err != nil {
			return removed, err
		}
		removed++
	}
	return removed, nil
}

// remove deletes a zone's files, if this process may write.
func (d *Storage) remove(files *storage.Config) error {
	if err := d.Hold(); err != nil {
		return err
	}
	return storage.New(files).Remove()
}

// stock is what a storage has of secondary zones.
type stock struct {
	// claims has those of the copies, and catalogs those among them that list members.
	claims   map[copyID][]*Claim
	catalogs []*Claim
	// named and members are the copies that nothing claims. debris is such files that can never open.
	named, members []unclaimed
	debris         []storage.Config
}

type copyID struct{ origin, class string }

type unclaimed struct {
	copyID
	files  storage.Config
	source storage.Source
}

func (s *sweeper) takeStock() (*stock, error) {
	st, used := &stock{claims: map[copyID][]*Claim{}}, map[string]bool{}
	for _, c := range s.roster.allClaims() {
		used[filepath.Base(c.path)] = true // someone may serve a stored copy as a zone's file
		if c.stanza.Dir != s.dir || c.kind != transferred {
			continue
		}
		used[filepath.Base(c.files.config.JournalPath)] = true
		id := copyID{c.origin.Key(), record.ClassString(c.class)}
		st.claims[id] = append(st.claims[id], c)
		if c.listsMembers() {
			st.catalogs = append(st.catalogs, c)
		}
	}
	found, err := s.dir.ListExcept(used)
	for _, placed := range found {
		st.add(placed)
	}
	return st, err
}

// add passes over other kinds of files, and those that it cannot read.
func (st *stock) add(placed storage.Placed) {
	isMember := strings.HasPrefix(placed.Kind, memberKind)
	if !isMember && !strings.HasPrefix(placed.Kind, namedKind) {
		return
	}
	label, err := placed.ReadLabel()
	placed.Origin = label.Origin
	found := unclaimed{copyID{label.Origin.Key(), label.Class}, placed.Config, label.Source}
	switch {
	case err == nil && isMember:
		st.members = append(st.members, found)
	case err == nil:
		st.named = append(st.named, found)
	case errors.Is(err, storage.ErrDamaged), isMember && errors.Is(err, fs.ErrNotExist): // a DBFILE has only its journal here
		st.debris = append(st.debris, placed.Config)
	}
}

// unused returns the files to remove in that order, and the paths of the copies that make them needless.
func (st *stock) unused() (unused []storage.Config, successors []string) {
	addIfSecured := func(old unclaimed, claims []*Claim) {
		if claims == nil || !areSecured(claims) {
			return
		}
		unused = append(unused, old.files)
		for _, c := range claims {
			successors = append(successors, c.files.config.CopyPath)
		}
	}
	unused = st.debris
	// Until all catalogs are confirmed, any of them may have a use for a member's copy.
	areMembersKnown := areSecured(st.catalogs)
	for _, old := range st.members {
		if claims := st.claims[old.copyID]; areMembersKnown && claims != nil {
			addIfSecured(old, claims)
		} else if areMembersKnown {
			addIfSecured(old, st.catalogsFrom(old.source))
		}
	}
	// A catalog's old copy goes after its members, as it tells which source they had.
	for _, old := range st.named {
		if claims := st.claims[old.copyID]; areMembersKnown || !slices.ContainsFunc(claims, (*Claim).listsMembers) {
			addIfSecured(old, claims)
		}
	}
	slices.Sort(successors)
	return unused, slices.Compact(successors)
}

func areSecured(claims []*Claim) bool {
	return !slices.ContainsFunc(claims, func(c *Claim) bool { return !c.isSecured() })
}

// catalogsFrom returns those that come from a source, or have an old copy that did.
func (st *stock) catalogsFrom(source storage.Source) (found []*Claim) {
	for _, c := range st.catalogs {
		wasFrom := slices.ContainsFunc(st.named, func(old unclaimed) bool {
			return old.origin == c.origin.Key() && old.source.Continues(source)
		})
		if wasFrom || c.stanza.primary.Continues(source) {
			found = append(found, c)
		}
	}
	return found
}
