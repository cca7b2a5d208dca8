// Package feed brings zones their data from outside: from files and directories, from primaries, and for the members of
// catalog zones.
//
// Each Corefile has feeds of its own, which go through the same steps. Claim and Open change nothing that is served or
// stored. Start hands the zones what has been found, and Run keeps them fresh until the roster's context ends.
package feed

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/keeper/publish"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/zone"
)

// Files feeds the zones of one stanza from its file or its directory, and its block from its hints.
type Files struct {
	*life.Stanza
	// OnDoubt is called when the directory has come into doubt, or is in order again. It must be set before Run.
	OnDoubt func()

	// turn is held while files come, change or go. It guards all down to mu.
	turn pace.Turns
	// first is what Claim has read, until it is served.
	first *firstRound
	hints hints
	list  storedList

	mu      sync.RWMutex
	watcher *source.Watcher
	// files is by the origin's key. Only who holds the turn writes it.
	files map[string]*zoneFile
	// doubt is set while the directory may have more files than it shows, and whyEmpty while it has no zone for what
	// looks like a mistake. hintsFault is the error of the last read of the hints. lostEdits is set by a panic.
	doubt, whyEmpty, hintsFault, lostEdits error
}

// firstRound is what is only needed until the zones are started.
type firstRound struct {
	source.Round
	past  *Past
	loads []*load
	// remarks have yet to be logged.
	remarks []string
	// listed has the paths of the stored list, by the origin's key, once one has been asked for.
	listed map[string]string
}

// zoneFile is a master file under one origin.
type zoneFile struct {
	path string
	// zones has one for each class.
	zones []*fileZone
	// lastRead is empty unless the last read was good.
	lastRead readStamps
}

// fileZone is one class of a file.
type fileZone struct {
	*life.Claim
	output *publish.Output
	// read is what the last good read gave.
	read *zone.Zone
}

// ofClass takes a nil file for one without zones.
func (f *zoneFile) ofClass(class uint16) *fileZone {
	if f == nil {
		return nil
	}
	for _, served := range f.zones {
		if served.Class() == class {
			return served
		}
	}
	return nil
}

// NewFiles returns a feed that has read nothing yet. The stanza need not name any file.
func NewFiles(stanza *life.Stanza) *Files {
	return &Files{
		Stanza: stanza, turn: pace.NewTurns(1), first: new(firstRound),
		watcher: source.NewWatcher(stanza.Reload), files: map[string]*zoneFile{},
	}
}

func (f *Files) log() printable.Log { return f.Roster().Log }

// Claim reads the files, but for those that the past has read as they are, and claims their zones.
func (f *Files) Claim(past *Past) error {
	f.first.past = past
	options := masterfile.Options{Dialect: f.Dialect, Root: f.Root, RefusesALIAS: !f.FollowsAliases}
	if f.Directory != nil {
		if err := f.watchDirectory(options); err != nil {
			return f.AtPlace(err)
		}
	}
	if f.HasZoneFile() {
		for _, origin := range f.Origins {
			f.watcher.Files = append(f.watcher.Files, &source.File{Path: f.File, Origin: origin, Options: &options})
		}
	}
	if f.Hints != "" {
		f.watchHints(options)
	}
	f.first.Round = f.watcher.Load(f.stampsBefore, f.hasVersionOf)
	f.doubt = f.first.Doubt
	for _, change := range f.first.Changes {
		if !change.Gone && !change.File.Options.Hints {
			l := f.newLoad(change, past.fileLike(f, change.File), nil)
			f.first.loads = append(f.first.loads, l)
			f.setFile(change.File.Origin, l.file)
		}
	}
	return nil
}

// Open returns an error for the files that the Corefile names, and that can neither be served nor waited for.
// One bad file in a directory must not stop the others.
func (f *Files) Open(isReload bool) (err error) {
	for _, l := range f.first.loads {
		if problem := l.prepare(); !l.File.Listed {
			err = errors.Join(err, problem)
		}
	}
	return errors.Join(err, f.checkHints(isReload))
}

