package keeper

import (
	"maps"
	"slices"
	"sync"
)

// registry finds a keeper's zones of one kind, which come and go while requests look for them. The zero value is empty.
type registry[K comparable, V interface{ key() K }] struct {
	mu    sync.RWMutex
	byKey map[K]V
}

func (r *registry[K, V]) get(key K) V {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.byKey[key]
}

func (r *registry[K, V]) all() []V {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return slices.Collect(maps.Values(r.byKey))
}

func (r *registry[K, V]) add(value V) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.byKey == nil {
		r.byKey = map[K]V{}
	}
	r.byKey[value.key()] = value
}

func (r *registry[K, V]) remove(value V) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.byKey, value.key())
}

func (r *registry[K, V]) clear() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.byKey = nil
}
