package life

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keydir"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/storage"
)

// This file settles which stored files are a zone's.

// storedFiles is where a zone is stored.
type storedFiles struct {
	config storage.Config
	// others are files of the same origin and kind, which the zone may have had before.
	others []storage.Config
	// logPath is empty for a zone that has no place for updates. mustFindLog is set while it is not clear which log is
	// the zone's, and hasLog once no other zone may have it. They are written under the roster's lock.
	logPath             string
	mustFindLog, hasLog bool
	// sharers are the other stanzas that have the zone. The roster's lock guards it.
	sharers []*Stanza
	// damage is what was wrong with the files when they were opened, until that is logged.
	damage error
	// wasServed is set if the name has had data in another role. hasSeenRelatives is set once its other histories have been looked at.
	wasServed, hasSeenRelatives bool
	openFiles
}

func (s *settings) hasFilesOf(other *settings) bool {
	return s.files != nil && other.files != nil && s.stanza.Dir == other.stanza.Dir &&
		s.files.config.JournalPath == other.files.config.JournalPath
}

func (s *settings) hasLogOf(other *settings) bool {
	return s.dynamic != nil && other.dynamic != nil && s.stanza.Dir == other.stanza.Dir &&
		s.files.logPath == other.files.logPath
}

// stanzas returns all that share the zone.
func (s *settings) stanzas() []*Stanza {
	if s.files == nil {
		return []*Stanza{s.stanza}
	}
	s.stanza.roster.mu.Lock()
	defer s.stanza.roster.mu.Unlock()
	return append([]*Stanza{s.stanza}, s.files.sharers...)
}

// namesake returns the claim of another zone with the same name and kind in the same storage and view, or nil.
func (s *settings) namesake() *Claim {
	r := s.stanza.roster
	r.mu.Lock()
	defer r.mu.Unlock()
	claims := r.claims[s.origin.Key()]
	own := slices.IndexFunc(claims, func(c *Claim) bool { return &c.settings == s })
	for _, other := range claims {
		hasSamePlace := other.stanza.Dir == s.stanza.Dir && other.stanza.View == s.stanza.View
		if own >= 0 && other.Zone != claims[own].Zone && hasSamePlace && other.kind == s.kind && other.class == s.class {
			return other
		}
	}
	return nil
}

// logPathIfDynamic is for one who does not hold the zone's turn, as a command may make the zone dynamic.
func (c *Claim) logPathIfDynamic() string {
	c.stanza.roster.mu.Lock()
	defer c.stanza.roster.mu.Unlock()
	if c.dynamic == nil {
		return ""
	}
	return c.files.logPath
}

// dynamicStanzas finds those of a storage that take updates or sign, for zones from files.
type dynamicStanzas struct {
	// byOrigin has those with a DBFILE, by the origin's key.
	byOrigin    map[string][]*Stanza
	directories []*Stanza
}

func (d *dynamicStanzas) add(s *Stanza) {
	switch {
	case !s.isDynamic():
	case s.Directory != nil:
		d.directories = append(d.directories, s)
	case s.HasZoneFile():
		if d.byOrigin == nil {
			d.byOrigin = map[string][]*Stanza{}
		}
		for _, origin := range s.Origins {
			d.byOrigin[origin.Key()] = append(d.byOrigin[origin.Key()], s)
		}
	}
}

// sharing is what the other stanzas of a storage and view mean for a zone's file. No order of the stanzas changes it.
type sharing struct {
	// updater is one of them that takes updates for it, or nil.
	updater *Stanza
	// yieldsLog is set if the origin's updates are those of another file, or the file is signed in another stanza.
	yieldsLog, isUnsignedTwin bool
}

func (s *Stanza) sharingOf(origin dnsname.Name, path string) (shared sharing) {
	peers := s.roster.dynamic[s.Dir]
	for _, peer := range slices.Concat(peers.byOrigin[origin.Key()], peers.directories) {
		switch {
		case peer == s || peer.View != s.View:
		case !peer.readsAlike(s, origin, path):
			shared.yieldsLog = shared.yieldsLog || peer.HasZoneFile() && !s.isDynamic()
		case peer.Rules != nil:
			shared.updater = peer
		case !s.isDynamic():
			shared.yieldsLog, shared.isUnsignedTwin = true, true
		}
	}
	if shared.updater != nil {
		return sharing{updater: shared.updater}
	}
	return shared
}

// readsAlike reports whether s makes the same zone of a file as another stanza does.
func (s *Stanza) readsAlike(other *Stanza, origin dnsname.Name, path string) bool {
	if s.Dialect != other.Dialect {
		return false
	}
	if s.Directory == nil {
		return s.File == path
	}
	relative, err := filepath.Rel(s.Directory.Path, path)
	return err == nil && filepath.IsLocal(relative) && origin.Equal(s.Directory.OriginOf(filepath.Base(path)))
}

// The kinds of a secondary's files begin with these.
const (
	namedKind  = "secondary"
	memberKind = "member-"
)

// copyKind is in the names of a secondary's files.
func (s *settings) copyKind() string {
	switch {
	case s.isMember():
		return s.path
	case s.class != dns.ClassINET:
		return namedKind + "-" + strings.ToLower(record.ClassString(s.class))
	}
	return namedKind
}

// isMember and listsMembers are for a secondary's copy.
func (s *settings) isMember() bool     { return s.path != s.stanza.File }
func (s *settings) listsMembers() bool { return s.stanza.MembersWithin != nil && !s.isMember() }

