package xfr

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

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

// Slots counts the transfers that are going out of a process.
type Slots struct {
	// problems is the log of those that are refused or break off, which any client can cause.
	problems *throttle.Logger

	mu       sync.Mutex
	total    int
	byClient map[netip.Prefix]int
	// freed is closed, and replaced, whenever one ends.
	freed chan struct{}
}

// NewSlots returns those of a process.
func NewSlots(warn func(line string)) *Slots {
	return &Slots{problems: throttle.New(warn), byClient: map[netip.Prefix]int{}, freed: make(chan struct{})}
}

// take waits for a slot. After it has returned nil, release must be called.
func (s *Slots) take(ctx context.Context, client transferClient) error {
	ctx, cancel := context.WithTimeout(ctx, slotPatience)
	defer cancel()
	for {
		isTaken, freed := s.tryToTake(client)
		if isTaken {
			return nil
		}
		select {
		case <-freed:
		case <-ctx.Done():
			return errTooManyTransfers
		}
	}
}

func (s *Slots) tryToTake(client transferClient) (isTaken bool, freed <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	most := mostToStrangers
	if client.isKnown {
		most = mostTransfers
	}
	if s.total >= most || s.byClient[client.network] == mostTransfersToOne {
		return false, s.freed
	}
	s.total++
	s.byClient[client.network]++
	return true, nil
}

func (s *Slots) release(client transferClient) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.total--
	s.byClient[client.network]--
	if s.byClient[client.network] == 0 {
		delete(s.byClient, client.network)
	}
	close(s.freed)
	s.freed = make(chan struct{})
}

// describe tells the operator who has the most slots.
func (s *Slots) describe() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	var busiest netip.Prefix
	for network, count := range s.byClient {
		if count > s.byClient[busiest] {
			busiest = network
		}
	}
	return fmt.Sprintf("%d are under way, %d of them to %s", s.total, s.byClient[busiest], busiest)
}
