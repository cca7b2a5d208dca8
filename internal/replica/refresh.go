package replica

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/record"
)

// stragglerWait is how long the other primaries are sure to have once one has answered.
const stragglerWait = time.Second

// offer is what one primary said of its serial.
type offer struct {
	server
	serial uint32
	// refreshed is the time from which the copy's EXPIRE runs, by this primary's word. It is zero without a serial.
	refreshed time.Time
	err       error
	// turn is set once there is room for a transfer, and is what to release after that.
	turn pace.Turns
}

func (o offer) hasSerial() bool { return !o.refreshed.IsZero() }

// BehindError is for a primary whose serial is below the copy's.
type BehindError struct{ error }

// round is one refresh.
type round struct {
	*Replica
	notifiers []netip.Addr
	// isForced is set until a transfer has been taken whatever its serial.
	isForced bool
	// heard has the primaries that have left nothing to fetch.
	heard []server
	// silent has the offers that never came, and missed those that could not be taken up.
	silent, missed []offer
	// told has a result for each primary, which is an earlier one until it has been asked.
	told     []result
	failures []failure
}

// refresh asks all primaries at once, so that a dead one delays nothing and one that lags hides nothing.
// It reports whether the copy is as new as the newest that was heard of, and which notifiers may have a newer one.
func (o *round) refresh(ctx context.Context) (fresh bool, unheard []netip.Addr) {
	servers := o.servers(ctx, true, o.failLookup)
	o.recallResults(servers)
	switch {
	case o.isForced:
		o.takeFromFirst(ctx, servers)
	case len(servers) == 1 && o.holder.State().Zone == nil:
		o.transferInTurn(ctx, offer{server: servers[0]}) // any serial would do
	default:
		o.askAll(ctx, servers)
	}
	if ctx.Err() != nil {
		return false, nil
	}
	return o.conclude()
}

// conclude reports the primaries that were silent, and returns the results of refresh.
func (o *round) conclude() (fresh bool, unheard []netip.Addr) {
	for _, silent := range o.silent {
		o.noteResult(silent, silent.err)
	}
	o.silent = slices.DeleteFunc(o.silent, func(silent offer) bool { // one address of a host is enough
		isHostHeard := slices.ContainsFunc(o.heard, func(s server) bool { return s.of == silent.of })
		return isHostHeard && !slices.Contains(o.notifiers, silent.sender())
	})
	for _, silent := range o.silent {
		o.fail(silent, silent.err)
	}
	if z := o.holder.State().Zone; z != nil && !o.isForced {
		isOvertaken := func(missed offer) bool { return !record.SerialAfter(missed.serial, z.Serial()) }
		o.missed = slices.DeleteFunc(o.missed, isOvertaken)
	}
	for _, failed := range slices.Concat(o.silent, o.missed) {
		if o.hasNews(failed.server) {
			unheard = append(unheard, failed.sender())
		}
	}
	return o.heard != nil && len(o.missed) == 0, unheard
}

// takeFromFirst transfers from the first primary that answers, in their order, and tells of any that would undo that.
func (o *round) takeFromFirst(ctx context.Context, servers []server) {
	for _, s := range servers {
		switch made := o.askSafely(ctx, ctx, s, o.holder.State()); {
		case made.err != nil:
			o.silent = append(o.silent, made)
		case o.isForced:
			o.transferInTurn(ctx, made)
		case record.SerialAfter(made.serial, o.holder.State().Zone.Serial()):
			o.fail(made, fmt.Errorf("it has the higher serial %d, which the next refresh will take; set that primary back too",
				made.serial))
			o.missed = append(o.missed, made)
		default:
			o.noteResult(made, nil)
		}
	}
}

func (o *round) hasNews(s server) bool {
	return slices.Contains(o.notifiers, s.sender()) || slices.Contains(o.notifiers, netip.Addr{})
}

