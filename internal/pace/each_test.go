package pace

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestEachKeepsToItsRateWhileWorkIsSlow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var done atomic.Int32
		began := time.Now()
		err := Each(t.Context(), 10, slices.Values(make([]int, 51)), func(context.Context, int) error {
			time.Sleep(time.Second)
			done.Add(1)
			return nil
		})
		if took := time.Since(began).Round(time.Millisecond); err != nil || done.Load() != 51 || took != 6*time.Second {
			t.Errorf("%d were done after %v, with the error %v", done.Load(), took, err)
		}
	})
}

func TestEachStopsAtTheFirstError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var begun atomic.Int32
		failure := errors.New("failure")
		err := Each(t.Context(), 10, slices.Values(make([]int, 51)), func(context.Context, int) error {
			begun.Add(1)
			return failure
		})
		if !errors.Is(err, failure) || begun.Load() != 1 {
			t.Errorf("%d were begun, with the error %v", begun.Load(), err)
		}
	})
}
