package feed

import (
	"cmp"
	"unique"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/zone"
)

// Past is what the feeds of the Corefile before have read. They stand still until Resume, so that it stays true.
// The zero value is the past of a start.
type Past struct {
	turns []pace.Turns
	// files is by the zone's view, and again by anyView.
	files       map[fileID]*zoneFile
	directories map[fileID]*Files
	// hints is by the file's path.
	hints map[string]hints
}

type fileID struct{ origin, path, view string }

// anyView spares a view that is new or renamed the reading of a file that another has read.
const anyView = "\x00"

// Pause adds the feeds of one block, once their changes under way have ended.
func (p *Past) Pause(all []*Files, secondaries *Secondaries) {
	if p.files == nil {
		p.files, p.directories, p.hints = map[fileID]*zoneFile{}, map[fileID]*Files{}, map[string]hints{}
	}
	p.take(secondaries.turn)
	for _, f := range all {
		p.take(f.turn)
		p.hints[f.Hints] = f.hints
		if f.Directory != nil {
			p.directories[f.directoryID()] = f
		}
		for origin, file := range f.files {
			p.files[fileID{origin, file.path, f.View}] = file
			p.files[fileID{origin, file.path, anyView}] = file
		}
	}
}

func (p *Past) take(turn pace.Turns) {
	turn.Take()
	p.turns = append(p.turns, turn)
}

// Resume lets the feeds go on, unless their roster has been replaced. It may be called again.
func (p *Past) Resume() {
	for _, turn := range p.turns {
		turn.Release()
	}
	*p = Past{}
}

func (f *Files) directoryID() fileID { return fileID{path: f.Directory.Path, view: f.View} }

// fileLike returns nil if no zone came from that file.
func (p *Past) fileLike(f *Files, file *source.File) *zoneFile {
	origin := file.Origin.Key()
	return cmp.Or(p.files[fileID{origin, file.Path, f.View}], p.files[fileID{origin, file.Path, anyView}])
}

// readStamps tells how a file was read. Another read with the same gives the same zones.
type readStamps struct {
	files    []stamp.Stamp
	settings unique.Handle[readSettings]
}

type readSettings struct {
	dialect       zone.Dialect
	root, confine string
	mtime, alias  bool
}

func (f *Files) settingsFor(file *source.File) unique.Handle[readSettings] {
	options := file.Options
	return unique.Make(readSettings{options.Dialect, options.Root, options.Confine, f.SerialFromMtime, f.FollowsAliases})
}

// stampsBefore returns those of the past's last read of a file, if the file would now be read as it was then.
func (f *Files) stampsBefore(file *source.File) []stamp.Stamp {
	last := f.hints.lastRead
	if !file.Options.Hints {
		last = cmp.Or(f.first.past.fileLike(f, file), new(zoneFile)).lastRead
	}
	if last.settings != f.settingsFor(file) {
		return nil
	}
	return last.files
}

// hasVersionOf reports whether the past, or the storage, has the zone of a file.
func (f *Files) hasVersionOf(file *source.File) bool {
	return !file.Options.Hints && (f.first.past.fileLike(f, file) != nil || f.storedClasses(file.Origin, file.Path) != nil)
}

var otherClasses = []uint16{dns.ClassCSNET, dns.ClassCHAOS, dns.ClassHESIOD}

// storedClasses returns those in which the storage has a copy of a file's zone.
func (f *Files) storedClasses(origin dnsname.Name, path string) (classes []uint16) {
	for _, class := range append([]uint16{dns.ClassINET}, otherClasses...) {
		if f.HasStored(origin, class, path) {
			classes = append(classes, class)
		}
	}
	return classes
}
