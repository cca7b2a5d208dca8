package test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

func TestTransfersThatAreNotReadAreBounded(t *testing.T) {
	t.Parallel()
	large := head + lines(20_000, "h# TXT "+strings.Repeat("x", 250)) // more than the sockets' buffers take
	s := start(t, ".:{PORT} {\ntransfer {\nto * 127.0.0.4:{SECOND} 127.0.0.6:{SECOND}\n}\nauthority large example\nauthority small small\n}", files{"large": large, "small": head})
	// begin reads the first message of a transfer, and no more.
	begin := func(source, zone string) (*dns.Conn, *dns.Msg) {
		conn, err := s.tcp().from(source).dial()
		check(t, err)
		t.Cleanup(func() { conn.Close() })
		check(t, conn.WriteMsg(query(zone+" AXFR +edns")))
		first, err := conn.ReadMsg()
		check(t, err)
		return conn, first
	}
	expect := func(source, zone, want string) *dns.Conn {
		t.Helper()
		conn, first := begin(source, zone)
		if got, _, _ := strings.Cut(testkit.Summary(first), "\n"); got != want {
			t.Fatalf("the transfer of %s to %s starts with %s, want %s", zone, source, got, want)
		}
		return conn
	}
	var last *dns.Conn
	for host := 1; host <= 4; host++ {
		for range 16 {
			last = expect(fmt.Sprint("127.0.0.", host), "example", "NOERROR aa")
		}
		switch host {
		case 1:
			expect("127.0.0.1", "example", "REFUSED")
		case 3: // the rest is for secondaries
			expect("127.0.0.5", "example", "REFUSED")
		}
	}
	_, refusal := begin("127.0.0.6", "example")
	contains(t, refusal.String(), "REFUSED", "too many transfers are going out")
	s.awaitLog("Refused a transfer of example. to 127.0.0.1 for now: too many transfers are going out; 16 are under way, 16 of them to 127.0.0.1/32", 1)
	expect("127.0.0.1", "small", "NOERROR aa")
	check(t, last.Close())
	expect("127.0.0.6", "example", "NOERROR aa")
}
