package keys

import (
	"slices"
	"sync"

	"github.com/authority/authority/internal/signer"
)

// Views is where the Rings of one name and one directory of keys meet, which are views of one zone. One DS serves them
// all, so none offers a new key before the caches of all know it. The zero value is empty. It is safe for concurrent use.
type Views struct {
	mu    sync.Mutex
	zones map[sharedKeys]map[*Ring]viewState
}

type sharedKeys struct{ dir, origin string }

func (s *Settings) sharedKeys() sharedKeys { return sharedKeys{s.Dir, s.Origin.Key()} }

// viewState is what a Ring has last told the others.
type viewState struct {
	view string
	caches
}

// caches is what those of one view have: the keys that they know, and perhaps records without signatures.
type caches struct {
	known            []signer.KeyID
	isCachedUnsigned bool
}

// Join makes the zone's other views wait for this one, until Leave. It may be called again.
// A Ring joins by itself when it first decides; to join sooner keeps another view from deciding without it.
func (r *Ring) Join() {
	v, shared := r.settings.Views, r.settings.sharedKeys()
	if v == nil {
		return
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.zones == nil {
		v.zones = map[sharedKeys]map[*Ring]viewState{}
	}
	if v.zones[shared] == nil {
		v.zones[shared] = map[*Ring]viewState{}
	}
	v.zones[shared][r] = viewState{r.settings.View, r.report.caches}
}

// Leave must be called for a Ring that is given up. It does nothing for a nil one.
func (r *Ring) Leave() {
	if r == nil || r.settings.Views == nil {
		return
	}
	v, shared := r.settings.Views, r.settings.sharedKeys()
	v.mu.Lock()
	defer v.mu.Unlock()
	delete(v.zones[shared], r)
	if len(v.zones[shared]) == 0 {
		delete(v.zones, shared)
	}
}

// otherViewsKnow reports whether the caches of each other view know the keys.
func (r *Ring) otherViewsKnow(ids []signer.KeyID) bool {
	return !r.anyOtherView(func(other viewState) bool {
		return slices.ContainsFunc(ids, func(id signer.KeyID) bool { return !slices.Contains(other.known, id) })
	})
}

func (r *Ring) anyOtherView(holds func(viewState) bool) bool {
	v := r.settings.Views
	if v == nil {
		return false
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, other := range v.zones[r.settings.sharedKeys()] {
		if other.view != r.settings.View && holds(other) {
			return true
		}
	}
	return false
}
