package keys

import (
	"slices"
	"time"

	"github.com/authority/authority/internal/keydir"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/storage"
)

// Validators know a zone by its name alone, but each of its views and roles has a history. So a new one starts from
// another's, and one that is left behind goes into those that stay.

// Relative is the history that the zone's name has under another view or role.
type Relative struct {
	Path string
	// IsLeft is set if no zone goes on with it.
	IsLeft bool
}

// Inherit gives a Ring that has no history the best of its relatives': one that is in use, or else the latest.
func (r *Ring) Inherit(relatives []Relative) {
	if r.history != nil {
		return
	}
	var best Relative
	for _, relative := range relatives {
		history, hasOurKeys := r.readRelative(relative.Path)
		// Where there is one view, the name has had no other keys than that history's, so those are missed.
		if history == nil || !hasOurKeys && (!relative.IsLeft || r.settings.Views != nil) {
			continue
		}
		isLater := r.history != nil && relative.IsLeft == best.IsLeft && history.LastChange().After(r.history.LastChange())
		if r.history == nil || best.IsLeft && !relative.IsLeft || isLater {
			best, r.history, r.isInherited, r.mustAwaitServed = relative, history, true, true
		}
	}
}

// Absorb takes in a history that is left behind, if that has the zone's keys. Its file may go after the next Save.
func (r *Ring) Absorb(path string, now time.Time) (isAbsorbed bool) {
	history, hasOurKeys := r.readRelative(path)
	if r.history == nil || !hasOurKeys {
		return false
	}
	r.history.Absorb(history, now)
	r.mayBeUnsaved, r.mustAwaitServed = true, true
	return true
}

// readRelative returns nil for one that cannot be read.
func (r *Ring) readRelative(path string) (_ *signer.History, hasOurKeys bool) {
	history, _ := storage.ReadKeyHistory(path)
	if history == nil {
		return nil, false
	}
	files, _ := r.directory().Read(r.settings.Origin, keydir.Keys{}) // the signing reports an error
	return history, slices.ContainsFunc(files.List, history.Has)
}
