package replica

import (
	"context"
	"net/netip"
	"sync"

	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/transport"
)

// Shared is what all replicas of a server have in common. It lasts across reloads.
type Shared struct {
	network   transport.Network
	hosts     table[string, *host]
	checks    table[netip.AddrPort, pace.Turns]
	transfers pace.Turns
	forwarded forwardedUpdates
}

// NewShared takes only the network from ctx. The replicas use that, whatever context they are called with.
func NewShared(ctx context.Context) *Shared {
	return &Shared{
		network:   transport.NetworkOf(ctx),
		transfers: pace.NewTurns(transfersAtOnce),
		forwarded: forwardedUpdates{updates: map[forwardedUpdate]bool{}},
	}
}

// table makes a value for each key, and never drops one. The keys come from the Corefile and its lookups, so they are few.
type table[K comparable, V any] struct{ values sync.Map }

func (t *table[K, V]) get(key K, create func() V) V {
	value, found := t.values.Load(key)
	if !found {
		value, _ = t.values.LoadOrStore(key, create())
	}
	return value.(V)
}
