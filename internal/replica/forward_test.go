package replica

import (
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/wire"
)

// primaryThat answers an update with a code, "hangs-up" once it has read it, or is "down". It counts the updates.
func primaryThat(t *testing.T, does string, asked *atomic.Int32) Primary {
	address := fmt.Sprint("127.0.0.1:", testkit.Port(t))
	primary, err := ParsePrimary(address)
	if testkit.Check(t, err); does == "down" {
		return primary
	}
	listener, err := net.Listen("tcp", address)
	testkit.Check(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for accepted, err := listener.Accept(); err == nil; accepted, err = listener.Accept() {
			conn := &dns.Conn{Conn: accepted}
			request, err := conn.ReadMsg()
			if asked.Add(1); err == nil && does != "hangs-up" {
				_ = conn.WriteMsg(new(dns.Msg).SetRcode(request, dns.StringToRcode[does])) // the test misses the reply
			}
			conn.Close()
		}
	}()
	return primary
}

func TestAnUpdateGoesOnUntilAPrimarySettlesIt(t *testing.T) {
	packet, err := testkit.Update("example", "add a 60 TXT x").Pack()
	testkit.Check(t, err)
	for primaries, want := range map[string]string{
		"SERVFAIL NOERROR NOERROR":            "NOERROR after 2",
		"hangs-up NOERROR":                    "NOERROR after 2",
		"down NOTIMP REFUSED NOTAUTH NOERROR": "NOERROR after 4",
		"SERVFAIL YXDOMAIN NOERROR":           "YXDOMAIN after 2",
		"FORMERR NOERROR":                     "FORMERR after 1",
		"NOTAUTH REFUSED down":                "NOTAUTH after 2",
		"REFUSED SERVFAIL NOTIMP":             "SERVFAIL after 3",
		"SERVFAIL hangs-up":                   "SERVFAIL after 2",
		"REFUSED hangs-up REFUSED":            "an error after 3",
		"hangs-up again NOERROR":              "NOERROR after 2",
		"down down":                           "an error after 0",
	} {
		var config Config
		var asked atomic.Int32
		for does := range strings.FieldsSeq(primaries) {
			if does == "again" { // as a host with a second address is
				config.Primaries = append(config.Primaries, config.Primaries[0])
				continue
			}
			config.Primaries = append(config.Primaries, primaryThat(t, does, &asked))
		}
		outcome := "an error"
		if reply, err := New(NewShared(t.Context()), &config, dnsname.MustParse("example"), nil).Forward(t.Context(), packet); err == nil {
			outcome = dns.RcodeToString[wire.FlagsOf(reply).Rcode()]
		}
		if got := fmt.Sprint(outcome, " after ", asked.Load()); got != want {
			t.Errorf("%s: got %s, want %s", primaries, got, want)
		}
	}
}

func TestNoUpdateFailsForThoseThatAwaitAnotherPrimary(t *testing.T) {
	withSecondary(t, func(t *testing.T, s *secondary) {
		forward := func(c *mockCopy, number int) error {
			packet, err := testkit.Update("z0", fmt.Sprint("add a 60 TXT ", number)).Pack()
			if err == nil {
				_, err = c.Forward(t.Context(), packet)
			}
			return err
		}
		stalled, good := s.addZones(t, 1, s.newPrimary(stalls))[0], s.addZones(t, 1, s.newPrimary(works))[0]
		for i := range mostForwarded {
			go func() { _ = forward(stalled, i) }() // it times out
		}
		synctest.Wait()
		testkit.Contains(t, fmt.Sprint(forward(stalled, mostForwarded)), "256 others are on their way")
		testkit.Check(t, forward(good, 0))
	})
}
