// Package persistent has a map and a sorted set that never change. An edit
// returns a new value that shares all but a logarithmic part with the old, so any
// number of readers need no lock. The zero values are empty. Reading allocates
// nothing, and lets no key escape to the heap.
package persistent

import (
	"cmp"
	"slices"
)

const (
	fanoutBits = 4
	fanout     = 1 << fanoutBits
	bucketLen  = 8
)

// Map finds values by a hash. A value carries its own key, which a func "is" recognises.
type Map[V any] struct {
	// Either children or items is nil.
	children *[fanout]Map[V]
	items    []hashed[V]
}

type hashed[V any] struct {
	hash  uint64
	value V
}

// Get returns the value that has the hash and the key.
func (m *Map[V]) Get(hash uint64, is func(V) bool) (value V, found bool) {
	for rest := hash; m.children != nil; rest >>= fanoutBits {
		m = &m.children[rest%fanout]
	}
	for i := range m.items {
		if item := &m.items[i]; item.hash == hash && is(item.value) {
			return item.value, true
		}
	}
	return value, false
}

// With returns a map that has value in place of any with its key.
func (m Map[V]) With(hash uint64, value V, is func(V) bool) Map[V] {
	return m.edit(hash, 0, is, hashed[V]{hash, value})
}

// Without returns a map that lacks the key.
func (m Map[V]) Without(hash uint64, is func(V) bool) Map[V] { return m.edit(hash, 0, is) }

func (m Map[V]) edit(hash uint64, shift int, is func(V) bool, added ...hashed[V]) Map[V] {
	if m.children != nil {
		children := new(*m.children)
		child := &children[hash>>shift%fanout]
		*child = child.edit(hash, shift+fanoutBits, is, added...)
		return Map[V]{children: children}
	}
	items := make([]hashed[V], 0, len(m.items)+len(added))
	for _, item := range m.items {
		if item.hash != hash || !is(item.value) {
			items = append(items, item)
		}
	}
	return mapOf(append(items, added...), shift)
}

// MapOf makes a map of values with different keys at once, which leaves no garbage between its parts.
func MapOf[V any](values []V, hash func(V) uint64) Map[V] {
	items := make([]hashed[V], len(values))
	for i, value := range values {
		items[i] = hashed[V]{hash(value), value}
	}
	return mapOf(items, 0)
}

func mapOf[V any](items []hashed[V], shift int) Map[V] {
	if len(items) <= bucketLen || shift == 64 {
		return Map[V]{items: items}
	}
	digit := func(item hashed[V]) uint64 { return item.hash >> shift % fanout }
	slices.SortFunc(items, func(a, b hashed[V]) int { return cmp.Compare(digit(a), digit(b)) })
	children := new([fanout]Map[V])
	for len(items) > 0 {
		count := 1
		for count < len(items) && digit(items[count]) == digit(items[0]) {
			count++
		}
		// A part is copied, or it would keep alive what the others have let go.
		children[digit(items[0])], items = mapOf(slices.Clone(items[:count]), shift+fanoutBits), items[count:]
	}
	return Map[V]{children: children}
}
