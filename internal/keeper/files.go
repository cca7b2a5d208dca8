package keeper

import (
	"errors"
	"slices"
	"unique"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
)

// zoneFile is a master file under one origin.
type zoneFile struct {
	path string
	// zones has one for each class.
	zones []*fileZone
	// isUnknown is set while the file is lost in a directory that is in doubt.
	isUnknown bool
	// lastRead is empty unless the last read was good.
	lastRead readStamps
	// loadedAt is when it was last read without an error, in Unix seconds.
	loadedAt int64
	// leftOut is nil if all its records are served.
	leftOut *leftOut
}

// leftOut tells of the records of a source that are not served.
type leftOut struct {
	count int
	// lines names the first of them.
	lines []string
}

// fileZone is one class of a file.
type fileZone struct {
	zone   *Zone
	output *output
	// read is what the last good read gave.
	read *zone.Zone
}

// readStamps tells how a file was read. Another read with the same gives the same zones.
type readStamps struct {
	files    []stamp.Stamp
	settings unique.Handle[readSettings]
}

type readSettings struct {
	dialect       zone.Dialect
	root, confine string
	mtime         bool
}

func (s *stanza) settingsFor(file *source.File) unique.Handle[readSettings] {
	return unique.Make(readSettings{file.Options.Dialect, file.Options.Root, file.Options.Confine, s.SerialFromMtime})
}

// stampsFor returns nil unless the file would now be read as it was then.
func (r readStamps) stampsFor(s *stanza, file *source.File) []stamp.Stamp {
	if r.settings != s.settingsFor(file) {
		return nil
	}
	return r.files
}

// ofClass takes a nil file for one without zones.
func (f *zoneFile) ofClass(class uint16) *fileZone {
	if f == nil {
		return nil
	}
	for _, served := range f.zones {
		if served.zone.class == class {
			return served
		}
	}
	return nil
}

// zoneAt returns nil if no file of the stanza has that zone.
func (s *stanza) zoneAt(origin dnsname.Name, class uint16) *Zone {
	if served := s.fileAt(origin).ofClass(class); served != nil {
		return served.zone
	}
	return nil
}

func (s *stanza) fileAt(origin dnsname.Name) *zoneFile {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.files[origin.Key()]
}

func (s *stanza) eachZoneOfFiles(visit func(*fileZone)) {
	s.mu.RLock()
	var all []*fileZone
	for _, file := range s.files {
		all = append(all, file.zones...)
	}
	s.mu.RUnlock()
	for _, served := range all {
		visit(served)
	}
}

// setFile takes nil for a file that has gone.
func (s *stanza) setFile(origin dnsname.Name, file *zoneFile) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if file == nil {
		delete(s.files, origin.Key())
	} else {
		s.files[origin.Key()] = file
	}
}

func (s *stanza) fileBefore(file *source.File) *zoneFile {
	return s.keeper.previous.file(fileID{file.Origin.Key(), file.Path, s.block.View})
}

// stampsBefore returns those of the keeper before's last read of a file, if that read is still of use.
func (s *stanza) stampsBefore(file *source.File) []stamp.Stamp {
	if file.Options.Hints {
		return s.block.hints.lastRead.stampsFor(s, file)
	}
	if before := s.fileBefore(file); before != nil {
		return before.lastRead.stampsFor(s, file)
	}
	return nil
}

// hasVersionOf reports whether the keeper before, or the storage, has the zone of a file.
func (s *stanza) hasVersionOf(file *source.File) bool {
	return !file.Options.Hints && (s.fileBefore(file) != nil || s.storedClasses(file.Origin, file.Path) != nil)
}

// read reads the stanza's files, but for those that the keeper before has read as they are, and claims their zones.
func (s *stanza) read() error {
	if err := s.newWatcher(); err != nil {
		return err
	}
	round := s.watcher.Load(s.stampsBefore, s.hasVersionOf)
	s.doubt, s.first = round.Doubt, &firstRound{Round: round}
	for _, change := range round.Changes {
		if !change.Gone && !change.File.Options.Hints {
			s.first.loads = append(s.first.loads, s.newLoad(change, s.fileBefore(change.File)))
		}
	}
	return nil
}

