package history

import (
	"encoding/binary"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// WithoutKnown leaves out of some entries what the past has said already. That is for those which come of comparing two
// versions, as another process may have written them down: the one before a crash, or the old one of an upgrade.
// The entries of updates and commands stay whole.
func (p Past) WithoutKnown(entries []*Entry) []*Entry {
	// isThere has the last word on each of their records, or nil.
	isThere := map[string]*bool{}
	for _, e := range entries {
		for r := range e.records() {
			isThere[exactKey(r)] = nil
		}
	}
	learn := func(e *Entry) {
		for r, isAdded := range e.records() {
			if _, isWanted := isThere[exactKey(r)]; isWanted {
				isThere[exactKey(r)] = &isAdded
			}
		}
	}
	withoutKnown := func(records []record.Record, areAdded bool) []record.Record {
		return slices.DeleteFunc(slices.Clone(records), func(r record.Record) bool {
			word := isThere[exactKey(r)]
			return word != nil && *word == areAdded
		})
	}
	for _, b := range p {
		learn(b.entry())
	}
	last := p.Last()
	return slices.DeleteFunc(entries, func(e *Entry) bool {
		switch {
		case e.IsRequested():
		case e.IsSummary:
			return e.RemovedCount == last.RemovedCount && e.AddedCount == last.AddedCount
		default:
			e.Difference = zone.Difference{Removed: withoutKnown(e.Removed, false), Added: withoutKnown(e.Added, true)}
			e.RemovedCount, e.AddedCount = len(e.Removed), len(e.Added)
		}
		learn(e)
		return e.IsEmpty()
	})
}

// IsRequested reports whether the change is an update's or a command's, and has not been found by comparing versions.
func (e *Entry) IsRequested() bool { return e.By.Key != "" || e.By.User != "" || e.By.Child != "" }

// exactKey tells all records apart that a difference does.
func exactKey(r record.Record) string {
	if r.Type == dns.TypeSOA {
		r = r.WithSerial(0)
	}
	return string(append(binary.BigEndian.AppendUint32(r.Owner.AppendKey(nil, r.Type), r.TTL), r.Data...))
}
