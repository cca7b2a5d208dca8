package keeper

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/zone"
)

// load is one read of a zone file on its way to being served. Only commit changes what is served or stored.
type load struct {
	source.Change
	stanza *stanza
	// before is the file as the stanza, or the keeper before, has had it. It may be nil, and have another path.
	before *zoneFile
	// file is as the stanza is to have it.
	file *zoneFile
	// isSalvaged is set if Zones are what can be used of a file with errors.
	isSalvaged bool
	salvaged   masterfile.Salvaged
}

// newLoad finds or claims a zone for each class of the file.
func (s *stanza) newLoad(change source.Change, before *zoneFile) *load {
	l := &load{Change: change, stanza: s, before: before, file: &zoneFile{path: change.File.Path, isUnknown: change.Unknown}}
	if change.Err != nil && before == nil { // it may have moved since it last loaded, and its copy has the old path
		l.file.path = cmp.Or(s.listedPathOf(change.File.Origin), l.file.path)
	}
	if change.Missing != "" || change.Unreadable && !errors.Is(change.Err, source.ErrBeingWritten) {
		l.Err = fmt.Errorf("%w (%s)", l.Err, l.pathContext())
	}
	if change.Untouched {
		for _, served := range before.zones {
			l.Zones = append(l.Zones, served.read)
		}
	}
	l.claimZones()
	if !change.Untouched {
		l.setSerials()
	}
	return l
}

// pathContext is for a file that is missing or forbidden.
func (l *load) pathContext() string {
	option := "authority"
	if l.File.Listed {
		option = "directory"
	}
	if l.Missing != "" && l.Missing != l.File.Path {
		option = "$INCLUDE"
	}
	return l.stanza.Place + ": " + paths.Context(option, cmp.Or(l.Missing, l.File.Path))
}

func (l *load) setSerials() {
	for _, read := range l.Zones {
		if l.file.ofClass(read.Class()).zone.serialFromMtime {
			read.SOA().First().SetSerial(uint32(l.Modified.Unix()))
		}
	}
}

// classes are those that the file has or, if it could not be read, last had.
func (l *load) classes() (classes []uint16) {
	switch {
	case l.Zones != nil:
		for _, z := range l.Zones {
			classes = append(classes, z.Class())
		}
	case l.before != nil:
		for _, served := range l.before.zones {
			classes = append(classes, served.zone.class)
		}
	default:
		classes = l.stanza.storedClasses(l.File.Origin, l.file.path)
	}
	if classes == nil {
		return []uint16{dns.ClassINET}
	}
	return classes
}

// claimZones keeps those that the file has already.
func (l *load) claimZones() {
	var zones []*fileZone
	for _, class := range l.classes() {
		served, old := l.file.ofClass(class), l.before.ofClass(class)
		switch {
		case served != nil:
		case old != nil && old.zone.keeper == l.stanza.keeper && l.before.path == l.file.path:
			served = old
		default:
			served = &fileZone{zone: l.stanza.zoneForFile(l.File.Origin, class, l.file.path), output: &output{block: l.stanza.block}}
			// A file that has moved keeps its entry, or a catalog zone would drop the member for a moment.
			if old != nil && old.zone.keeper == l.stanza.keeper {
				served.output = old.output
			}
		}
		zones = append(zones, served)
	}
	for _, unused := range l.file.zones {
		if !slices.Contains(zones, unused) && unused != l.before.ofClass(unused.zone.class) {
			unused.zone.detach(nil)
		}
	}
	l.file.zones = zones
}

// prepare opens the zones, and settles what they are to be fed. It returns an error if a server should not start with that.
func (l *load) prepare() error {
	s := l.stanza
	err := l.open()
	isUnread := l.Missing != "" || l.Unreadable || l.Unknown
	mayStart := isUnread
	if l.Err != nil && !isUnread && !l.hasLastGood(true) {
		mayStart = l.salvage()
		err = l.open()
	}
	if problem := l.check(); problem != nil {
		l.Zones, l.isSalvaged, mayStart = nil, false, false
		l.Err = s.atPlace(problem)
	}
	if err != nil {
		return s.atPlace(err)
	}
	hasLastGood := l.Err != nil && l.hasLastGood(false)
	if l.Zones != nil || hasLastGood {
		err = l.checkKeys()
	}
	if l.Err != nil && !mayStart && (!hasLastGood || err != nil) {
		return l.Err
	}
	return err
}

func (l *load) open() (err error) {
	for _, served := range l.file.zones {
		var alike *Zone
		if old := l.before.ofClass(served.zone.class); old != nil && old.zone != served.zone {
			alike = old.zone
		}
		err = cmp.Or(err, served.zone.succeed(alike, l.readIn(served.zone.class)))
	}
	return err
}

// hasLastGood reports whether there is an earlier version to serve. With mustBeWhole, one that was salvaged does not count.
func (l *load) hasLastGood(mustBeWhole bool) bool {
	return slices.ContainsFunc(l.file.zones, func(served *fileZone) (has bool) {
		z := served.zone
		z.locked(func() {
			wasSalvaged := z.inputKind == salvaged || z.files != nil && z.files.salvaged
			has = (z.input != nil || z.canRecover()) && (!wasSalvaged || !mustBeWhole)
		})
		return has
	})
}