// Start feeds the zones what Claim has read, and returns them. They must be settled once their block is open.
func (f *Files) Start() []*life.Zone {
	f.turn.Take()
	defer f.turn.Release()
	first := f.first
	f.first = nil
	f.reportFirstRound(first)
	for _, change := range first.Changes {
		if change.Gone {
			f.logGone(change.File.Origin)
		}
	}
	if f.Hints != "" {
		f.Block.SetHints(f.hints.zones)
	}
	f.useHints(first.Changes)
	zones := f.commitLoads(first.loads)
	f.saveList()
	return zones
}

// Run watches the files until the roster's context ends.
func (f *Files) Run() {
	go f.watcher.Run(f.Roster().Context, f.use)
}

// LookNow takes in the edits since Claim, without waiting for them to settle.
func (f *Files) LookNow() { f.currentWatcher().LookNow(f.use) }

// use takes what the watcher has found.
func (f *Files) use(round source.Round) {
	f.turn.Take()
	defer f.turn.Release()
	if f.Roster().Context.Err() == nil {
		f.contained(func() { f.takeRound(round) })
	}
}

// contained keeps a panic to some work on files. The watcher will not find their edits again, so the status tells of it.
func (f *Files) contained(work func()) {
	if !contain.Do("the loading of zone files", work) {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.lostEdits = fmt.Errorf("after %w, some edits of its files may not be served; reload the Corefile", contain.ErrPanic)
	}
}

func (f *Files) takeRound(round source.Round) {
	isClaimedAnew := func(c source.Change) bool {
		return !c.Gone && (f.ZoneAt(c.File.Origin, dns.ClassINET) == nil || f.fileAt(c.File.Origin).path != c.File.Path)
	}
	if f.Dir != nil && slices.ContainsFunc(round.Changes, isClaimedAnew) {
		f.Dir.Relist()
	}
	var loads []*load
	for _, change := range round.Changes {
		switch running := f.fileAt(change.File.Origin); {
		case change.File.Options.Hints:
		case change.Gone:
			f.removeFile(change.File.Origin, running)
		default:
			l := f.newLoad(change, running, running)
			_ = l.prepare() // the commit reports whatever has failed
			loads = append(loads, l)
		}
	}
	f.useHints(round.Changes)
	zones := f.commitLoads(loads)
	f.Block.Publish() // so that a directory which is out of doubt shows all its zones
	if f.reportDirectory(round) {
		f.OnDoubt()
	}
	f.saveList()
	for _, z := range zones {
		z.Settle()
	}
}

func (f *Files) removeFile(origin dnsname.Name, file *zoneFile) {
	if file == nil { // it went before it was read
		return
	}
	for _, served := range file.zones {
		served.Zone.Detach(served.output)
		served.output.Remove()
		served.Release()
	}
	f.setFile(origin, nil)
	f.logGone(origin)
}

func (f *Files) logGone(origin dnsname.Name) {
	f.log().Info("Zone " + origin.String() + " is gone with its file")
}

// Forget lets go of all zones, once the roster is closed.
func (f *Files) Forget() {
	f.turn.Take()
	defer f.turn.Release()
	f.mu.Lock()
	defer f.mu.Unlock()
	f.watcher, f.files, f.first, f.hints, f.list.paths = source.NewWatcher(0), nil, nil, hints{}, nil
}

// ZoneAt returns nil if no file of the stanza has that zone.
func (f *Files) ZoneAt(origin dnsname.Name, class uint16) *life.Zone {
	if served := f.fileAt(origin).ofClass(class); served != nil {
		return served.Zone
	}
	return nil
}

// ClassesAt returns those in which a file of the stanza has a zone.
func (f *Files) ClassesAt(origin dnsname.Name) []uint16 { return f.fileAt(origin).classes() }

// classes takes a nil file for one without zones.
func (f *zoneFile) classes() (all []uint16) {
	for _, served := range cmp.Or(f, new(zoneFile)).zones {
		all = append(all, served.Class())
	}
	return all
}

func (f *Files) fileAt(origin dnsname.Name) *zoneFile {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return f.files[origin.Key()]
}

// setFile takes nil for a file that has gone.
func (f *Files) setFile(origin dnsname.Name, file *zoneFile) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if file == nil {
		delete(f.files, origin.Key())
	} else {
		f.files[origin.Key()] = file
	}
}

func (f *Files) currentWatcher() *source.Watcher {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return f.watcher
}