func fileKind(class uint16) string { return "file-" + strings.ToLower(record.ClassString(class)) }

// fileIdentity is what the name of a file's copy stands for. Its text must never change, or stored copies are not found.
func (s *Stanza) fileIdentity(view, path string, serialFromMtime bool) []string {
	return []string{view, path, fmt.Sprint(uint8(s.Dialect), serialFromMtime)}
}

// copyOf returns where a file's zone is stored in a view.
func (s *Stanza) copyOf(origin dnsname.Name, class uint16, view, path string, serialFromMtime bool) storage.Config {
	config := storage.Config{Origin: origin}
	s.Dir.Place(&config, fileKind(class), s.fileIdentity(view, path, serialFromMtime)...)
	return config
}

// HasStored reports whether the storage has a copy of one class of a file's zone.
func (s *Stanza) HasStored(origin dnsname.Name, class uint16, path string) bool {
	if s.Dir == nil || !s.Dir.HasCopies(origin, fileKind(class)) {
		return false
	}
	config := s.copyOf(origin, class, s.View, path, s.SerialFromMtime)
	return config.Written() != 0
}

// RemoveStored removes the copy of a class that a file no longer has, as that would be served if the file failed.
// Unless the zone was just served, it goes by the storage's last listing.
func (s *Stanza) RemoveStored(origin dnsname.Name, class uint16, path string, wasServed bool) {
	if s.Dir == nil || !wasServed && !s.Dir.HasCopies(origin, fileKind(class)) {
		return
	}
	config := s.copyOf(origin, class, s.View, path, s.SerialFromMtime)
	if !s.roster.uses(config) && s.Dir.Hold() == nil {
		_ = storage.New(&config).Remove() // the next load tries again
	}
}

// uses reports whether some zone has those files.
func (r *Roster) uses(config storage.Config) bool {
	return r.hasClaim(config.Origin, func(c *Claim) bool {
		return c.files != nil && c.files.config.JournalPath == config.JournalPath
	})
}

// lookForLog returns the path of a file's updates, which may be those of a view that has been renamed.
func (s *settings) lookForLog() (path string, exists bool, err error) {
	return s.stanza.Dir.FindUpdates(s.origin, s.stanza.View, s.stanza.roster.views, func(view string) bool {
		config := s.stanza.copyOf(s.origin, s.class, view, s.path, s.serialFromMtime)
		return config.Written() != 0
	})
}

// findLog makes a file's zone dynamic, unless it is served just as the file has it.
// Updates that were once taken stay in force without the option, as they exist nowhere else.
func (c *Claim) findLog() {
	path, exists, err := c.lookForLog()
	if err != nil {
		path = c.stanza.Dir.UpdatesPath(c.origin, c.stanza.View)
	}
	// Under the Corefile before, the zone may take a first update until this one is committed, or have some only in memory.
	mayGetUpdates := c.stanza.roster.previous.hasClaim(c.origin, func(old *Claim) bool {
		return (old.takesUpdates || old.Zone.Facts().UpdatedNames > 0) && old.files.logPath == path
	})
	if err != nil || exists || mayGetUpdates || c.takesUpdates || c.signs {
		c.dynamic, c.files.logPath, c.files.mustFindLog = new(dynamic), path, err != nil
	}
}

// reserveLog fails if another zone has the same updates, or would sign the same zone.
func (s *settings) reserveLog() (err error) {
	r, f, path := s.stanza.roster, s.files, s.files.logPath
	if f.mustFindLog {
		s.stanza.Dir.Relist()
		if path, _, err = s.lookForLog(); err != nil {
			return err
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	f.logPath, f.mustFindLog = path, false
	claims := r.claims[s.origin.Key()]
	own := slices.IndexFunc(claims, func(c *Claim) bool { return &c.settings == s })
	for _, other := range claims {
		if s.hasLogOf(&other.settings) && other.files.hasLog && (own < 0 || other.Zone != claims[own].Zone) {
			return fmt.Errorf("%s has the zone %s too, from another source or signed otherwise, "+
				"but with the same storage and view; give one a storage of its own", other.stanza.Place, s.origin)
		}
	}
	f.hasLog = true
	return nil
}

// These go before the name of a view in the stored files' names.
const (
	transferredView = "\x00"
	derivedView     = "\x01"
	// ownFiles goes before the name of a zone's journal, in the place of a view.
	ownFiles = "\x02"
)

// usualLogPath is where the zone has its updates, unless they are those of a view that has been renamed.
// A zone that is not from a file has them under a view of its own.
func (s *settings) usualLogPath() string {
	view := s.stanza.View
	switch s.kind {
	case transferred, signedCopy:
		view = transferredView + view
	case reverseZone, catalogZone:
		view = derivedView + view
	}
	return s.stanza.Dir.UpdatesPath(s.origin, view)
}

// HasNeverSigned reports whether there is neither a key for a reverse zone of the stanza's, nor a sign that there was one.
func (s *Stanza) HasNeverSigned(origin dnsname.Name) bool {
	keys, err := s.roster.process.keyDirs.At(s.Signing.Dir(s.Storage)).Read(origin, keydir.Keys{})
	history := storage.KeyHistoryPath(s.Dir.UpdatesPath(origin, derivedView+s.View))
	return err == nil && keys.IsEmpty() && !slices.Contains(s.Dir.KeyHistoriesOf(origin), history)
}