// salvage takes what can be used of a file that has errors, and reports whether the file plugin would start with it.
func (l *load) salvage() (mayStart bool) {
	l.salvaged, mayStart = masterfile.Salvage(l.File.Path, l.File.Origin, *l.File.Options)
	l.Zones = l.salvaged.Zones
	if l.Zones != nil {
		l.isSalvaged = true
		l.claimZones()
		l.setSerials()
	}
	return mayStart
}

func (l *load) check() error {
	for _, read := range l.Zones {
		z := l.file.ofClass(read.Class()).zone
		if err := z.check(zone.Step{To: read}); err != nil && z.signing.On {
			return fmt.Errorf("%s: %w", l.File.Path, err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// readIn returns nil if the read has given no zone of the class.
func (l *load) readIn(class uint16) *zone.Zone {
	if i := slices.IndexFunc(l.Zones, func(read *zone.Zone) bool { return read.Class() == class }); i >= 0 {
		return l.Zones[i]
	}
	return nil
}

func (l *load) checkKeys() (err error) {
	if served := l.file.ofClass(dns.ClassINET); served != nil {
		z := served.zone
		z.locked(func() { err = z.checkKeys(cmp.Or(l.readIn(dns.ClassINET), z.input, z.version.Zone)) })
	}
	return err
}

// commitLoads returns the zones that it has fed. Many go side by side, as each may wait for the disk.
func (s *stanza) commitLoads(loads []*load) (zones []*Zone) {
	const workers, few = 16, 32
	for _, l := range loads {
		for _, served := range l.file.zones {
			zones = append(zones, served.zone)
		}
	}
	if s.storage == nil || len(loads) <= few {
		for _, l := range loads {
			l.commit()
		}
		return zones
	}
	var working sync.WaitGroup
	for share := range slices.Chunk(loads, 1+len(loads)/workers) {
		working.Go(func() {
			for _, l := range share {
				l.commit()
			}
		})
	}
	working.Wait()
	return zones
}

// commit puts the file in the place of the one before, and feeds its zones.
func (l *load) commit() {
	s := l.stanza
	l.report()
	if l.Err != nil {
		l.File.NoteFailure()
	}
	for _, served := range l.file.zones {
		served.zone.locked(served.zone.takeOver)
	}
	l.leaveZonesBefore()
	for _, served := range l.file.zones {
		served.zone.locked(func() { l.feed(served) })
	}
	if l.Err == nil {
		l.file.lastRead = readStamps{l.Files, s.settingsFor(l.File)}
		l.removeLostClasses()
	}
	l.noteFacts()
	s.setFile(l.File.Origin, l.file)
	if l.before == nil || l.before.path != l.file.path || l.before.isUnknown != l.file.isUnknown {
		s.noteListChanged()
	}
}

// leaveZonesBefore is for the classes that the file has lost, and for all if it has moved.
func (l *load) leaveZonesBefore() {
	if l.before == nil {
		return
	}
	for _, old := range l.before.zones {
		next := l.file.ofClass(old.zone.class)
		switch {
		case old == next || old.zone.keeper != l.stanza.keeper:
		case next == nil:
			old.zone.detach(old.output)
			old.output.remove()
		case old.zone.lastHeir() != next.zone:
			old.zone.detach(old.output)
		}
	}
}

// removeLostClasses leaves class IN alone, whose copy shows how far its serial has come and whether it was signed.
func (l *load) removeLostClasses() {
	s := l.stanza
	if s.storage == nil || l.Untouched {
		return
	}
	for _, class := range []uint16{dns.ClassCSNET, dns.ClassCHAOS, dns.ClassHESIOD} {
		mayBeStored := l.before.ofClass(class) != nil || s.storage.HasCopies(l.File.Origin, fileKind(class))
		if mayBeStored && l.file.ofClass(class) == nil {
			s.removeCopy(l.File.Origin, class, l.file.path)
		}
	}
}

// feed needs the zone's lock.
func (l *load) feed(served *fileZone) {
	z := served.zone
	if served.output.last == nil || served.output.last.Path != l.file.path {
		z.attach(served.output, l.stanza.EmptyEntry(l.File.Origin, l.file.path))
	}
	if l.Err == nil {
		served.read = l.readIn(z.class)
	}
	if z.files != nil {
		if l.ReadAt.Before(z.files.fedAt) {
			return
		}
		z.files.fedAt = l.ReadAt
	}
	switch {
	case l.Err == nil:
		z.mend(ofSource)
		z.feedFile(served.read, fromSource)
	case l.isSalvaged:
		z.fail(ofSource, l.Err, true)
		z.feedFile(l.readIn(z.class), salvaged)
	default:
		z.keepLastGood(l.Err, !l.Unknown)
		l.reportOutcome(z)
	}
}

func (z *Zone) feedFile(read *zone.Zone, kind inputKind) {
	if z.files != nil {
		z.files.salvaged, z.files.isForeign = kind == salvaged, false
	}
	z.feed(zone.Step{To: read}, kind)
}

// keepLastGood is for a zone whose file does not load.
func (z *Zone) keepLastGood(cause error, isLogged bool) {
	z.fail(ofSource, cause, isLogged)
	if z.input != nil && isLogged {
		noteGarbage(z.input.Size())
	}
	if z.input == nil && z.open() == nil {
		z.fallBackOnCopy()
	}
	z.rebuild(zone.Step{})
}
