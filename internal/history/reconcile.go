package history

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// Missed returns entries for the steps between the past and our first entry, if we have any.
// A power cut may have taken those from the file, or a backup have been copied over it.
func (p Past) Missed(steps []*zone.Delta, ours []*Entry, served *zone.Zone, now time.Time) (missed []*Entry) {
	if len(p) == 0 {
		return nil
	}
	steps = zone.Version{History: steps}.ChangesSince(p.Last().Serial)
	hadALIAS := namesLosingALIAS(steps, ours)
	isFromALIAS := func(r record.Record) bool {
		return record.IsAddress(r.Type) && (hadALIAS[r.Owner.Key()] || served.Find(r.Owner).HasALIAS())
	}
	for _, step := range steps {
		e := ofDelta(step, isFromALIAS)
		if len(ours) > 0 && !record.SerialAfter(ours[0].Serial, e.Serial) {
			break
		}
		e.Time, missed = now, append(missed, e)
	}
	return missed
}

// namesLosingALIAS returns, by their keys, those that have had the record and may not have it now.
func namesLosingALIAS(steps []*zone.Delta, entries []*Entry) map[string]bool {
	names := map[string]bool{}
	note := func(removed []record.Record) {
		for _, r := range removed {
			if r.Type == record.TypeALIAS {
				names[r.Owner.Key()] = true
			}
		}
	}
	for _, step := range steps {
		note(step.Removed)
	}
	for _, e := range entries {
		note(e.Removed)
	}
	return names
}

// Reconcile returns the entries that are to follow a past which another process has written: the one before a crash, or
// the old one of an upgrade. That may have gone beyond the version which ours started from, whose serial is given.
// Of our entries it leaves out what the past has already, and it adds what else leads from there to the served version.
func (p Past) Reconcile(ours []*Entry, start uint32, served *zone.Zone, now time.Time) []*Entry {
	words := lastWords{}
	for _, b := range p.since(start) {
		words.learn(b.entry())
	}
	ours = slices.DeleteFunc(ours, func(e *Entry) bool {
		if !e.IsRequested() {
			e.set(words.withoutKnown(e.Removed, false), words.withoutKnown(e.Added, true))
		}
		words.learn(e)
		return e.IsEmpty()
	})
	rest := words.toward(served)
	// If our last entry is a comparison, it has started from a version that the past has left behind. The rest is a part of it.
	if i := len(ours) - 1; i >= 0 && !ours[i].IsRequested() {
		ours[i].set(append(ours[i].Removed, rest.Removed...), append(ours[i].Added, rest.Added...))
		return ours
	}
	found := Of(rest)
	found.Time, found.Serial = now, served.Serial()
	return slices.Insert(ours, 0, found)
}

// since returns the last entries that a version with a serial may lack, and one at least.
func (p Past) since(serial uint32) Past {
	start := max(0, len(p)-1)
	for ; start > 0; start-- {
		if e, _, _ := p[start-1].head(); record.SerialAfter(serial, e.Serial) {
			break
		}
	}
	return p[start:]
}

// IsRequested reports whether the change is an update's or a command's, and has not been found by comparing versions.
func (e *Entry) IsRequested() bool { return e.By.Key != "" || e.By.User != "" || e.By.Child != "" }

// set leaves a summary as it is.
func (e *Entry) set(removed, added []record.Record) {
	if !e.IsSummary {
		e.Removed, e.RemovedCount, e.Added, e.AddedCount = removed, len(removed), added, len(added)
	}
}

// lastWords has what some entries have last said of each record, by its exactKey.
type lastWords map[string]word

type word struct {
	record.Record
	isThere bool
}

// exactKey tells all records apart that a difference does.
func exactKey(r record.Record) string {
	if r.Type == dns.TypeSOA {
		r = r.WithSerial(0)
	}
	return string(append(binary.BigEndian.AppendUint32(r.Owner.AppendKey(nil, r.Type), r.TTL), r.Data...))
}

func (w lastWords) learn(e *Entry) {
	if e.IsSummary { // which may have changed any
		clear(w)
	}
	for r, isAdded := range e.records() {
		w[exactKey(r)] = word{r, isAdded}
	}
}

func (w lastWords) withoutKnown(records []record.Record, areThere bool) []record.Record {
	return slices.DeleteFunc(slices.Clone(records), func(r record.Record) bool {
		said, isKnown := w[exactKey(r)]
		return isKnown && said.isThere == areThere
	})
}

// toward returns the difference that makes all of them true of a zone.
func (w lastWords) toward(z *zone.Zone) (d zone.Difference) {
	for key, said := range w {
		isThere := false
		for r := range z.Find(said.Owner).WrittenSet(said.Type).Records() {
			isThere = isThere || exactKey(r) == key
		}
		switch {
		case isThere && !said.isThere:
			d.Added = append(d.Added, said.Clone())
		case !isThere && said.isThere:
			d.Removed = append(d.Removed, said.Clone())
		}
	}
	return d
}
