package pace

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"
)

func TestPausesDoubleUpToTheLongest(t *testing.T) {
	backoff := Backoff{First: time.Second, Longest: 5 * time.Second}
	var pauses []time.Duration
	for pause := time.Duration(0); len(pauses) < 5; {
		pause = backoff.After(pause)
		pauses = append(pauses, pause/time.Second)
	}
	if !slices.Equal(pauses, []time.Duration{1, 2, 4, 5, 5}) {
		t.Errorf("the pauses are %d seconds", pauses)
	}
}

func TestTurnsAreBounded(t *testing.T) {
	turns := NewTurns(2)
	turns.Take()
	if !turns.TryTake() || turns.TryTake() {
		t.Fatal("there are not two turns")
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if err := turns.TakeUnless(ended); !errors.Is(err, context.Canceled) {
		t.Fatalf("a wait that was given up returns %v", err)
	}
	turns.Release()
	if err := turns.TakeUnless(t.Context()); err != nil {
		t.Fatalf("a released turn cannot be taken: %v", err)
	}
}

func TestOwnTurnsAreTakenBeforeSpareOnes(t *testing.T) {
	own, spare := NewTurns(1), NewTurns(1)
	for i, want := range []Turns{own, spare} {
		if taken, err := own.TakeOrBorrow(t.Context(), spare); taken != want || err != nil {
			t.Fatalf("turn %d is of the wrong kind, or fails with %v", i, err)
		}
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := own.TakeOrBorrow(ended, spare); !errors.Is(err, context.Canceled) {
		t.Fatalf("a wait that was given up returns %v", err)
	}
}
