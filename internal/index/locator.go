package index

import (
	"cmp"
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

func (f filings) numbers(key Key) iter.Seq[uint32] { return f.numbersFrom(key, 0) }

func (f filings) numbersFrom(key Key, least uint32) iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		i, _ := slices.BinarySearch(f, filing(key, least))
		for i < len(f) && Key(f[i]>>32) == key && yield(uint32(f[i])) {
			i++
		}
	}
}

// Keys are what a Locator is to find a zone by.
type Keys struct {
	hashes    []Key
	addresses []netip.Addr
}

// Len counts them.
func (k Keys) Len() int { return len(k.hashes) + len(k.addresses) }

// Add appends others.
func (k *Keys) Add(others Keys) {
	k.hashes, k.addresses = append(k.hashes, others.hashes...), append(k.addresses, others.addresses...)
}

// Locator tells which of many numbered zones may have a key or an address, so that a query
// need not ask each. It never changes. The zero Locator is empty.
type Locator struct {
	byKey     levels[uint64]
	byAddress levels[addressFiling]
}

// With returns a locator that also finds the zone by the keys.
func (l Locator) With(number uint32, keys Keys) Locator {
	byKey, byAddress := make(filings, len(keys.hashes)), make([]addressFiling, len(keys.addresses))
	for i, key := range keys.hashes {
		byKey[i] = filing(key, number)
	}
	for i, address := range keys.addresses {
		byAddress[i] = fileAddress(address, number)
	}
	return Locator{l.byKey.with(byKey, cmp.Compare), l.byAddress.with(byAddress, compareAddressFilings)}
}

// Keeping returns a locator of the zones that keep holds for.
func (l Locator) Keeping(keep func(number uint32) bool) Locator {
	return Locator{
		l.byKey.without(func(f uint64) bool { return !keep(uint32(f)) }, cmp.Compare),
		l.byAddress.without(func(f addressFiling) bool { return !keep(f.number) }, compareAddressFilings),
	}
}

// Zones returns the numbers of all that have one of the keys, once each, and perhaps of a few that do not.
func (l Locator) Zones(keys []Key) (numbers []uint32) {
	for _, level := range l.byKey {
		for _, key := range keys {
			numbers = slices.AppendSeq(numbers, filings(level).numbers(key))
		}
	}
	slices.Sort(numbers)
	return slices.Compact(numbers)
}

// ZonesFrom yields, once each, the numbers of those that may have an address from first on. isPast tells the addresses that
// are too high. It is asked anew for each, so the caller may lower that bound as it goes.
func (l Locator) ZonesFrom(first netip.Addr, isPast func(netip.Addr) bool) iter.Seq[uint32] {
	return func(yield func(uint32) bool) {
		seen := map[uint32]bool{}
		for _, level := range l.byAddress {
			i, _ := slices.BinarySearchFunc(level, fileAddress(first, 0), compareAddressFilings)
			for ; i < len(level) && !isPast(level[i].address()); i++ {
				if number := level[i].number; !seen[number] {
					if seen[number] = true; !yield(number) {
						return
					}
				}
			}
		}
	}
}

// levels are each sorted, and more than twice as large as the next, so an item is copied a logarithmic number of times.
type levels[T comparable] [][]T

// with reuses the memory of the items.
func (l levels[T]) with(items []T, compare func(a, b T) int) levels[T] {
	if len(items) == 0 {
		return l
	}
	slices.SortFunc(items, compare)
	kept := len(l)
	for items = slices.Compact(items); kept > 0 && len(l[kept-1]) <= 2*len(items); kept-- {
		items = merge(l[kept-1], items, compare)
	}
	return append(l[:kept:kept], items)
}

func (l levels[T]) without(isDropped func(T) bool, compare func(a, b T) int) levels[T] {
	var all []T
	for _, level := range slices.Backward(l) {
		all = merge(all, slices.DeleteFunc(slices.Clone(level), isDropped), compare)
	}
	return levels[T]{all}
}

func merge[T comparable](a, b []T, compare func(a, b T) int) []T {
	both := make([]T, 0, len(a)+len(b))
	for len(a) > 0 && len(b) > 0 {
		if compare(b[0], a[0]) < 0 {
			a, b = b, a
		}
		if a[0] != b[0] {
			both = append(both, a[0])
		}
		a = a[1:]
	}
	return append(append(both, a...), b...)
}
