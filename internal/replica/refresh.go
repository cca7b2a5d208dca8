package replica

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/authority/authority/internal/record"
)

// stragglerWait is how long the other primaries have to answer once one has.
const stragglerWait = time.Second

// The slots are shared by all zones of the process.
var (
	checkSlots    = make(slots, 256)
	transferSlots = make(slots, 8)
)

type slots chan struct{}

func (s slots) take(ctx context.Context) error {
	select {
	case s <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s slots) release() { <-s }

// offer is what one primary said of its serial.
type offer struct {
	primary netip.AddrPort
	serial  uint32
	err     error
}

// refresh asks all primaries at once, so that a dead one delays nothing and one
// that lags hides nothing. It reports whether the copy is as new as the newest that was heard of.
func (r *Replica) refresh(ctx context.Context) bool {
	asking, stopAsking := context.WithCancel(ctx)
	var askers sync.WaitGroup
	defer askers.Wait()
	defer stopAsking()
	offers := make(chan offer, len(r.config.Primaries))
	for _, primary := range r.config.Primaries {
		askers.Go(func() {
			serial, err := r.config.askSerial(asking, primary)
			offers <- offer{primary, serial, err}
		})
	}

	var patience <-chan time.Time
	var missed []uint32
	ok := false
collect:
	for range r.config.Primaries {
		select {
		case <-patience:
			break collect
		case o := <-offers:
			err := r.consider(ctx, o)
			switch {
			case ctx.Err() != nil:
				return false
			case err == nil:
				ok, patience = true, time.After(stragglerWait)
			default:
				r.holder.Failed(fmt.Errorf("primary %s: %w", o.primary, err))
				if o.err == nil {
					missed = append(missed, o.serial)
				}
			}
		}
	}
	return ok && !slices.ContainsFunc(missed, func(serial uint32) bool { return record.SerialAfter(serial, r.holder.State().Zone.Serial()) })
}

func (r *Replica) consider(ctx context.Context, o offer) error {
	if o.err != nil {
		return o.err
	}
	state := r.holder.State()
	switch {
	case state.Zone != nil && o.serial == state.Zone.Serial() && !state.Doubtful:
		r.holder.Confirmed()
	case state.Live() != nil && o.serial != state.Zone.Serial() && !record.SerialAfter(o.serial, state.Zone.Serial()):
		return fmt.Errorf("its serial %d is behind ours, %d", o.serial, state.Zone.Serial())
	default: // an expired copy yields to any serial, which is how a primary that was reset wins in the end
		base := state.Live()
		if state.Doubtful { // its serial may be that of another view
			base = nil
		}
		step, kind, err := r.config.fetch(ctx, o.primary, base)
		if err != nil {
			return err
		}
		r.holder.Transferred(kind, o.primary, step)
	}
	return nil
}
