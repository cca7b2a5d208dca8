package index

import (
	"encoding/binary"
	"hash/maphash"
	"iter"
	"net/netip"
	"slices"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

// Key is a hash of something that an index can be asked for.
type Key uint32

var seed = maphash.MakeSeed()

// DataKey is that of the records with r's type and data.
func DataKey(r record.Record) Key {
	var buf [128]byte
	return Key(maphash.Bytes(seed, r.AppendFolded(binary.BigEndian.AppendUint16(buf[:0], r.Type))))
}

// AddressKey is that of the records that hold an IP address, but for its authoritative A and AAAA records.
// They are filed apart, so that an inverse query does no work for them.
func AddressKey(address netip.Addr) Key { return Key(maphash.Bytes(seed, address.AsSlice())) }

// HostKey is that of the records that point at host.
func HostKey(host dnsname.Name) Key { return Key(host.Hash()) }

// LabelKey is that of the names that have name's first label.
func LabelKey(name dnsname.Name) Key {
	var buf [dnsname.MaxLabel]byte
	return Key(maphash.Bytes(seed, dnsname.AppendLower(buf[:0], name.Label())))
}

// filings is sorted, and has in each item a key above a number.
type filings []uint64

func filing(key Key, number uint32) uint64 { return uint64(key)<<32 | uint64(number) }

func (f filings) numbers(key Key) iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		i, _ := slices.BinarySearch(f, filing(key, 0))
		for i < len(f) && Key(f[i]>>32) == key && yield(uint32(f[i])) {
			i++
		}
	}
}

// Locator tells which of many numbered zones may have a key, so that a query
// need not ask each. It never changes. The zero Locator is empty.
type Locator struct {
	// Each level is more than twice as large as the next, so a key is copied a logarithmic number of times.
	levels []filings
}

// With returns a locator that also finds the zone by the keys.
func (l Locator) With(number uint32, keys []Key) Locator {
	if len(keys) == 0 {
		return l
	}
	level, kept := make(filings, len(keys)), len(l.levels)
	for i, key := range keys {
		level[i] = filing(key, number)
	}
	slices.Sort(level)
	for level = slices.Compact(level); kept > 0 && len(l.levels[kept-1]) <= 2*len(level); kept-- {
		level = merge(l.levels[kept-1], level)
	}
	return Locator{append(l.levels[:kept:kept], level)}
}

func merge(a, b filings) filings {
	both := make(filings, 0, len(a)+len(b))
	for len(a) > 0 && len(b) > 0 {
		if b[0] < a[0] {
			a, b = b, a
		}
		if a[0] != b[0] {
			both = append(both, a[0])
		}
		a = a[1:]
	}
	return append(append(both, a...), b...)
}

// Keeping returns a locator of the zones that keep holds for.
func (l Locator) Keeping(keep func(number uint32) bool) Locator {
	var all filings
	for _, level := range slices.Backward(l.levels) {
		all = merge(all, slices.DeleteFunc(slices.Clone(level), func(f uint64) bool { return !keep(uint32(f)) }))
	}
	return Locator{[]filings{all}}
}

// Zones returns the numbers of all that have one of the keys, once each, and perhaps of a few that do not.
func (l Locator) Zones(keys []Key) (numbers []uint32) {
	for _, level := range l.levels {
		for _, key := range keys {
			numbers = slices.AppendSeq(numbers, level.numbers(key))
		}
	}
	slices.Sort(numbers)
	return slices.Compact(numbers)
}
