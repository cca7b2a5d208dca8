// Package history is who has changed a zone, when and how: its entries, their stored form, and what is asked of them.
// It does no I/O, and reads no clock.
package history

import (
	"iter"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// largestChange is the size of records, as in a message, beyond which only their number is kept.
const largestChange = 8 << 20

// Entry is one change.
type Entry struct {
	// Number is zero until the entry has been written.
	Number uint64
	Time   time.Time
	By     control.Author
	// Undoes is the number of the entry that it reverses, or zero.
	Undoes uint64
	// Serial is the first that is served with it.
	Serial uint32
	// Difference is empty in a summary, of a change that is too large or is not known. The counts are always those of the whole change.
	zone.Difference
	RemovedCount, AddedCount int
	IsSummary                bool
}

// IsEmpty reports whether nothing has changed.
func (e *Entry) IsEmpty() bool { return e.RemovedCount == 0 && e.AddedCount == 0 }

// Size is about that of the stored entry.
func (e *Entry) Size() int {
	size := 100
	for r := range e.records() {
		size += r.Size()
	}
	return size
}

// records yields each, and whether it is added.
func (e *Entry) records() iter.Seq2[record.Record, bool] {
	return func(yield func(record.Record, bool) bool) {
		for i, list := range [...][]record.Record{e.Removed, e.Added} {
			for _, r := range list {
				if !yield(r, i == 1) {
					return
				}
			}
		}
	}
}

// Of returns an entry that has only a difference and its counts.
func Of(d zone.Difference) *Entry { return collect(slices.Values(d.Removed), slices.Values(d.Added)) }

// Between is Of for two versions, which differ only at the names or, for nil, anywhere. It keeps neither in memory.
func Between(from, to *zone.Zone, names []dnsname.Name) *Entry {
	e := collect(from.Lacking(to, names), to.Lacking(from, names))
	for _, list := range [...][]record.Record{e.Removed, e.Added} {
		for i, r := range list {
			list[i] = r.Clone()
		}
	}
	return e
}

// ofDelta is Of for a step that is kept for IXFR, which does not show whose its addresses are. It sets the serial too.
func ofDelta(delta *zone.Delta, isFromALIAS func(record.Record) bool) *Entry {
	from, to := delta.Removed[0], delta.Added[0]
	isNoChange := func(r record.Record) bool {
		return record.IsSignersOwn(r.Type, r.Owner.Equal(to.Owner)) || isFromALIAS(r) || r.Type == dns.TypeSOA && from.IsSameSOA(to)
	}
	e := Of(zone.Difference{
		Removed: slices.DeleteFunc(slices.Clone(delta.Removed), isNoChange),
		Added:   slices.DeleteFunc(slices.Clone(delta.Added), isNoChange),
	})
	e.Serial = to.SOA().Serial
	return e
}

func collect(removed, added iter.Seq[record.Record]) *Entry {
	e, room := new(Entry), largestChange
	gather := func(records iter.Seq[record.Record]) (list []record.Record, count int) {
		for r := range records {
			if count, room = count+1, room-r.Size(); room >= 0 {
				list = append(list, r)
			}
		}
		return list, count
	}
	e.Removed, e.RemovedCount = gather(removed)
	e.Added, e.AddedCount = gather(added)
	if e.IsSummary = room < 0; e.IsSummary {
		e.Difference = zone.Difference{}
	}
	return e
}

// keepOnly drops the records that are not wanted, and reports whether any may be left. The counts stay.
func (e *Entry) keepOnly(isWanted func(record.Record) bool) bool {
	isUnwanted := func(r record.Record) bool { return !isWanted(r) }
	e.Removed, e.Added = slices.DeleteFunc(e.Removed, isUnwanted), slices.DeleteFunc(e.Added, isUnwanted)
	return e.IsSummary || !e.Difference.IsEmpty()
}

// Describe has the records in canonical order.
func (e *Entry) Describe(id control.ID) *control.PastChange {
	sorted := e.Sorted()
	return &control.PastChange{
		ID: id, Number: e.Number, Time: e.Time.UTC(), By: e.By, Undoes: e.Undoes, Serial: e.Serial,
		RemovedCount: e.RemovedCount, AddedCount: e.AddedCount, IsSummary: e.IsSummary,
		Removed: control.RecordsOf(sorted.Removed), Added: control.RecordsOf(sorted.Added),
	}
}
