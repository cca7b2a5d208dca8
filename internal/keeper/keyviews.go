package keeper

import (
	"slices"
	"sync"

	"github.com/authority/authority/internal/signer"
)

// keySharers has the signed zones of one name and one directory of keys, which are views of one zone.
// One DS serves them all, so none offers a new key before the caches of all know it. No other lock is taken under its own.
type keySharers struct {
	mu    sync.Mutex
	zones map[sharedKeys][]*Zone
}

type sharedKeys struct{ dir, origin string }

func (z *Zone) sharedKeys() sharedKeys { return sharedKeys{z.keyDir(), z.origin.Key()} }

// joinKeySharers may be called again.
func (z *Zone) joinKeySharers() {
	if len(z.keeper.views) < 2 {
		return
	}
	sharers, shared := &z.keeper.keySharers, z.sharedKeys()
	sharers.mu.Lock()
	defer sharers.mu.Unlock()
	if sharers.zones == nil {
		sharers.zones = map[sharedKeys][]*Zone{}
	}
	if !slices.Contains(sharers.zones[shared], z) {
		sharers.zones[shared] = append(sharers.zones[shared], z)
	}
}

func (z *Zone) leaveKeySharers() {
	if len(z.keeper.views) < 2 || !z.signing.On {
		return
	}
	sharers, shared := &z.keeper.keySharers, z.sharedKeys()
	sharers.mu.Lock()
	defer sharers.mu.Unlock()
	if others := slices.DeleteFunc(sharers.zones[shared], func(other *Zone) bool { return other == z }); len(others) > 0 {
		sharers.zones[shared] = others
	} else {
		delete(sharers.zones, shared)
	}
}

// otherViewsKnow reports whether the caches of each other view know the keys.
func (z *Zone) otherViewsKnow(ids []signer.KeyID) bool {
	sharers := &z.keeper.keySharers
	sharers.mu.Lock()
	defer sharers.mu.Unlock()
	for _, other := range sharers.zones[z.sharedKeys()] {
		isUnknown := func(id signer.KeyID) bool { return !slices.Contains(other.keyReport().known, id) }
		if other.view != z.view && slices.ContainsFunc(ids, isUnknown) {
			return false
		}
	}
	return true
}
