package pace

import (
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestAPoolRunsSoManyAtOnceAndThenStartsAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pool := NewPool(2)
		for range 2 {
			var running sync.WaitGroup
			began, starts := time.Now(), make([]time.Duration, 5)
			for i := range starts {
				running.Add(1)
				pool.Go(func() {
					defer running.Done()
					starts[i] = time.Since(began) / time.Second
					time.Sleep(time.Second)
				})
			}
			running.Wait()
			synctest.Wait()
			if !slices.Equal(starts, []time.Duration{0, 0, 1, 1, 2}) {
				t.Errorf("the jobs started at %v", starts)
			}
		}
	})
}
