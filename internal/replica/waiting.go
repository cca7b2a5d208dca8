package replica

import "context"

// waitingRoom has the offers that wait for a turn at their primaries. They are dismissed when the zone begins
// a transfer, so that it holds no turn at one primary while another stalls.
type waitingRoom struct {
	ctx     context.Context
	dismiss context.CancelFunc
	// called gets an offer with its turn.
	called chan offer
}

func newWaitingRoom(ctx context.Context) waitingRoom {
	ctx, dismiss := context.WithCancel(ctx)
	return waitingRoom{ctx, dismiss, make(chan offer)}
}

// await passes an offer on to w.called, or without a turn to dismissed.
func (w waitingRoom) await(shared *Shared, made offer, dismissed chan<- offer) {
	if turn, err := shared.awaitTransferTurn(w.ctx, made.server); err == nil {
		withTurn := made
		withTurn.turn = turn
		select {
		case w.called <- withTurn:
			return
		case <-w.ctx.Done():
			turn.Release()
		}
	}
	dismissed <- made
}
