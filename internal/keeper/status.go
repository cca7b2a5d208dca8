package keeper

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/zonedb"
)

// Nothing in this file takes a zone's lock, which a first signing may hold for a minute.

// Faults returns the trouble that belongs to no one zone.
func (k *Keeper) Faults() (all []control.Fault) {
	add := func(kind control.FaultKind, cause string) {
		if fault := (control.Fault{Kind: kind, Cause: printable.Lines(cause)}); !slices.Contains(all, fault) {
			all = append(all, fault)
		}
	}
	for _, path := range slices.Sorted(maps.Keys(k.storages)) {
		if failure := k.storages[path].failure.Load(); failure != nil {
			add(control.OfStorage, *failure)
		}
	}
	for _, b := range k.blocks {
		for _, s := range b.stanzas {
			s.mu.RLock()
			if err := cmp.Or(s.doubt, s.whyEmpty); err != nil {
				add(control.OfDirectory, s.atPlace(err).Error())
			}
			if s.hintsFault != nil {
				add(control.OfHints, s.hintsFault.Error())
			}
			s.mu.RUnlock()
		}
	}
	return all
}

// ID identifies an entry's zone to an operator.
func (b *Block) ID(e *zonedb.Entry) control.ID {
	return control.ID{
		Name: e.Origin.String(), Class: record.ClassString(e.Class), View: b.View, Source: printable.String(b.sourceOf(e)),
	}
}

func (b *Block) sourceOf(e *zonedb.Entry) string {
	switch {
	case e.Path != "":
		return e.Path
	case e.Apex != nil:
		return "reverse"
	case e.Policy.Layer == zonedb.File:
		return "publish_catalog"
	}
	if s := b.secondaryOf(e); s != nil && s.member != nil {
		return "catalog " + s.member.in.copy.origin.String()
	}
	source := "primary"
	for _, primary := range b.Sources[e.Policy.Number].Primaries {
		source += " " + primary.String()
	}
	return source
}

// Status returns the state of an entry's zone, without details.
func (b *Block) Status(e *zonedb.Entry) control.Zone {
	status, z := control.Zone{ID: b.ID(e)}, b.zoneOf(e)
	f := b.faultsOf(e, z)
	status.State = f.state(e.Zone != nil)
	var causes []string
	if first := cmp.Or(f.byKind[:]...); first != nil {
		causes, status.Since = append(causes, first.cause), first.since
	}
	if e.Zone == nil {
		status.Cause = printable.Lines(strings.Join(causes, "\n"))
		return status
	}
	status.Serial, status.Records = new(e.Zone.Serial()), e.Zone.Len()
	if z != nil && z.dynamic != nil {
		causes = slices.Concat(causes, z.troublesOfUpdates(), z.keyReport().Troubles)
		status.Awaits = z.keyReport().Awaited
	}
	if left := b.leftOutOf(e); left != nil {
		status.LeftOut = left.count
		causes = append(causes, left.summary())
	}
	if z != nil && e.Zone.IsSigned() {
		validity := z.validityOf(e)
		status.SignaturesEnd = validity.Until
		if trouble := validity.Trouble(z.keeper.now()); trouble != "" {
			causes = append(causes, trouble)
		}
	}
	status.Cause = printable.Lines(strings.Join(causes, "\n"))
	return status
}

// troublesOfUpdates is for a dynamic zone.
func (z *Zone) troublesOfUpdates() (causes []string) {
	for _, trouble := range []*string{z.dynamic.lostUpdates.Load(), z.dynamic.failedUpdate.Load()} {
		if trouble != nil {
			causes = append(causes, *trouble)
		}
	}
	if z.updated && z.storage.failure.Load() != nil {
		causes = append(causes, "updates are refused, as the storage cannot be written")
	}
	return causes
}

var noFaults = new(faults)

// faultsOf takes the entry's zone, which is nil if that has just gone. A signed copy has the faults of the copy too.
func (b *Block) faultsOf(e *zonedb.Entry, z *Zone) *faults {
	if z == nil {
		return noFaults
	}
	own := cmp.Or(z.faults.Load(), noFaults)
	if z.kind != signedCopy {
		return own
	}
	both := *own
	if s := b.secondaryOf(e); s != nil {
		for kind, fault := range cmp.Or(s.copy.faults.Load(), noFaults).byKind {
			both.byKind[kind] = cmp.Or(both.byKind[kind], fault)
		}
	}
	return &both
}

