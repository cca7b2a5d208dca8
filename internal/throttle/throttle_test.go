package throttle

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestAFloodIsCountedAndNotWritten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var lines []string
		l := New(func(line string) { lines = append(lines, line) })
		for range 100 {
			l.Log("x")
		}
		time.Sleep(period)
		if l.Log("y"); len(lines) != burst+1 || lines[burst] != "y (90 more of this kind were not logged)" {
			t.Errorf("got %q", lines)
		}
	})
}
