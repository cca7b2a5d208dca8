package guard

import (
	"net/netip"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/ratelimit"
	"github.com/authority/authority/internal/wire"
)

func TestOtherPluginsAnswersCountByNameAndTheirDenialsTogether(t *testing.T) {
	g := &Guard{Limiter: ratelimit.New(1, 0)}
	g.BucketOf = func(wire.Question) (ratelimit.Bucket, bool) { return ratelimit.Bucket{}, false }
	now := time.Unix(1000, 0)
	for i, c := range []struct {
		name  string
		rcode int
		want  ratelimit.Verdict
	}{
		{"a", dns.RcodeSuccess, ratelimit.Send},
		{"b", dns.RcodeSuccess, ratelimit.Send},
		{"a", dns.RcodeSuccess, ratelimit.Drop},
		{"c", dns.RcodeNameError, ratelimit.Send},
		{"d", dns.RcodeNameError, ratelimit.Drop},
	} {
		q, hasAnswer := wire.Question{Name: dnsname.MustParse(c.name), Type: dns.TypeA}, c.rcode == dns.RcodeSuccess
		got := g.Judge(CountersOf("test"), netip.IPv6Loopback(), q, dns.OpcodeQuery, c.rcode, hasAnswer, now)
		if got != c.want {
			t.Errorf("reply %d has the verdict %d", i, got)
		}
	}
}

func TestADatagramTakesTheSmallerSizeButAtLeast512(t *testing.T) {
	g := &Guard{UDPSize: DefaultUDPSize}
	for theirs, want := range map[uint16]int{0: 512, 700: 700, 4096: DefaultUDPSize} {
		if got := g.DatagramLimit(theirs); got != want {
			t.Errorf("%d gives %d", theirs, got)
		}
	}
}
