package life

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/keys"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// Nothing in this file waits for a zone's turn, which a first signing may hold for a minute.

// report is what others may know of a zone between its events.
type report struct {
	*settings
	faults *faults
	// newest is the zone's version, even if that is not served.
	newest    *zone.Zone
	vouchedAt time.Time
	leftOut   *LeftOut
	// otherSource is nil unless the copy is borrowed.
	otherSource *storage.Source
	isClosed    bool
	// These are what the zone's methods of the same names return.
	mayGoAbove, predatesTakeOver bool
	// lacksFeeds is set for a reverse zone that has no input.
	lacksFeeds bool
	// writingSince is when the write under way began, by process.clock, or zero.
	writingSince time.Duration
	// beyondInput is nil but for a dynamic zone.
	beyondInput *dynamicReport
	// remarks is nil until an edit has had some.
	remarks *editRemarks
	// foundValidity is nil until someone asks about signatures that are not ours.
	foundValidity *foundValidity
}

type dynamicReport struct {
	keys                             *keys.Report
	validity                         signer.Validity
	updatedNames                     int
	failedUpdate, lostUpdates, rival string
}

// foundValidity is that of the signatures of one version.
type foundValidity struct {
	revision uint64
	signer.Validity
}

func (z *Zone) updateReport() {
	var beyondInput *dynamicReport
	if d := z.dynamic; d != nil {
		beyondInput = &dynamicReport{validity: d.validity, failedUpdate: d.failedUpdate, lostUpdates: d.lostUpdates}
		if d.ring != nil {
			beyondInput.keys = d.ring.Report()
		}
		if d.log != nil {
			beyondInput.updatedNames, beyondInput.rival = d.log.Edits.Len(), z.describeRival()
		}
	}
	z.mu.Lock()
	defer z.mu.Unlock()
	r := &z.report
	r.settings, r.faults, r.isClosed, r.beyondInput = z.settings, z.faults, z.isClosed, beyondInput
	r.mayGoAbove, r.predatesTakeOver = z.mayGoAbove(), z.predatesTakeOver()
	r.lacksFeeds = z.kind == reverseZone && z.input == nil
	r.newest, r.vouchedAt, r.leftOut = z.version.Zone, z.provenance.vouchedAt, z.provenance.leftOut
	r.otherSource = z.provenance.otherSource
}

func (z *Zone) currentReport() report {
	z.mu.Lock()
	defer z.mu.Unlock()
	return z.report
}

// keys never returns nil.
func (r *report) keys() *keys.Report {
	if r.beyondInput == nil {
		return noKeys
	}
	return cmp.Or(r.beyondInput.keys, noKeys)
}

func (r *report) trust() *keys.Trust { return &r.keys().Trust }

// Facts are what does not depend on which of a zone's versions is served.
type Facts struct {
	Origin dnsname.Name
	View   string
	// KeyDir is empty unless the zone is signed here. Keys is never nil.
	KeyDir string
	Keys   *keys.Report
	// HasLocalParent is set if it is to put its DS into a parent that is served here.
	HasLocalParent bool
	// MayRise is set if the server chooses the serial.
	MayRise bool
	// IsDerived is set if the server makes the zone from others.
	IsDerived bool
	// FailsToBuild is set while no version can be made of its input.
	FailsToBuild bool
	// UpdatedNames counts those that updates have changed.
	UpdatedNames int
}

var noKeys = new(keys.Report)

// Facts takes a nil zone for one that has gone.
func (z *Zone) Facts() Facts {
	if z == nil {
		return Facts{Keys: noKeys}
	}
	r := z.currentReport()
	facts := Facts{Origin: r.origin, View: r.stanza.View, Keys: r.keys(), MayRise: r.mayGoAbove}
	facts.IsDerived, facts.FailsToBuild = r.isDerived(), r.faults.of(ofBuild) != nil
	if r.signs {
		facts.KeyDir, facts.HasLocalParent = r.stanza.Signing.Dir(r.stanza.Dir.Path()), r.stanza.Rollover.ParentIsLocal
	}
	if d := r.beyondInput; d != nil {
		facts.UpdatedNames = d.updatedNames
	}
	return facts
}

// reportWith returns the zone's report with the trouble of the copy that feeds it, which may be nil.
func (z *Zone) reportWith(feeder *Zone) report {
	r := z.currentReport()
	if feeder == nil || feeder == z {
		return r
	}
	theirs := feeder.currentReport()
	r.leftOut, r.otherSource = theirs.leftOut, theirs.otherSource
	for kind := range faultKinds {
		r.faults = r.faults.with(kind, cmp.Or(r.faults.of(kind), theirs.faults.of(kind)))
	}
	return r
}

// Status returns the state of a zone that is served as an entry, without its ID. feeder is a secondary's copy, or nil.
func (z *Zone) Status(e *zonedb.Entry, feeder *Zone) (status control.Zone) {
	var r report
	if z != nil { // or else it has just gone
		r = z.reportWith(feeder)
	}
	status.State = r.faults.state(e.Zone != nil)
	var causes []string
	if first := cmp.Or(cmp.Or(r.faults, new(faults))[:]...); first != nil {
		causes, status.Since = append(causes, first.err.Error()), first.since
	}
	if e.Zone != nil && r.otherSource != nil {
		status.State = control.Stale
		causes = append(causes, fmt.Sprintf("its copy is from %s, and is served until a transfer works", r.otherSource))
	}
	if status.State == control.Loading && r.lacksFeeds {
		causes = append(causes, "none of the zones that it is derived from has data")
	}
	if r.isStuck() {
		causes = append(causes, diskHangs)
	}
	if e.Zone != nil {
		status.Serial, status.Records = new(e.Zone.Serial()), e.Zone.Len()
	}
	if z != nil && e.Zone != nil {
		causes = z.describeServed(&status, &r, e, causes)
	}
	status.Cause = printable.Lines(strings.Join(withoutEmpty(causes), "\n"))
	return status
}

