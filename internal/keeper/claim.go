package keeper

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
)

// storedFiles is where a zone is stored.
type storedFiles struct {
	config storage.Config
	// others are files of the same origin and kind, which the zone may have had before.
	others []storage.Config
	// store is nil until the zone is open.
	store *storage.Store
	// justRead is set while the zone is opened beside a read of its file, which the copy is likely to equal.
	justRead *zone.Zone
	// damage is what the opening has found, to be logged when the zone is started.
	damage    error
	isStarted bool
	// logPath is empty for a zone that has no place for updates.
	logPath string
	// isForeign is set while the version is from others, which may be another view's.
	isForeign bool
	// isLeftToOldProcess is set in an upgrade, while only the old process may write the copy.
	isLeftToOldProcess bool
	// fedAt is when the input was read. Of the stanzas that share a zone, one may be slower than another.
	fedAt time.Time
	// These go into the copy.
	salvaged, sourceUnknown bool
	refreshed               time.Time
}

// name is the zone's among the users of its storage.
func (f *storedFiles) name() string { return filepath.Base(f.config.JournalPath) }

func (f *storedFiles) logName() string { return filepath.Base(f.logPath) }

// dynamicStanzas finds those of a storage that take updates or sign, for zones from files.
type dynamicStanzas struct {
	// byOrigin has those with a DBFILE, by the origin's key.
	byOrigin    map[string][]*stanza
	directories []*stanza
}

func (d *dynamicStanzas) add(s *stanza) {
	switch {
	case !s.isDynamic():
	case s.Directory != nil:
		d.directories = append(d.directories, s)
	case s.hasZoneFile():
		if d.byOrigin == nil {
			d.byOrigin = map[string][]*stanza{}
		}
		for _, origin := range s.Origins {
			d.byOrigin[origin.Key()] = append(d.byOrigin[origin.Key()], s)
		}
	}
}

// sharing is what the other stanzas of a storage and view mean for a zone's file. No order of the stanzas changes it.
type sharing struct {
	// updater is one of them that takes updates for it, or nil.
	updater *stanza
	// yieldsLog is set if the origin's updates are those of another file, or the file is signed in another stanza.
	yieldsLog, isUnsignedTwin bool
}

