package authority

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"time"
)

// A transfer that is under way holds buffers, and the version of the zone that it began with.
// So the process sends only so many at once. Those that fit in one message hold nothing, and do not count.
const (
	mostTransfers, mostTransfersToOne = 64, 16
	// slotPatience is how long a request waits for another transfer to end.
	slotPatience = 3 * time.Second
)

var errTooManyTransfers = errors.New("too many transfers are going out")

// transferSlots counts the transfers that are going out.
type transferSlots struct {
	mu       sync.Mutex
	total    int
	byClient map[netip.Addr]int
	// freed is closed, and replaced, whenever one ends.
	freed chan struct{}
}

var outgoing = transferSlots{byClient: map[netip.Addr]int{}, freed: make(chan struct{})}

// take waits for a slot. After it has returned nil, give must be called.
func (s *transferSlots) take(ctx context.Context, client netip.Addr) error {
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

func (s *transferSlots) tryToTake(client netip.Addr) (isTaken bool, freed <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.total == mostTransfers || s.byClient[client] == mostTransfersToOne {
		return false, s.freed
	}
	s.total++
	s.byClient[client]++
	return true, nil
}

func (s *transferSlots) give(client netip.Addr) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.total--
	s.byClient[client]--
	if s.byClient[client] == 0 {
		delete(s.byClient, client)
	}
	close(s.freed)
	s.freed = make(chan struct{})
}
