package replica

import (
	"context"
	"net/netip"
	"sync"

	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/transport"
)

// Each address of a primary has turns of its own, so that a slow one holds up no other.
const (
	checksAtOnce  = 64
	mostForwarded = 256
	// A transfer may take much memory, so a primary has few turns, and borrows the server's spare ones.
	ownTransfers, spareTransfers = 2, 6
)

// Shared is what all replicas of a server have in common. It lasts across reloads.
type Shared struct {
	network        transport.Network
	hosts          table[string, *host]
	turns          table[netip.AddrPort, turns]
	spareTransfers pace.Turns
	// forwarded has each forwarding as a key.
	forwarded sync.Map
}

// turns bound the work with one address of a primary.
type turns struct{ checks, transfers, updates pace.Turns }

// NewShared takes only the network from ctx. The replicas use that, whatever context they are called with.
func NewShared(ctx context.Context) *Shared {
	return &Shared{network: transport.NetworkOf(ctx), spareTransfers: pace.NewTurns(spareTransfers)}
}

func (s *Shared) turnsAt(at server) turns {
	return s.turns.get(at.AddrPort, func() turns {
		return turns{
			checks:    pace.NewTurns(checksAtOnce),
			transfers: pace.NewTurns(ownTransfers),
			updates:   pace.NewTurns(mostForwarded),
		}
	})
}

// tryTransferTurn returns the turns of which it has taken one, or nil if none is free.
func (s *Shared) tryTransferTurn(at server) pace.Turns {
	for _, turns := range []pace.Turns{s.turnsAt(at).transfers, s.spareTransfers} {
		if turns.TryTake() {
			return turns
		}
	}
	return nil
}

// awaitTransferTurn returns the turns of which it has taken one.
func (s *Shared) awaitTransferTurn(ctx context.Context, at server) (pace.Turns, error) {
	return s.turnsAt(at).transfers.TakeOrBorrow(ctx, s.spareTransfers)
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
