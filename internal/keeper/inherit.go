package keeper

import (
	"github.com/authority/authority/internal/storage"
)

// Inherited is what the keepers that are being replaced hold.
type Inherited struct {
	// instance stands for the keepers that inherit.
	instance    *instance
	files       map[identity]held
	hints       map[string]hints // by path
	secondaries map[identity]*secondary
	derived     map[identity]derived
	published   map[identity]published
}

// instance has a size, so that no two have the same address.
type instance byte

// Inherit takes the state of keepers that may still be running.
func Inherit(keepers []*Keeper) *Inherited {
	past := &Inherited{
		instance: new(instance),
		files:    map[identity]held{}, hints: map[string]hints{}, secondaries: map[identity]*secondary{},
		derived: map[identity]derived{}, published: map[identity]published{},
	}
	for _, k := range keepers {
		k.mu.Lock()
		for id, h := range k.held {
			if id.source != (storage.Source{}) {
				continue
			}
			past.files[id.identity], past.files[id.inAnyView()] = *h, *h
		}
		past.hints[k.hints.path] = k.hints
		for _, d := range k.derivation.zones {
			past.derived[d.identity] = *d
		}
		for _, p := range k.published {
			past.published[p.identity] = *p
		}
		k.mu.Unlock()
		for _, z := range k.secondaries.all() {
			past.secondaries[z.id.identity] = z
		}
	}
	return past
}

// ofFile lets a view that is new or renamed go on from the same file in another view, so that its serial does not fall.
func (past *Inherited) ofFile(id sourceID) held {
	if h, found := past.files[id.identity]; found {
		return h
	}
	return past.files[id.inAnyView()]
}

func (id identity) inAnyView() identity {
	id.view = "\x00"
	return id
}
