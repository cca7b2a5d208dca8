// Package masterfile reads and writes zone files. It streams them, so that a
// load takes little more memory than the zones that it builds.
package masterfile

import (
	"fmt"
	"io"
	"io/fs"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/zone"
)

// maxClasses keeps the search for a record's zone short.
const maxClasses = 16

// Options change how a file is read.
type Options struct {
	Dialect zone.Dialect
	// Hints reads a boot file, which needs no SOA.
	Hints bool
	// Printed reads what Print wrote, which is in the notation of RFC 1035 whatever the dialect,
	// and keeps the records that a file may not have.
	Printed bool
	// RefusesALIAS makes that record an error. It is for a stanza without the option alias.
	RefusesALIAS bool
	// Confine, if set, is the directory that includes cannot leave.
	Confine string
	// Root is where an include is looked for if it is not beside the file. Empty is the working directory.
	Root string
	// Relocate, if set, returns what to read for an include that is absolute or under Root. It is for a copy of a server's files.
	Relocate func(path string) string
	// Progress, if set, hears how much of the first file has been read.
	Progress func(done, total int64)
	// Admit, if set, sees each file before it is read. One that it returns an error for counts as unreadable.
	Admit func(stamp.Stamp, disk.File) error
}

// Result is what a load found.
type Result struct {
	// Origin is nil if none was given, and the file has not told one.
	Origin dnsname.Name
	// Zones has one zone for each class, or none if there was an error that cost more than its own record.
	Zones    []*zone.Zone
	Messages []Message
	// Files holds each file that the load read or missed, as it was before the read.
	Files []stamp.Stamp
	// Missing is the first file that was needed and is not there.
	Missing string
	// Unreadable is set if a file is there but could not be opened, which may pass without an edit.
	Unreadable bool
	// LeftOut counts the records that have an error of their own.
	LeftOut int
}

type loader struct {
	Options
	report
	origin     dnsname.Name
	doubled    dnsname.Name // the origin twice over, or nil
	classes    []*class
	stamps     []stamp.Stamp
	reading    []fs.FileInfo // the chain of includes
	unreadable bool
	missing    string
	includes   int
	// originIsHost is set if the origin is a valid host name.
	originIsHost bool
	// now is the time as signatures count it.
	now         uint32
	saidExpired bool
	// untimedSOAAt is zero unless an SOA has had no TTL to take.
	untimedSOAAt zone.Position
	// badSOA is set once an error stands for the SOA that will be missing.
	badSOA bool
	// badText is set once an entry could not be read.
	badText bool
	strays  strays
	// digestAt is where the apex's ZONEMD is. isRetimed is set once a record has another TTL than the file gives it.
	digestAt  zone.Position
	isRetimed bool
	// conflicting has the records that a salvage has left out for their neighbours' sake.
	conflicting               []record.Record
	generated, generatedBytes int64
	// see, if it is set, takes the records in the place of a builder.
	see func(r record.Record, file string, line int)
}

// class is the zone of one class while it is read.
type class struct {
	number  uint16
	builder *zone.Builder
	first   zone.Position
	hasSOA  bool
	soaAt   zone.Position
	minimum uint32
	// untimed records wait for the SOA, whose MINIMUM is their TTL.
	untimed []placed

	targets, owners notes
	lastParent      dnsname.Name
	// hasCuts is set if there is a delegation or a DNAME.
	hasCuts bool
}

type placed struct {
	record.Record
	at zone.Position
}

// Load reads the file at path. A nil origin is taken from the file's SOA.
func Load(path string, origin dnsname.Name, options Options) *Result {
	return newLoader(path, origin, options).load(path)
}

func (l *loader) load(path string) *Result {
	return l.run(func() {
		if err := l.readFile(path, l.firstScope(), true); err != nil {
			l.giveUp(err)
		}
	})
}

// Read is Load for a file that is already open, and may not include others.
func Read(text io.Reader, name string, origin dnsname.Name, options Options) *Result {
	l := newLoader(name, origin, options)
	return l.run(func() { l.parse(text, 0, l.firstScope()) })
}

// Locate shows see each record of a file with its place, and builds no zone. It passes over errors.
// The record's TTL may not be the one that is served, and its memory is used again.
func Locate(path string, origin dnsname.Name, options Options, see func(r record.Record, file string, line int)) {
	l := newLoader(path, origin, options)
	l.see, l.salvaging = see, true
	l.load(path)
}

// OriginOf returns the one that Load would take from a file, or nil. It reads no further than the first record.
func OriginOf(path string) dnsname.Name {
	l := newLoader(path, nil, Options{})
	l.see = func(record.Record, string, int) { l.errors = maxMessages }
	l.load(path)
	return l.origin
}

