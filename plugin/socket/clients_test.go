package socket

import (
	"errors"
	"io"
	"net"
	"slices"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

func TestTheLongestIdleConnectionGoesFirst(t *testing.T) {
	shed := 0
	clients := NewClients(func(string) {}, func() { shed++ })
	clients.limit = func() int { return 8 }
	const working, waiting = true, false
	var conns []*Conn
	connect := func(atWork bool) {
		ours, theirs := net.Pipe()
		t.Cleanup(func() { ours.Close() })
		go func() { _, _ = io.Copy(io.Discard, theirs) }() // it ends when ours is closed
		conn := clients.admit(ours)
		conn.atWork.Store(atWork)
		conns = append(conns, conn)
	}
	expectOpen := func(want ...int) {
		t.Helper()
		var open []int
		for i, conn := range conns {
			if _, err := conn.Conn.Write([]byte{0}); !errors.Is(err, io.ErrClosedPipe) {
				open = append(open, i)
			}
		}
		if !slices.Equal(open, want) || shed != len(conns)-len(want) {
			t.Fatalf("%v are open and %d counted as closed, want %v open", open, shed, want)
		}
	}
	for _, atWork := range []bool{working, waiting, waiting, waiting} {
		connect(atWork)
	}
	expectOpen(0, 1, 2, 3)

	_, err := conns[1].Write([]byte("a reply"))
	testkit.Check(t, err)
	conns[1].atWork.Store(waiting)
	connect(working)
	expectOpen(0, 1, 3, 4)
	connect(working)
	expectOpen(0, 1, 4, 5)
	connect(working)
	expectOpen(0, 4, 5, 6)
	connect(working) // all are at work
	expectOpen(0, 4, 5, 6)
}
