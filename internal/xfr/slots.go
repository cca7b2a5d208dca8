package xfr

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/throttle"
)

// A transfer that is under way holds buffers, and the version of the zone that it began with.
// So the process sends only so many at once. Those that fit in one message hold nothing, and do not count.
const (
	mostTransfers, mostTransfersToOne = 64, 16
	// mostToStrangers leaves some for the secondaries where anyone may transfer.
	mostToStrangers = 48
	// slotPatience is how long a request waits for another transfer to end.
	slotPatience = 3 * time.Second
)

var errTooManyTransfers = errors.New("too many transfers are going out")

// transferClient is the client of a transfer.
type transferClient struct {
	// network is its address or, for IPv6, its /64.
	network netip.Prefix
	// isKnown is set if it has signed its request, or is one of the zone's secondaries.
	isKnown bool
}

func transferClientAt(address netip.Addr) transferClient {
	network, _ := address.Prefix(min(address.BitLen(), 64)) // it fails only for a length that the address lacks
	return transferClient{network: network}
}

// Slots bounds the transfers that are going out of a process.
type Slots struct {
	// problems is the log of those that are refused or break off, which any client can cause.
	problems *throttle.Logger
	// forbidden is that of the clients without the right, who must not crowd out the rest.
	forbidden      *throttle.Logger
	all, strangers pace.Turns

	mu       sync.Mutex
	byClient map[netip.Prefix]*clientSlots
}

// clientSlots lasts while some transfer has or awaits one of them.
type clientSlots struct {
	turns pace.Turns
	users int
	// sending leaves out those that have the client's turn, but still await the process's.
	sending atomic.Int32
}

// NewSlots returns those of a process.
func NewSlots(warn func(line string)) *Slots {
	return &Slots{
		problems: throttle.New(warn), forbidden: throttle.New(warn), byClient: map[netip.Prefix]*clientSlots{},
		all: pace.NewTurns(mostTransfers), strangers: pace.NewTurns(mostToStrangers),
	}
}

// take waits for a slot. After it has returned nil, release must be called.
func (s *Slots) take(ctx context.Context, client transferClient) (release func(), err error) {
	ctx, cancel := context.WithTimeout(ctx, slotPatience)
	defer cancel()
	own := s.addUsers(client.network, 1)
	needed := []pace.Turns{own.turns, s.strangers, s.all}
	if client.isKnown {
		needed = []pace.Turns{own.turns, s.all}
	}
	giveBack := func(held []pace.Turns) {
		for _, turns := range held {
			turns.Release()
		}
		s.addUsers(client.network, -1)
	}
	for i, turns := range needed {
		if turns.TakeUnless(ctx) != nil {
			giveBack(needed[:i])
			return nil, errTooManyTransfers
		}
	}
	own.sending.Add(1)
	return func() {
		own.sending.Add(-1)
		giveBack(needed)
	}, nil
}

// addUsers changes the count of a client's transfers, and returns its slots.
func (s *Slots) addUsers(network netip.Prefix, count int) *clientSlots {
	s.mu.Lock()
	defer s.mu.Unlock()
	slots := s.byClient[network]
	if slots == nil {
		slots = &clientSlots{turns: pace.NewTurns(mostTransfersToOne)}
		s.byClient[network] = slots
	}
	slots.users += count
	if slots.users == 0 {
		delete(s.byClient, network)
	}
	return slots
}

// describe tells the operator who has the most slots.
func (s *Slots) describe() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	var busiest netip.Prefix
	var most int32
	for network, slots := range s.byClient {
		if count := slots.sending.Load(); count > most {
			busiest, most = network, count
		}
	}
	return fmt.Sprintf("%d are under way, %d of them to %s", len(s.all), most, busiest)
}