func (s *stanza) sharingOf(origin dnsname.Name, path string) (shared sharing) {
	peers := s.storage.dynamic
	for _, peer := range slices.Concat(peers.byOrigin[origin.Key()], peers.directories) {
		switch {
		case peer == s || peer.block.View != s.block.View:
		case !peer.readsAlike(s, origin, path):
			shared.yieldsLog = shared.yieldsLog || peer.hasZoneFile() && !s.isDynamic()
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
func (s *stanza) readsAlike(other *stanza, origin dnsname.Name, path string) bool {
	if s.Dialect != other.Dialect {
		return false
	}
	if s.Directory == nil {
		return s.File == path
	}
	relative, err := filepath.Rel(s.Directory.Path, path)
	return err == nil && filepath.IsLocal(relative) && origin.Equal(s.Directory.OriginOf(filepath.Base(path)))
}

func fileKind(class uint16) string { return "file-" + strings.ToLower(record.ClassString(class)) }

// fileIdentity is what the name of a file's copy stands for.
func (s *stanza) fileIdentity(view, path string, serialFromMtime bool) []string {
	return []string{view, path, fmt.Sprint(s.Dialect, serialFromMtime)}
}

// zoneForFile returns the zone for one class of a file. With storage, that may be one that another stanza has claimed.
func (s *stanza) zoneForFile(origin dnsname.Name, class uint16, path string) *Zone {
	z := &Zone{options: s.options, origin: origin, class: class}
	if class != dns.ClassINET {
		z.options = s.withOptions(func(o *options) { o.updated, o.signing = false, Signing{} })
	}
	if s.storage == nil {
		return z
	}
	var shared sharing
	if class == dns.ClassINET {
		shared = s.sharingOf(origin, path)
	}
	if shared.updater != nil && !z.updated {
		z.options = s.withOptions(func(o *options) { o.updated, o.serialFromMtime = true, shared.updater.SerialFromMtime })
	}
	identity := s.fileIdentity(s.block.View, path, z.serialFromMtime)
	if shared.isUnsignedTwin {
		identity = append(identity, "unsigned")
	}
	z.files = new(storedFiles)
	if class == dns.ClassINET && !shared.yieldsLog {
		z.dynamic = s.findLog(z, path)
	}
	return s.storage.claim(z, fileKind(class), identity, func(other *Zone) bool {
		return other.dynamic != nil || other.source.Root == s.Root
	})
}

// withOptions is for the few zones that differ from their stanza.
func (s *stanza) withOptions(change func(*options)) *options {
	changed := *s.options
	change(&changed)
	return &changed
}

// findLog returns nil for a zone that is served just as its file has it. Updates that were
// once taken stay in force without the option, as they exist nowhere else.
func (s *stanza) findLog(z *Zone, path string) *dynamic {
	wasOurs := func(view string) bool {
		config := storage.Config{Origin: z.origin}
		s.storage.Place(&config, fileKind(z.class), s.fileIdentity(view, path, z.serialFromMtime)...)
		return config.Written() != 0
	}
	d := new(dynamic)
	find := func() (string, bool, error) { return s.storage.FindUpdates(z.origin, z.view, s.keeper.views, wasOurs) }
	logPath, exists, err := find()
	if err != nil {
		logPath, d.findLogAgain = s.storage.UpdatesPath(z.origin, z.view), find
	}
	// The keeper before may take a first update until this one is committed.
	if before := s.keeper.previous.logUser(s.storage, logPath); before != nil && before.updated {
		exists = true
	}
	if err == nil && !exists && !z.updated && !z.signing.On {
		return nil
	}
	z.files.logPath = logPath
	return d
}

// claim gives a zone its place in the storage. If another has that place already, it returns that one if they may
// share it, and otherwise gives the zone a place of its own.
func (d *storageDir) claim(z *Zone, kind string, identity []string, mayShare func(other *Zone) bool) *Zone {
	d.mu.Lock()
	defer d.mu.Unlock()
	f := z.files
	given := f.config
	given.Origin, given.Dialect = z.origin, z.dialect
	for number := 1; ; number++ {
		f.config = given
		f.others = d.Place(&f.config, kind, identity...)
		switch other := d.users[f.name()]; {
		case other == nil:
			d.users[f.name()] = z
			return z
		case mayShare != nil && mayShare(other) && other.signing == z.signing && other.source.Rollover.Equal(z.source.Rollover):
			return other
		}
		identity = append(identity, fmt.Sprint(number+1))
	}
}

// claimLog fails if another zone, but for the predecessor, has the same updates or would sign the same zone.
func (d *storageDir) claimLog(z *Zone) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	other := d.logUsers[z.files.logName()]
	if other != nil && other != z && other != z.predecessor {
		return fmt.Errorf("%s has the zone %s too, from another source or signed otherwise, "+
			"but with the same storage and view; give one a storage of its own", other.source.Place, z.origin)
	}
	d.logUsers[z.files.logName()] = z
	return nil
}

// unclaim is for a zone that has been closed.
func (d *storageDir) unclaim(z *Zone) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.users[z.files.name()] == z {
		delete(d.users, z.files.name())
	}
	if d.logUsers[z.files.logName()] == z {
		delete(d.logUsers, z.files.logName())
	}
}

// isUsed reports whether some zone has those files.
func (d *storageDir) isUsed(config storage.Config) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.users[filepath.Base(config.JournalPath)] != nil
}

// isSignedAt reports whether a zone that is signed has a log of updates.
func (d *storageDir) isSignedAt(logPath string) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	user := d.logUsers[filepath.Base(logPath)]
	return user != nil && user.signing.On
}