// firstRound is what Prepare has read.
type firstRound struct {
	source.Round
	loads []*load
	// listed has the paths of the stored list, by the origin's key, once one has been asked for.
	listed map[string]string
}

func (s *stanza) newWatcher() error {
	s.watcher = source.NewWatcher(s.Reload)
	options := masterfile.Options{Dialect: s.Dialect, Root: s.Root}
	if s.Directory != nil {
		if err := s.watchDirectory(options); err != nil {
			return err
		}
	}
	if s.hasZoneFile() {
		for _, origin := range s.Origins {
			s.watcher.Files = append(s.watcher.Files, &source.File{Path: s.File, Origin: origin, Options: &options})
		}
	}
	if s.Hints != "" {
		s.watchHints(options)
	}
	return nil
}

// prepareFiles opens the zones of the files. It returns an error for those that the Corefile names and that
// can neither be served nor waited for. One bad file in a directory must not stop the others.
func (s *stanza) prepareFiles() (err error) {
	for _, l := range s.first.loads {
		if problem := l.prepare(); !l.File.Listed {
			err = errors.Join(err, problem)
		}
		s.setFile(l.File.Origin, l.file)
	}
	return errors.Join(err, s.checkHints(s.first.Changes))
}

// startFiles feeds the zones what Prepare has read, and returns them.
func (s *stanza) startFiles() []*Zone {
	first := s.first
	s.first = nil
	s.reportDirectory(first.Round, true)
	for _, change := range first.Changes {
		if change.Gone {
			s.logGone(change.File.Origin)
		}
	}
	s.useHints(first.Changes)
	zones := s.commitLoads(first.loads)
	s.saveList(false)
	return zones
}

// use takes what the watcher has found since.
func (s *stanza) use(round source.Round) {
	s.keeper.whileCurrent(func() {
		isNew := func(c source.Change) bool { return !c.Gone && s.zoneAt(c.File.Origin, dns.ClassINET) == nil }
		if s.storage != nil && slices.ContainsFunc(round.Changes, isNew) {
			s.storage.Relist()
		}
		var loads []*load
		for _, change := range round.Changes {
			switch before := s.files[change.File.Origin.Key()]; {
			case change.File.Options.Hints:
			case change.Gone:
				s.removeFile(change.File.Origin, before)
			default:
				l := s.newLoad(change, before)
				_ = l.prepare() // the commit reports whatever has failed
				loads = append(loads, l)
			}
		}
		s.useHints(round.Changes)
		zones := s.commitLoads(loads)
		s.reportDirectory(round, false)
		s.saveList(false)
		s.block.publish()
		finish(zones...)
	})
}

func (s *stanza) removeFile(origin dnsname.Name, file *zoneFile) {
	if file == nil { // it went before it was read
		return
	}
	for _, served := range file.zones {
		served.zone.detach(served.output)
		served.output.remove()
	}
	s.setFile(origin, nil)
	s.noteListChanged()
	s.logGone(origin)
}

func (s *stanza) logGone(origin dnsname.Name) {
	s.keeper.log.info("Zone " + origin.String() + " is gone with its file")
}

// removeCopy is for a class that a file no longer has, whose copy would be served if the file failed.
func (s *stanza) removeCopy(origin dnsname.Name, class uint16, path string) {
	config := storage.Config{Origin: origin}
	s.storage.Place(&config, fileKind(class), s.fileIdentity(s.block.View, path, s.SerialFromMtime)...)
	if !s.storage.isUsed(config) && s.storage.hold() == nil {
		_ = storage.New(config).Remove() // the next load tries again
	}
}

// storedClasses returns those in which the storage has a copy of a file's zone.
func (s *stanza) storedClasses(origin dnsname.Name, path string) (classes []uint16) {
	if s.storage == nil {
		return nil
	}
	for _, class := range []uint16{dns.ClassINET, dns.ClassCSNET, dns.ClassCHAOS, dns.ClassHESIOD} {
		config := storage.Config{Origin: origin}
		if s.storage.HasCopies(origin, fileKind(class)) {
			s.storage.Place(&config, fileKind(class), s.fileIdentity(s.block.View, path, s.SerialFromMtime)...)
		}
		if config.CopyPath != "" && config.Written() != 0 {
			classes = append(classes, class)
		}
	}
	return classes
}