// askAll hears out each primary that has sent NOTIFY. Once another has answered, it leaves
// out those that other zones are still queueing for, and gives up on the rest when there is news.
// Of the primaries with a newer version, it takes the first that has room for a transfer.
func (o *round) askAll(ctx context.Context, servers []server) {
	asking, stopAsking := context.WithCancel(ctx)
	defer stopAsking()
	queueing, stopQueueing := context.WithCancel(asking)
	defer stopQueueing()
	offers, state := make(chan offer, len(servers)), o.holder.State()
	for _, s := range servers {
		if o.hasNews(s) {
			go func() { offers <- o.askSafely(ctx, ctx, s, state) }()
		} else {
			go func() { offers <- o.askSafely(queueing, asking, s, state) }()
		}
	}
	var patience <-chan time.Time
	waiting := newWaitingRoom(asking)
	for left := len(servers); left > 0; {
		var made offer
		select {
		case <-patience:
			stopQueueing()
			o.hurryOnNotify(stopAsking)
			continue
		case made = <-waiting.called:
		case made = <-offers:
		}
		isWanted := made.turn != nil || made.err == nil && o.wants(made)
		if isWanted && made.turn == nil {
			made.turn = o.shared.tryTransferTurn(made.server)
		}
		switch {
		case made.turn != nil:
			waiting.dismiss()
			waiting = newWaitingRoom(asking)
			o.transfer(ctx, made)
		case isWanted && asking.Err() == nil:
			go waiting.await(o.shared, made, offers)
			continue
		case isWanted:
			o.missed = append(o.missed, made)
		case made.err == nil:
			o.note(ctx, &made, func() error { return o.confirm(made) })
		case !errors.Is(made.err, context.Canceled):
			o.silent = append(o.silent, made)
		}
		left--
		if made.err == nil && o.heard != nil {
			patience = time.After(stragglerWait)
		}
	}
}

// askSafely is ask, but takes a reply that makes us panic for none.
func (r *Replica) askSafely(queueing, ctx context.Context, s server, state State) (made offer) {
	err := contain.Run("a check of "+r.origin.String(), func() error {
		made = r.ask(queueing, ctx, s, state)
		return nil
	})
	if err != nil {
		return offer{server: s, err: err}
	}
	return made
}

// wants reports whether an offer calls for a transfer.
func (o *round) wants(made offer) bool {
	switch state := o.holder.State(); {
	case state.Zone == nil || state.Doubtful:
		return true
	case state.Live() == nil: // it yields to any serial, which is how a primary that was reset wins in the end
		return made.serial != state.Zone.Serial()
	default:
		return record.SerialAfter(made.serial, state.Zone.Serial())
	}
}

// confirm takes an offer that calls for no transfer.
func (o *round) confirm(made offer) error {
	if ours := o.holder.State().Zone.Serial(); made.serial != ours {
		return BehindError{fmt.Errorf("its serial %d is behind ours, %d", made.serial, ours)}
	}
	o.holder.Confirmed(made.refreshed)
	return nil
}

func (o *round) transferInTurn(ctx context.Context, made offer) {
	var err error
	if made.turn, err = o.shared.awaitTransferTurn(ctx, made.server); err == nil {
		o.transfer(ctx, made)
	}
}

// transfer takes up an offer that has its turn.
func (o *round) transfer(ctx context.Context, made offer) {
	state := o.holder.State()
	base := state.Live()
	if o.isForced || state.Doubtful { // a doubtful copy's serial may be that of another view
		base = nil
	}
	o.note(ctx, &made, func() error {
		transfer, err := o.fetch(ctx, made.server, base, made.turn)
		if err == nil {
			made.serial, made.refreshed = transfer.To.Serial(), transfer.Refreshed
			transfer.IsForced = o.isForced
			err = o.holder.Transferred(transfer)
		}
		if err != nil {
			return fmt.Errorf("the transfer was dropped: %w", err)
		}
		o.isForced = false
		return nil
	})
}

// note counts an offer as heard if takeUp succeeds, and as missed if that fails or panics.
func (o *round) note(ctx context.Context, made *offer, takeUp func() error) {
	if err := contain.Run("a transfer of "+o.origin.String(), takeUp); err == nil {
		o.noteResult(*made, nil)
		o.heard = append(o.heard, made.server)
	} else if ctx.Err() == nil {
		o.fail(*made, err)
		o.missed = append(o.missed, *made)
	}
}
