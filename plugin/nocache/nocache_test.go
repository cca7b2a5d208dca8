package nocache

import (
	"context"
	"testing"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/cache"
	"github.com/coredns/coredns/plugin/pkg/dnstest"
	"github.com/coredns/coredns/plugin/test"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

func TestTheCacheKeepsOnlyUnmarkedReplies(t *testing.T) {
	for isMarked, wantAsked := range map[bool]int{false: 1, true: 2} {
		asked := 0
		answer := plugin.HandlerFunc(func(ctx context.Context, w dns.ResponseWriter, query *dns.Msg) (int, error) {
			asked++
			if isMarked {
				Mark(ctx)
			}
			m := new(dns.Msg).SetReply(query)
			m.Answer = []dns.RR{test.A("a.example. 60 IN A 192.0.2.1")}
			return dns.RcodeSuccess, w.WriteMsg(m)
		})
		// A mark must get through both caches.
		var chain plugin.Handler = answer
		for range 2 {
			c := cache.New()
			c.Next = After{chain}
			chain = Before{c}
		}
		for range 2 {
			w := dnstest.NewRecorder(new(test.ResponseWriter))
			_, err := chain.ServeDNS(t.Context(), w, testkit.Query("a.example A"))
			testkit.Check(t, err)
			if w.Msg.Truncated || len(w.Msg.Answer) != 1 {
				t.Errorf("the client gets:\n%v", w.Msg)
			}
		}
		if asked != wantAsked {
			t.Errorf("marked %t: the plugin was asked %d times", isMarked, asked)
		}
	}
}
