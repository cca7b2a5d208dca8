package keeper

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/internal/zone"
)

func TestAZoneGoesThroughItsStates(t *testing.T) {
	k := open(t, nil, updatedSource(t, t.TempDir()))
	k.expectState(t, "example", control.Down, "no such file")
	k.edit(t, fileHead)
	k.expectState(t, "example", control.Serving, "")
	k.edit(t, fileHead+"bad A 1\n")
	k.expectState(t, "example", control.Stale, "db:4: ")
	k.edit(t, fileHead)
	k.expectState(t, "example", control.Serving, "")

	k, err := prepareWith(t, Config{}, nil, secondariesOf("", "example"))
	testkit.Check(t, err)
	if state := k.Status(k.Sources[0].EmptyEntry(dnsname.MustParse("example"), "")).State; state != control.Loading {
		t.Errorf("a secondary starts as %v", state)
	}
	testkit.Check(t, k.Commit())
	testkit.Eventually(t, "its first refresh fails", func() bool { return k.Status(k.at("example")).State == control.Down })
	k.expectState(t, "example", control.Down, "primary 127.0.0.1:1: ")
}

// primary is a network on which every address has these zones, by their origins.
type primary map[string]*zone.Zone

func (primary) LookUp(context.Context, string) ([]netip.Addr, error) {
	return nil, errors.ErrUnsupported
}

func (p primary) Dial(_ context.Context, network string, _ netip.Addr, _ string) (net.Conn, error) {
	theirs, ours := net.Pipe()
	go func() {
		defer ours.Close()
		var stream io.ReadWriter = ours
		if network == "tcp" {
			stream = &dns.Conn{Conn: ours}
		}
		packet, query := make([]byte, dns.MaxMsgSize), new(dns.Msg)
		for size, err := stream.Read(packet); err == nil && query.Unpack(packet[:size]) == nil; size, err = stream.Read(packet) {
			reply, _ := p.answer(query).Pack() // the test fails for want of its zone
			_, _ = stream.Write(reply)
		}
	}()
	return theirs, nil
}

func (p primary) answer(query *dns.Msg) *dns.Msg {
	z, reply := p[query.Question[0].Name], new(dns.Msg).SetReply(query)
	reply.Authoritative, reply.Answer = true, []dns.RR{z.SOA().First().RR()}
	if query.Question[0].Qtype == dns.TypeSOA {
		return reply
	}
	for r := range z.Records() {
		if r.Type != dns.TypeSOA {
			reply.Answer = append(reply.Answer, r.RR())
		}
	}
	reply.Answer = append(reply.Answer, reply.Answer[0])
	return reply
}

func TestSignAddedForAMemberThatIsSignedAlreadyShowsWhyItIsDown(t *testing.T) {
	for _, isRestart := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			const timers = "$TTL 5\n@ SOA a. b. 1 60 60 86400 5\n NS a.\n"
			dir := testkit.Files{"db": timers, "db.catalog": timers + "version TXT 2\nm.zones PTR example.\n"}.Write(t, t.TempDir())
			signed := updatedSource(t, dir)
			signed.Signing.On = true
			upstream := open(t, nil, signed, fileSource(dir, "catalog"))
			network := primary{"example.": upstream.at("example").Zone, "catalog.": upstream.at("catalog").Zone}

			config, s := Config{Context: transport.WithNetwork(t.Context(), network)}, secondariesOf(t.TempDir(), "catalog")
			s.MembersWithin, s.Reverse, s.Limits = []dnsname.Name{dnsname.Root}, nil, replica.DefaultLimits
			k := openWith(t, config, nil, s)
			pass(10 * time.Second)
			k.expectState(t, "example", control.Serving, "")

			s.Signing.On, config.Reloaded = true, !isRestart
			if isRestart {
				k.Close()
				k = nil
			}
			k = openWith(t, config, k, s)
			for range 3 {
				k.expectState(t, "example", control.Down, "signed already")
				pass(2 * time.Minute) // in which the primary confirms the copy
			}
			if lines := k.linesWith("Zone example.: "); len(lines) != 1 || !strings.Contains(lines[0], "signed already") {
				t.Errorf("restart %t: the log has %q", isRestart, lines)
			}
		})
	}
}
