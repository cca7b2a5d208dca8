package persistent

import (
	"iter"
	"slices"
)

const nodeLen = 16

// Tree is a sorted set. A func "place" tells whether an item is before (below
// zero), at or after the place that is sought.
type Tree[T any] struct {
	// items has, in an inner node, the first of each child. No child is empty.
	items    []T
	children []Tree[T]
}

// TreeOf makes a tree of sorted items at once.
func TreeOf[T any](items []T) Tree[T] {
	var nodes []Tree[T]
	for part := range slices.Chunk(items, nodeLen) {
		nodes = append(nodes, Tree[T]{items: slices.Clone(part)})
	}
	for len(nodes) > nodeLen {
		var parents []Tree[T]
		for part := range slices.Chunk(nodes, nodeLen) {
			parents = append(parents, parentOf(slices.Clone(part)))
		}
		nodes = parents
	}
	return rootOf(nodes)
}

// Empty reports whether the tree has no item.
func (t Tree[T]) Empty() bool { return len(t.items) == 0 }

// before counts the node's items for which place is below limit.
func (t *Tree[T]) before(place func(T) int, limit int) int {
	low, high := 0, len(t.items)
	for low < high {
		if middle := (low + high) / 2; place(t.items[middle]) < limit {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low
}

// Last returns the last item that is not after the place.
func (t *Tree[T]) Last(place func(T) int) (item T, found bool) {
	for {
		i := t.before(place, 1) - 1
		switch {
		case i < 0:
			return item, false
		case t.children == nil:
			return t.items[i], true
		}
		t = &t.children[i]
	}
}

// First returns the first item that is not before the place.
func (t *Tree[T]) First(place func(T) int) (item T, found bool) {
	for {
		i := t.before(place, 0)
		if i < len(t.items) {
			item, found = t.items[i], true
		}
		if i == 0 || t.children == nil {
			return item, found
		}
		t = &t.children[i-1]
	}
}

// From yields the items that are not before the place, in order.
func (t *Tree[T]) From(place func(T) int) iter.Seq[T] {
	return func(yield func(T) bool) { t.walk(place, yield) }
}

// All yields the items in order.
func (t *Tree[T]) All() iter.Seq[T] { return t.From(nil) }

func (t *Tree[T]) walk(place func(T) int, yield func(T) bool) bool {
	start := 0
	if place != nil {
		start = t.before(place, 0)
	}
	if t.children == nil {
		return !slices.ContainsFunc(t.items[start:], func(item T) bool { return !yield(item) })
	}
	for i := max(0, start-1); i < len(t.children); i, place = i+1, nil {
		if !t.children[i].walk(place, yield) {
			return false
		}
	}
	return true
}

// With returns a tree that has item in place of any equal one.
func (t Tree[T]) With(item T, compare func(a, b T) int) Tree[T] {
	return rootOf(t.edit(func(held T) int { return compare(held, item) }, item))
}

// Without returns a tree that has nothing equal to item.
func (t Tree[T]) Without(item T, compare func(a, b T) int) Tree[T] {
	return rootOf(t.edit(func(held T) int { return compare(held, item) }))
}

// edit returns the nodes that take t's place: none, one or two. Nodes that
// shrink are not merged, so the height is that of the most items ever held.
func (t *Tree[T]) edit(place func(T) int, added ...T) []Tree[T] {
	var node Tree[T]
	if end := t.before(place, 1); t.children != nil {
		i := max(0, end-1)
		node = parentOf(slices.Concat(t.children[:i], t.children[i].edit(place, added...), t.children[i+1:]))
	} else if end > 0 && place(t.items[end-1]) == 0 {
		node.items = slices.Concat(t.items[:end-1], added, t.items[end:])
	} else {
		node.items = slices.Concat(t.items[:end], added, t.items[end:])
	}
	// Halves are copied, or each would keep alive what the other has let go.
	switch half := len(node.items) / 2; {
	case node.Empty():
		return nil
	case len(node.items) <= nodeLen:
		return []Tree[T]{node}
	case node.children == nil:
		return []Tree[T]{{items: slices.Clone(node.items[:half])}, {items: slices.Clone(node.items[half:])}}
	default:
		return []Tree[T]{parentOf(slices.Clone(node.children[:half])), parentOf(slices.Clone(node.children[half:]))}
	}
}

func parentOf[T any](children []Tree[T]) Tree[T] {
	firsts := make([]T, len(children))
	for i, child := range children {
		firsts[i] = child.items[0]
	}
	return Tree[T]{firsts, children}
}

func rootOf[T any](nodes []Tree[T]) Tree[T] {
	switch len(nodes) {
	case 0:
		return Tree[T]{}
	case 1:
		return nodes[0]
	}
	return parentOf(nodes)
}
