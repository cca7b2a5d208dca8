package feed

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/zone"
)

// load is one read of a zone file on its way to being served. Only commit changes what is served or stored.
type load struct {
	source.Change
	files *Files
	// before is the file as the stanza or the past has had it, and running the same if that was the stanza.
	// They may be nil, and have another path.
	before, running *zoneFile
	// file is as the stanza is to have it.
	file *zoneFile
	// hasLastGood is set if there is an earlier version to serve, and hasLastWhole if that was not salvaged.
	hasLastGood, hasLastWhole bool
	// salvaged is set if Zones are what can be used of a file with errors.
	salvaged *masterfile.Salvaged
}

// newLoad finds or claims a zone for each class of the file.
func (f *Files) newLoad(change source.Change, before, running *zoneFile) *load {
	l := &load{Change: change, files: f, before: before, running: running}
	l.file = &zoneFile{path: change.File.Path}
	if change.Err != nil && before == nil { // it may have moved since it last loaded, and its copy has the old path
		l.file.path = cmp.Or(f.listedPathOf(change.File.Origin), l.file.path)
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
	return l
}

// classes are those that the file has or, if it could not be read, last had.
func (l *load) classes() (classes []uint16) {
	switch {
	case l.Zones != nil:
		for _, z := range l.Zones {
			classes = append(classes, z.Class())
		}
	case l.before != nil:
		classes = l.before.classes()
	default:
		classes = l.files.storedClasses(l.File.Origin, l.file.path)
	}
	if classes == nil {
		return []uint16{dns.ClassINET}
	}
	return classes
}

// claimZones keeps those that the file has already, and gives what has been read the serials that they call for.
func (l *load) claimZones() {
	var zones []*fileZone
	for _, class := range l.classes() {
		served, old := l.file.ofClass(class), l.running.ofClass(class)
		switch {
		case served != nil:
		case old == nil:
			served = &fileZone{Claim: l.files.ClaimFile(l.File.Origin, class, l.file.path), output: l.files.Block.NewOutput()}
		case l.running.path == l.file.path:
			served = old
		default: // a file that has moved keeps its entry, or a catalog zone would drop the member for a moment
			served = &fileZone{Claim: l.files.ClaimFile(l.File.Origin, class, l.file.path), output: old.output}
		}
		if read := l.readIn(class); read != nil && !l.Untouched && served.SerialIsMtime() {
			read.SOA().First().SetSerial(uint32(l.Modified.Unix()))
		}
		zones = append(zones, served)
	}
	for _, unused := range l.file.zones {
		if !slices.Contains(zones, unused) && unused != l.running.ofClass(unused.Class()) {
			unused.Release()
		}
	}
	l.file.zones = zones
}

// readIn returns nil if the read has given no zone of the class.
func (l *load) readIn(class uint16) *zone.Zone {
	if i := slices.IndexFunc(l.Zones, func(read *zone.Zone) bool { return read.Class() == class }); i >= 0 {
		return l.Zones[i]
	}
	return nil
}

// prepare opens the zones, and settles what they are to be fed. It returns an error if a server should not start with that.
func (l *load) prepare() error {
	err := l.open()
	mayStart := l.Missing != "" || l.Unreadable || l.Unknown
	if l.Err != nil && !mayStart && !l.hasLastWhole {
		mayStart = l.salvage()
		err = l.open()
	}
	if problem := l.check(); problem != nil {
		l.Zones, l.salvaged, mayStart = nil, nil, false
		l.Err = l.files.AtPlace(problem)
	}
	if err != nil {
		return l.files.AtPlace(err)
	}
	if served := l.file.ofClass(dns.ClassINET); served != nil && (l.Zones != nil || l.hasLastGood) {
		err = served.CheckKeys(l.readIn(dns.ClassINET))
	}
	if l.Err != nil && !mayStart && (!l.hasLastGood || err != nil) {
		return l.Err
	}
	return err
}

func (l *load) open() (first error) {
	l.hasLastGood, l.hasLastWhole = false, false
	for _, served := range l.file.zones {
		var replaced *life.Claim
		if old := l.running.ofClass(served.Class()); old != nil {
			replaced = old.Claim
		}
		prospect, err := served.Open(replaced, l.readIn(served.Class()))
		first = cmp.Or(first, err)
		l.hasLastGood = l.hasLastGood || prospect.HasLastGood
		l.hasLastWhole = l.hasLastWhole || prospect.HasLastGood && !prospect.IsSalvaged
	}
	return first
}

// salvage takes what can be used of a file that has errors, and reports whether the file plugin would start with it.
func (l *load) salvage() (mayStart bool) {
	salvaged, mayStart := masterfile.Salvage(l.File.Path, l.File.Origin, *l.File.Options)
	if l.Zones = salvaged.Zones; l.Zones != nil {
		l.salvaged = &salvaged
		l.claimZones()
	}
	return mayStart
}

func (l *load) check() error {
	for _, read := range l.Zones {
		err := l.file.ofClass(read.Class()).Check(zone.Step{To: read})
		if err != nil && l.files.Signing.On {
			return fmt.Errorf("%s: %w", l.File.Path, err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// commitLoads returns the zones that it has fed. Many go side by side, as each may wait for the disk.
func (f *Files) commitLoads(loads []*load) (zones []*life.Zone) {
	const workers, few = 16, 32
	perWorker := max(few, 1+len(loads)/workers)
	if f.Dir == nil {
		perWorker = 1 + len(loads)
	}
	var working sync.WaitGroup
	for share := range slices.Chunk(loads, perWorker) {
		working.Go(func() {
			for _, l := range share {
				f.contained(l.commit)
			}
		})
	}
	working.Wait()
	for _, l := range loads {
		for _, served := range l.file.zones {
			zones = append(zones, served.Zone)
		}
	}
	return zones
}

// commit puts the file in the place of the one before, and feeds its zones.
func (l *load) commit() {
	l.report()
	l.leaveZonesBefore()
	if l.Err == nil {
		l.file.lastRead = readStamps{l.Files, l.files.settingsFor(l.File)}
	} else {
		l.File.NoteFailure()
	}
	l.files.setFile(l.File.Origin, l.file)
	for _, served := range l.file.zones {
		l.feed(served)
	}
	if l.Err == nil && !l.Untouched {
		l.removeLostClasses()
	}
}

// leaveZonesBefore is for the classes that the file has lost, and for all if it has moved.
func (l *load) leaveZonesBefore() {
	for _, old := range cmp.Or(l.running, new(zoneFile)).zones {
		next := l.file.ofClass(old.Class())
		if next == old {
			continue
		}
		if next == nil || next.Zone != old.Zone {
			old.Zone.Detach(old.output)
		}
		if next == nil {
			old.output.Remove()
		}
		old.Release()
	}
}

// removeLostClasses leaves class IN alone, whose copy shows how far its serial has come and whether it was signed.
func (l *load) removeLostClasses() {
	for _, class := range otherClasses {
		if l.file.ofClass(class) == nil {
			l.files.RemoveStored(l.File.Origin, class, l.file.path, l.before.ofClass(class) != nil)
		}
	}
}

func (l *load) feed(served *fileZone) {
	if served != l.running.ofClass(served.Class()) {
		served.Attach(served.output, l.files.EmptyEntry(l.File.Origin, l.file.path))
	}
	read := life.Read{
		Zone: l.readIn(served.Class()), Err: l.Err, At: l.ReadAt, IsUntouched: l.Untouched, LeftOut: l.leftOut(),
		IsMissing: l.Missing != "", IsQuiet: l.Unknown || served != l.file.zones[0],
	}
	if l.Err == nil {
		served.read = read.Zone
	}
	served.Load(read)
}
