package storage

import (
	"fmt"
	"slices"
	"strings"
)

// Source is where a copy comes from. A primary may hand out other data for
// another key under the same serial, so a copy's serial says nothing to another source.
type Source struct {
	// primaries is a sorted list, with commas.
	primaries string
	keyName   string
}

// SourceOf returns the source of the primaries, in any order, and the key's name, which may be empty.
func SourceOf(primaries []string, keyName string) Source {
	texts := slices.Sorted(slices.Values(primaries))
	return Source{strings.Join(slices.Compact(texts), ","), keyName}
}

func (s Source) String() string {
	if s.primaries == "" {
		return "an unknown source"
	}
	return s.Identity()
}

// Identity goes into the names of stored files, so its text must never change.
func (s Source) Identity() string {
	if s.keyName == "" {
		return s.primaries + " without a key"
	}
	return fmt.Sprintf("%s with the key %s", s.primaries, s.keyName)
}

// Continues reports whether s is the earlier source, but for some primaries that were added or removed.
func (s Source) Continues(earlier Source) bool {
	kept := func(primary string) bool { return slices.Contains(strings.Split(s.primaries, ","), primary) }
	return s.keyName == earlier.keyName && slices.ContainsFunc(strings.Split(earlier.primaries, ","), kept)
}
