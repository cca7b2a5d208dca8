package publish

import (
	"slices"
	"sync/atomic"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/zonedb"
)

// Output is a zone as one stanza serves it: an entry in the database of the stanza's block.
// It is for one goroutine at a time, except for IsStuck.
type Output struct {
	Block *Block
	// Last is the newest entry that has been sent, or nil.
	Last      *zonedb.Entry
	isDerived bool
	isStuck   atomic.Bool
}

// NewOutput returns one for a zone from a file or a primary.
func (b *Block) NewOutput() *Output { return &Output{Block: b} }

// NewDerivedOutput returns one for a zone that follows from the others. Such a zone is never removed.
func (b *Block) NewDerivedOutput() *Output { return &Output{Block: b, isDerived: true} }

// Send puts an entry in the place of the last, at the block's next Publish. Names and isNew are as in News.
func (o *Output) Send(next *zonedb.Entry, names []dnsname.Name, isNew bool) {
	n := News{output: o, Old: o.Last, Next: next, Names: names, IsNew: isNew}
	o.Last = next
	o.Block.mu.Lock()
	defer o.Block.mu.Unlock()
	o.Block.inbox = append(o.Block.inbox, n)
}

// Remove takes the entry out at the block's next Publish.
func (o *Output) Remove() { o.Send(nil, nil, false) }

// IsStuck reports whether the block has failed to publish what was sent.
func (o *Output) IsStuck() bool { return o.isStuck.Load() }

// News is an entry's coming, going or next version.
type News struct {
	output *Output
	// Either may be nil.
	Old, Next *zonedb.Entry
	// Names, if not nil, has all whose records may differ.
	Names []dnsname.Name
	// IsNew is set if secondaries have not been told of the records.
	IsNew bool
}

// Arrives reports whether the entry takes a place in the database that was not its own.
func (n News) Arrives() bool { return n.Next != nil && (n.Old == nil || n.Old.Compare(n.Next) != 0) }

// Leaves reports whether the entry gives up a place in the database.
func (n News) Leaves() bool { return n.Old != nil && (n.Next == nil || n.Old.Compare(n.Next) != 0) }

// ComesOrGoes reports whether the news are more than a zone's next version.
func (n News) ComesOrGoes() bool { return n.Arrives() || n.Leaves() }

// Join returns one piece of news for each output that has any. It reuses the slice.
func Join(all []News) []News {
	if len(all) <= 1 {
		return all
	}
	joined, places := all[:0], make(map[*Output]int, len(all))
	for _, n := range all {
		place, seen := places[n.output]
		if !seen {
			places[n.output], joined = len(joined), append(joined, n)
			continue
		}
		first := &joined[place]
		first.Next, first.IsNew = n.Next, first.IsNew || n.IsNew
		if first.Names == nil || n.Names == nil {
			first.Names = nil
		} else {
			first.Names = slices.Concat(first.Names, n.Names)
		}
	}
	return slices.DeleteFunc(joined, func(n News) bool { return n.Old == nil && n.Next == nil })
}
