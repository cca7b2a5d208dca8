package life

import (
	"cmp"

	"github.com/authority/authority/internal/storage"
)

// A secondary whose key or primaries have changed borrows the copy from the source before, until a transfer works.
// A primary may give each key other data, so a copy is borrowed only where it cannot have been meant for other clients.

// markOtherSources notes the stanzas that copy the claim's zone in its view from another source, and its own if there are any.
// Nothing tells which of them an earlier copy was for, so they borrow none.
func (c *Claim) markOtherSources() {
	ours := c.stanza
	ours.roster.mu.Lock()
	defer ours.roster.mu.Unlock()
	for _, other := range ours.roster.claims[c.origin.Key()] {
		theirs := other.stanza
		if other.kind == transferred && other.class == c.class && theirs.View == ours.View && theirs.primary != ours.primary {
			ours.hasOtherSource, theirs.hasOtherSource = true, true
		}
	}
}

// allowBorrowing lets a secondary open a stored copy from another source. All named zones must have been claimed.
func (c *Claim) allowBorrowing() {
	if c.kind == transferred && c.files != nil {
		c.files.config.Borrows = !c.stanza.hasOtherSource
	}
}

// takesCopyOf reports whether a secondary goes on with the copy that it has had from another key or other primaries.
func (s *settings) takesCopyOf(old *settings) bool {
	isSameZone := s.kind == transferred && s.path == old.path && s.stanza.View == old.stanza.View
	return isSameZone && s.stanza.primary != old.stanza.primary && !s.stanza.hasOtherSource && !old.stanza.hasOtherSource
}

// changeSource notes where the copy is from, and forgets why the source before has failed.
func (z *Zone) changeSource(before *settings) {
	if z.version.Zone != nil {
		z.provenance.otherSource = z.otherSourceAfter(before, z.provenance.otherSource)
	}
	z.faults = z.faults.with(ofSource, nil)
}

// otherSourceAfter returns the source of a copy from earlier settings, or nil if ours continues that.
// borrowedFrom is nil unless the copy was borrowed already.
func (s *settings) otherSourceAfter(before *settings, borrowedFrom *storage.Source) *storage.Source {
	source := *cmp.Or(borrowedFrom, &before.stanza.primary)
	if s.stanza.primary.Continues(source) {
		return nil
	}
	return &source
}

// isStoredAsBorrowed reports whether the storage has a borrowed copy under the name of its source.
// The next start finds it there, so thousands need not be written again.
func (z *Zone) isStoredAsBorrowed() bool {
	source, hasDBFILE := z.provenance.otherSource, z.path == z.files.config.CopyPath
	if source == nil || hasDBFILE {
		return false
	}
	earlier := storage.Config{Origin: z.origin}
	z.stanza.Dir.Place(&earlier, z.copyKind(), storage.CopyIdentity(z.stanza.View, *source)...)
	return earlier.Written() != 0
}
