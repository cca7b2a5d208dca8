package update

import (
	"bytes"
	"errors"
	"slices"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

// pattern is a name in which each label * stands for any number of labels, or none.
type pattern dnsname.Name

func parsePattern(text string) (pattern, error) {
	name, err := dnsname.Parse(text)
	if err != nil {
		return nil, err
	}
	for rest := name; !rest.IsRoot(); rest = rest.Parent() {
		if !rest.IsWildcard() && bytes.IndexByte(rest.Label(), '*') >= 0 {
			return nil, errors.New("a * stands for whole labels, so it needs a dot on each side")
		}
	}
	return pattern(name), nil
}

// fixedEnd returns the part after the last *, which all matching names end with.
func (p pattern) fixedEnd() dnsname.Name {
	end := dnsname.Name(p)
	for rest := end; !rest.IsRoot(); rest = rest.Parent() {
		if rest.IsWildcard() {
			end = rest.Parent()
		}
	}
	return end
}

// patterns is a tree of labels for each key, which reads names from their ends. All names of rules are in it as patterns:
// under:NAME is *.NAME, and a full name is one without a star.
type patterns struct {
	roots map[string]*branch
	// children has those of all branches, as most have only one.
	children map[edge]*branch
}

// branch is the end that some patterns share.
type branch struct {
	// star is where a * before it leads, or nil. isStar is set for such a branch, which takes any further labels.
	star   *branch
	isStar bool
	// types are those of the rules whose patterns start here.
	types types
}

type edge struct {
	from *branch
	// label is in lower case.
	label string
}

func newPatterns() patterns { return patterns{map[string]*branch{}, map[edge]*branch{}} }

func (p patterns) add(r Rule) {
	name := r.Name
	if r.pattern != nil {
		name = dnsname.Name(r.pattern)
	}
	at := branchAt(p.roots, r.key)
	for _, label := range labelsFromEnd(name) {
		if label == "*" && r.pattern != nil {
			at = at.withStar()
		} else {
			at = branchAt(p.children, edge{at, label})
		}
	}
	if r.reach == subtree && r.pattern == nil {
		at = at.withStar()
	}
	at.types = at.types.with(r.types)
}

// branchAt adds the branch if it is missing.
func branchAt[K string | edge](branches map[K]*branch, key K) *branch {
	if branches[key] == nil {
		branches[key] = new(branch)
	}
	return branches[key]
}

// withStar returns the branch that has a * before b. Two in a row say no more than one.
func (b *branch) withStar() *branch {
	if b.isStar {
		return b
	}
	if b.star == nil {
		b.star = &branch{isStar: true}
	}
	return b.star
}

func labelsFromEnd(name dnsname.Name) (labels []string) {
	for key := name.Key(); key[0] != 0; key = key[1+key[0]:] {
		labels = append(labels, key[1:1+key[0]])
	}
	slices.Reverse(labels)
	return labels
}

// reachInto reports whether a pattern of the key may match a name at or below the origin.
func (p patterns) reachInto(key string, origin dnsname.Name) bool {
	at := p.roots[key]
	for _, label := range labelsFromEnd(origin) {
		if at == nil || at.star != nil {
			break
		}
		at = p.children[edge{at, label}]
	}
	return at != nil
}

// allow follows all patterns that match the end of the owner at once, a label at a time.
func (p patterns) allow(key string, change record.Record) bool {
	matching := enter(nil, p.roots[key])
	for _, label := range labelsFromEnd(change.Owner) {
		var next []*branch
		for _, at := range matching {
			if at.isStar {
				next = enter(next, at)
			}
			next = enter(next, p.children[edge{at, label}])
		}
		matching = next
	}
	return slices.ContainsFunc(matching, func(at *branch) bool { return at.types.has(change.Type) })
}

// enter adds a branch, which may be nil, to a set. Its star comes too, as that may stand for no label.
func enter(set []*branch, b *branch) []*branch {
	for ; b != nil && !slices.Contains(set, b); b = b.star {
		set = append(set, b)
	}
	return set
}