// describeServed fills in the status of a zone that has data, and returns all its causes with the gravest first: what
// fails validators, what may lose updates, the faults that it is given, and then the rest.
func (z *Zone) describeServed(status *control.Zone, r *report, e *zonedb.Entry, faults []string) []string {
	d, secondaries := cmp.Or(r.beyondInput, new(dynamicReport)), z.troublesOfSecondaries(r)
	causes := withoutEmpty(append([]string{r.trust().Break}, secondaries.ofKeys...))
	status.IsTrustBroken, status.Awaits = len(causes) > 0, r.keys().Awaited
	if e.Zone.IsSigned() {
		validity := z.validityOf(r, e)
		status.SignaturesEnd, causes = validity.Until, append(causes, validity.Trouble(r.now()))
	}
	causes = slices.Concat(causes, []string{d.rival, d.lostUpdates}, secondaries.ofUpdates, faults, []string{d.failedUpdate})
	if r.takesUpdates && r.stanza.Dir.failure.Load() != nil {
		causes = append(causes, "updates are refused, as the storage cannot be written")
	}
	causes = slices.Concat(causes, r.keys().Troubles, []string{z.missedUpdates(r)}, secondaries.ofSerials)
	if r.leftOut != nil {
		status.LeftOut, causes = r.leftOut.Count, append(causes, r.leftOut.summary())
	}
	return causes
}

func withoutEmpty(lines []string) []string {
	return slices.DeleteFunc(lines, func(line string) bool { return line == "" })
}

// missedUpdates returns "" unless another stanza of the view serves the zone's file with updates that this one lacks.
func (z *Zone) missedUpdates(r *report) (cause string) {
	r.stanza.roster.hasClaim(r.origin, func(other *Claim) bool {
		isTwin := other.kind == fromFile && other.path == r.path && other.class == r.class && other.stanza.View == r.stanza.View
		if !isTwin || r.kind != fromFile || other.Zone == z {
			return false
		}
		if !other.takesUpdates && other.Zone.Facts().UpdatedNames == 0 {
			return false
		}
		cause = fmt.Sprintf("%s serves its file without the updates that %s takes; give both the same storage, "+
			"and the same options for signing", r.stanza.Place, other.stanza.Place)
		return true
	})
	return cause
}

func (f *faults) state(hasData bool) control.State {
	switch isBehind := cmp.Or(f.of(ofSource), f.of(ofBuild), f.of(ofRenewal)) != nil; {
	case hasData && isBehind:
		return control.Stale
	case hasData:
		return control.Serving
	case isBehind:
		return control.Down
	}
	return control.Loading
}

const diskHangs = "a write to its files does not end, so its changes wait; check their disk"

func (r *report) isStuck() bool { return r.writingSince != 0 && r.process().isOverdue(r.writingSince) }

// noteWriting takes whether the zone is about to write, or has done so.
func (z *Zone) noteWriting(isWriting bool) {
	z.mu.Lock()
	defer z.mu.Unlock()
	z.report.writingSince = 0
	if isWriting {
		z.report.writingSince = z.process().clock()
	}
}

func (l *LeftOut) summary() string {
	summary := fmt.Sprintf("%d record(s) left out", l.Count)
	if len(l.Lines) > 0 {
		summary += ": " + strings.Replace(l.Lines[0], ": left out: ", ": ", 1)
	}
	return summary
}

// validityOf goes through a zone that others have signed once for each version.
func (z *Zone) validityOf(r *report, e *zonedb.Entry) signer.Validity {
	if r.signs && r.beyondInput != nil {
		return r.beyondInput.validity
	}
	found := r.foundValidity
	if found == nil || found.revision != e.Revision {
		found = &foundValidity{e.Revision, signer.ValidityOf(e.Zone.Nodes(), r.now())}
		z.mu.Lock()
		z.report.foundValidity = found
		z.mu.Unlock()
	}
	return found.Validity
}

// AddDetails adds those that the zone knows. feeder is a secondary's copy, or nil.
func (z *Zone) AddDetails(d *control.Details, feeder *Zone) {
	r, facts := z.reportWith(feeder), z.Facts()
	if r.kind == fromFile && !r.vouchedAt.IsZero() {
		d.Loaded = time.Unix(r.vouchedAt.Unix(), 0)
	}
	for _, f := range cmp.Or(r.faults, new(faults)) {
		if f != nil && !f.nextTry.IsZero() && (d.NextTry.IsZero() || f.nextTry.Before(d.NextTry)) {
			d.NextTry = f.nextTry
		}
	}
	if r.takesUpdates || facts.UpdatedNames > 0 {
		d.UpdatedNames = &facts.UpdatedNames
	}
	for _, line := range cmp.Or(r.leftOut, new(LeftOut)).Lines {
		d.LeftOut = append(d.LeftOut, printable.String(line))
	}
	d.DS, d.NextRoll = facts.Keys.DS, facts.Keys.NextRoll
	for _, remark := range facts.Keys.Remarks {
		d.Remarks = append(d.Remarks, printable.String(remark))
	}
}
