package history

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

// Past is a stored history, oldest first. An entry is read only when it is asked for.
// One without a change stands for those that have been dropped or lost, so that no number comes twice.
type Past []body

// Last returns the newest entry without its author and records. It is zero if there has never been one.
func (p Past) Last() (e Entry) {
	if len(p) > 0 {
		e, _, _ = p[len(p)-1].head()
	}
	return e
}

// Begins returns the time of the oldest change, or zero if there is none.
func (p Past) Begins() time.Time {
	for _, b := range p {
		if e, _, _ := b.head(); !e.IsEmpty() {
			return e.Time
		}
	}
	return time.Time{}
}

// Newest returns the entries from a time on, as far as they fit into a size.
func (p Past) Newest(since time.Time, size int) Past {
	start := 0
	for ; start < len(p); start++ {
		if e, _, _ := p[start].head(); !e.Time.Before(since) && !e.IsEmpty() {
			break
		}
	}
	for i, b := range slices.Backward(p[start:]) {
		if size -= len(b); size < 0 {
			start += i + 1
			break
		}
	}
	if last := p.Last(); start == len(p) && start > 0 {
		return p.EndingAt(last.Number, last.Time)[start:]
	}
	return p[start:]
}

// EndingAt adds an entry without a change, in the place of those up to a number.
func (p Past) EndingAt(number uint64, now time.Time) Past {
	mark := Entry{Number: number, Time: now, Serial: p.Last().Serial}
	return append(slices.Clip(p), mark.body())
}

// Query chooses among the changes.
type Query struct {
	// Name is nil for all. The entries have only its records, and include the summaries, which may have been about it.
	Name dnsname.Name
	// Before is above the numbers that are wanted. It is zero for any, as Limit is for any count.
	Before uint64
	Limit  int
}

// Select yields the newest first.
func (p Past) Select(q Query) iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		count := 0
		for _, b := range slices.Backward(p) {
			if head, _, _ := b.head(); head.IsEmpty() || q.Before != 0 && head.Number >= q.Before {
				continue
			}
			e := b.entry()
			if q.Name != nil && !e.keepOnly(func(r record.Record) bool { return r.Owner.Equal(q.Name) }) {
				continue
			}
			if count++; !yield(e) || count == q.Limit {
				return
			}
		}
	}
}

// ToUndo returns a change, or for zero the last one. It also returns the later ones that may have touched its sets,
// newest first, with only the records of those.
func (p Past) ToUndo(number uint64) (undone *Entry, later []*Entry, err error) {
	wanted := Query{Limit: 1}
	if number != 0 {
		wanted.Before = number + 1
	}
	for e := range p.Select(wanted) {
		undone = e
	}
	switch {
	case undone == nil && number == 0:
		return nil, nil, errors.New("its history has no change")
	case undone != nil && number == 0 && undone.Number != p.Last().Number:
		return nil, nil, errors.New("its last change is lost from the history; to undo an earlier one, give its number")
	case undone == nil || number != 0 && undone.Number != number:
		return nil, nil, fmt.Errorf("its history has no change %d", number)
	case undone.IsSummary:
		return nil, nil, fmt.Errorf("the records of change %d are not kept, so it cannot be undone; put the file back", undone.Number)
	}
	isTouched := undone.setsTouched()
	for e := range p.Select(Query{}) {
		if e.Number == undone.Number {
			break
		}
		if e.keepOnly(isTouched) {
			later = append(later, e)
		}
	}
	return undone, later, nil
}

// setsTouched tells whether a record is in one of the entry's sets, or would stand in the way of one that it has removed.
func (e *Entry) setsTouched() func(record.Record) bool {
	type setID struct {
		name  string
		rtype uint16
	}
	isTouched := map[setID]bool{}
	for r, isAdded := range e.records() {
		name := r.Owner.Key()
		isTouched[setID{name, r.Type}] = true
		switch {
		case isAdded:
		case r.Type == dns.TypeCNAME:
			isTouched[setID{name, dns.TypeANY}] = true
		default:
			isTouched[setID{name, dns.TypeCNAME}] = true
		}
	}
	return func(r record.Record) bool {
		name := r.Owner.Key()
		return isTouched[setID{name, r.Type}] || isTouched[setID{name, dns.TypeANY}]
	}
}