// run returns the result of read. A file that makes it panic fails like any other bad file.
func (l *loader) run(read func()) (result *Result) {
	err := contain.Run("the reading of "+l.files[0], func() error {
		read()
		result = l.finish()
		return nil
	})
	if err == nil {
		return result
	}
	broken := newLoader(l.files[0], l.origin, l.Options)
	broken.stamps = l.stamps
	if broken.stamps == nil { // the caller needs one to tell when the file has changed
		broken.stamps = []stamp.Stamp{stamp.Take(l.files[0])}
	}
	broken.giveUp(err)
	return broken.finish()
}

// giveUp is for an error that concerns the whole file.
func (l *loader) giveUp(err error) {
	l.fail(position(0, 0), err.Error())
	l.badSOA = true
}

func newLoader(path string, origin dnsname.Name, options Options) *loader {
	l := &loader{Options: options, report: report{files: []string{path}}, now: uint32(time.Now().Unix())}
	if origin != nil {
		l.setOrigin(origin)
	}
	return l
}

func (l *loader) setOrigin(origin dnsname.Name) {
	l.origin, l.originIsHost = origin, faultOfHost(origin) == ""
	if !origin.IsRoot() {
		l.doubled = origin.Rebase(nil, dnsname.Root, origin)
	}
}

func (l *loader) firstScope() *scope {
	return &scope{class: dns.ClassINET, Parser: record.Parser{Origin: l.origin, RFC883: l.Dialect == zone.RFC882 && !l.Printed, Stored: l.Printed}}
}

// add takes a record whose memory the caller will use again.
func (l *loader) add(r record.Record, timed, relative bool, at zone.Position) {
	if l.see != nil {
		file, line := l.placeOf(at)
		l.see(r, file, line)
		return
	}
	inZone := r.Owner.Within(l.origin)
	if r.Type != dns.TypeSOA && !inZone {
		l.warn(at, fmt.Sprintf("%s is outside the zone %s and was skipped", r.Owner, l.origin))
		return
	}
	c := l.classOf(r.Class, at)
	if c == nil {
		return
	}
	if r.Type == dns.TypeSOA && !c.hasSOA {
		c.hasSOA, c.soaAt, c.minimum = true, at, min(r.SOA().Minimum, maxTTL)
		defer c.addUntimed()
	}
	if !l.Printed && inZone {
		l.lint(c, r, relative, at)
	}
	switch {
	case timed:
		c.builder.Add(r, at)
	case c.hasSOA:
		r.TTL = c.minimum
		c.builder.Add(r, at)
	default:
		c.untimed = append(c.untimed, placed{r.Clone(), at})
	}
}

func (c *class) addUntimed() {
	for _, r := range c.untimed {
		r.TTL = c.minimum
		c.builder.Add(r.Record, r.at)
	}
	c.untimed = nil
}

func (l *loader) classOf(number uint16, at zone.Position) *class {
	for _, c := range l.classes {
		if c.number == number {
			return c
		}
	}
	if len(l.classes) == maxClasses {
		l.fail(at, fmt.Sprintf("a file may hold at most %d classes", maxClasses))
		return nil
	}
	c := &class{number: number, first: at, builder: zone.NewBuilder(l.origin, number, l.Dialect, l.noteProblem)}
	l.classes = append(l.classes, c)
	return c
}

func (l *loader) noteProblem(p zone.Problem) {
	l.isRetimed = l.isRetimed || p.Retimed
	if !p.Kept || !l.Printed {
		l.report.add(p)
	}
}

func (l *loader) finish() *Result {
	result := &Result{Origin: l.origin, Files: l.stamps, Unreadable: l.unreadable, Missing: l.missing, LeftOut: l.leftOut}
	if len(l.classes) == 0 && l.errors == 0 {
		text := "no SOA record: the file holds no records of this zone"
		if l.Hints {
			text = "the file holds no records"
		}
		l.fail(position(0, 1), text)
	}
	for _, c := range l.classes {
		c.addUntimed()
		z := c.builder.Finish()
		result.Zones = append(result.Zones, z)
		if !c.hasSOA && !l.Hints && !l.badSOA && !l.full() {
			l.fail(c.first, fmt.Sprintf("no SOA record for %s in class %s; add one such as: @ %[2]s SOA ns1 hostmaster 1 1h 10m 1w 5m",
				l.origin, record.ClassString(c.number)))
		}
	}
	if l.errors == 0 && !l.Hints && !l.Printed {
		l.failIfAllStray()
	}
	if l.untimedSOAAt != 0 {
		l.warn(l.untimedSOAAt, "no TTL is given, so the SOA's MINIMUM is used, as in BIND; add a line such as $TTL 1h at the top")
	}
	switch {
	case l.salvaging:
		result.Zones = l.validParts(result.Zones)
	case l.errors > 0:
		result.Zones = nil
	}
	for i, z := range result.Zones {
		if !l.Printed && !l.salvaging {
			l.lintZone(l.classes[i], z)
		}
		if !l.Printed && !l.Hints {
			result.Zones[i] = l.settleDigest(z)
		}
	}
	slices.SortFunc(result.Zones, func(a, b *zone.Zone) int { return int(a.Class()) - int(b.Class()) })
	result.Messages = l.messages()
	return result
}
