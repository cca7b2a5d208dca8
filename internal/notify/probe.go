package notify

import (
	"context"
	"errors"
	"syscall"
	"time"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/transport"
)

// Probe asks one secondary about its copy of one zone.
type Probe struct {
	// Serial costs little, and its answer may be forged.
	Serial func() (uint32, error)
	// SureSerial cannot be forged by someone who is not on the path. With withKeys it also returns the DNSKEY records
	// and their signatures.
	SureSerial func(withKeys bool) (serial uint32, keys []record.Record, err error)
	// IsForTransfer is set if a client at the secondary's address is waiting for one.
	IsForTransfer bool
	// IsOfItself is set if the secondary is this server, as when all of a fleet have the same Corefile.
	IsOfItself bool
}

// IsAnswer reports whether a probe's error has come from the secondary.
func IsAnswer(err error) bool { return errors.Is(err, ErrNoCopy) || errors.As(err, new(refusal)) }

// IsDown reports whether a probe's error shows that nothing runs at the secondary's port.
func IsDown(err error) bool { return errors.Is(err, syscall.ECONNREFUSED) }

func (n *Notifier) probe(ctx context.Context, notice Notice, target Target) Probe {
	return Probe{
		Serial: func() (uint32, error) { return n.askSerialSafely(ctx, notice, target, "udp") },
		SureSerial: func(withKeys bool) (serial uint32, keys []record.Record, err error) {
			if serial, err = n.askSerialSafely(ctx, notice, target, target.trustedNetwork()); err != nil || !withKeys {
				return serial, nil, err
			}
			err = contain.Run("a look at a secondary of "+notice.Origin.String(), func() (err error) {
				keys, err = notice.askKeys(ctx, target)
				return err
			})
			return serial, keys, err
		},
	}
}

// ExamineForTransfer has a secondary examined before a client at its address gets the zone. It waits for three seconds
// at the most, and after a silence not at all for a minute.
func (n *Notifier) ExamineForTransfer(notice Notice, target Target) {
	const patience, firstPatience, silence = 3 * time.Second, time.Second, time.Minute
	ctx, cancel := context.WithTimeoutCause(transport.WithNetwork(context.Background(), transport.NetworkOf(n.ctx)), patience, errUnanswered)
	defer cancel()
	f, probe := n.followerOf(target), n.probe(ctx, notice, target)
	probe.IsForTransfer = true
	probe.Serial = func() (uint32, error) {
		if f.isSilent() {
			return 0, errUnanswered
		}
		brief, cancel := context.WithTimeoutCause(ctx, firstPatience, errUnanswered)
		defer cancel()
		serial, err := n.askSerialSafely(brief, notice, target, "udp")
		if errors.Is(err, errUnanswered) { // one lost packet must not cost the secondary its copy
			serial, err = n.askSerialSafely(ctx, notice, target, "tcp")
		}
		if errors.Is(err, errUnanswered) {
			f.noteSilence(time.Now().Add(silence))
		}
		return serial, err
	}
	_ = n.zones.Examine(notice, target, probe) // which has noted the error
}

func (f *follower) isSilent() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return time.Now().Before(f.silentUntil)
}

func (f *follower) noteSilence(until time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.silentUntil = until
}
