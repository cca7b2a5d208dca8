package pace

import (
	"context"
	"iter"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"
)

// mostAtOnce is enough to keep up a rate of 1,000 a second over a round trip of 60 ms.
const mostAtOnce = 64

// Each does some work for each item, side by side, and begins no more than so many a second.
// It stops at the first error, and returns that.
func Each[T any](ctx context.Context, perSecond int, items iter.Seq[T], work func(context.Context, T) error) error {
	group, working := errgroup.WithContext(ctx)
	group.SetLimit(mostAtOnce)
	limiter := rate.NewLimiter(rate.Limit(perSecond), 1+perSecond/100) // as timers are too coarse for a high rate
	for item := range items {
		if limiter.Wait(working) != nil {
			break
		}
		group.Go(func() error { return work(working, item) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}
