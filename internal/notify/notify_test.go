package notify

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"
)

func TestEachZoneIsSentOnceAndFewAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, sent := NewQueue(), make(chan string, 100)
		for i := range 40 {
			q.Add(fmt.Sprint(i % 20))
		}
		go q.Run(t.Context(), func(zone string) {
			sent <- zone
			time.Sleep(time.Second)
		})
		for _, want := range []int{parallelNotifies, 2 * parallelNotifies, 20, 20} {
			if time.Sleep(time.Second); len(sent) != want {
				t.Errorf("%d are sent, want %d", len(sent), want)
			}
		}
	})
}