func (f *faults) state(hasData bool) control.State {
	switch isBehind := f.byKind[ofSource] != nil || f.byKind[ofBuild] != nil; {
	case hasData && isBehind:
		return control.Stale
	case hasData:
		return control.Serving
	case isBehind:
		return control.Down
	}
	return control.Loading
}

func (b *Block) leftOutOf(e *zonedb.Entry) *leftOut {
	if e.Path != "" {
		return cmp.Or(b.stanzas[e.Policy.Number].fileAt(e.Origin), new(zoneFile)).leftOut
	}
	if s := b.secondaryOf(e); s != nil {
		return s.leftOut.Load()
	}
	return nil
}

func (l *leftOut) summary() string {
	summary := fmt.Sprintf("%d record(s) left out", l.count)
	if len(l.lines) > 0 {
		summary += ": " + strings.Replace(l.lines[0], ": left out: ", ": ", 1)
	}
	return summary
}

// foundValidity is that of the signatures of one version.
type foundValidity struct {
	revision uint64
	validity signer.Validity
}

// validityOf goes through a zone that others have signed once for each version.
func (z *Zone) validityOf(e *zonedb.Entry) signer.Validity {
	if z.signing.On {
		return z.validity()
	}
	found := z.foundValidity.Load()
	if found == nil || found.revision != e.Revision {
		found = &foundValidity{e.Revision, signer.ValidityOf(e.Zone.Nodes(), z.keeper.now())}
		z.foundValidity.Store(found)
	}
	return found.validity
}

// Details returns all of them but the secondaries, which the keeper does not know.
func (b *Block) Details(e *zonedb.Entry) *control.Details {
	d, z := new(control.Details), b.zoneOf(e)
	if s := b.stanzas[e.Policy.Number]; e.Path != "" {
		s.noteFileDetails(d, e)
	}
	if s := b.secondaryOf(e); s != nil {
		d.NextTry = s.replica.NextRefresh()
		if state := s.State(); state.Zone != nil {
			d.Refreshed, d.Expires = state.Refreshed, state.Expires()
		}
	}
	if retry := b.faultsOf(e, z).nextTry; !retry.IsZero() && (d.NextTry.IsZero() || retry.Before(d.NextTry)) {
		d.NextTry = retry
	}
	if z != nil && z.dynamic != nil && (z.updated || z.dynamic.updatedNames.Load() > 0) {
		d.UpdatedNames = new(int(z.dynamic.updatedNames.Load()))
	}
	for _, line := range cmp.Or(b.leftOutOf(e), new(leftOut)).lines {
		d.LeftOut = append(d.LeftOut, printable.String(line))
	}
	if e.Zone != nil {
		d.Keys = keysOf(e)
	}
	if z != nil {
		d.DS, d.NextRoll = z.keyReport().DS, z.keyReport().NextRoll
	}
	return d
}

func (s *stanza) noteFileDetails(d *control.Details, e *zonedb.Entry) {
	if file := s.fileAt(e.Origin); file != nil && file.loadedAt != 0 {
		d.Loaded = time.Unix(file.loadedAt, 0)
	}
	d.NextTry = s.currentWatcher().NextLook()
}

// keysOf goes by the records, so that it is the same for a zone that others have signed.
func keysOf(e *zonedb.Entry) (keys []control.Key) {
	type use struct{ tag, covered uint16 }
	var published []*dns.DNSKEY
	isUsed := map[use]bool{}
	for r := range e.Zone.Apex().Records() {
		switch rr := r.RR().(type) {
		case *dns.DNSKEY:
			published = append(published, rr)
		case *dns.RRSIG:
			isUsed[use{rr.KeyTag, rr.TypeCovered}] = true
		}
	}
	for _, key := range published {
		tag := key.KeyTag()
		keys = append(keys, control.Key{
			Tag: tag, Flags: key.Flags, Algorithm: cmp.Or(dns.AlgorithmToString[key.Algorithm], fmt.Sprint(key.Algorithm)),
			SignsKeys: isUsed[use{tag, dns.TypeDNSKEY}], SignsZone: isUsed[use{tag, dns.TypeSOA}],
		})
	}
	return keys
}
