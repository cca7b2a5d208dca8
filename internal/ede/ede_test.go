package ede

import (
	"context"
	"testing"

	"github.com/miekg/dns"
)

func TestOnlyAFailureWithoutEDNSIsAskedForAgain(t *testing.T) {
	asked := 0
	replyTo := func(query *dns.Msg, rcode int) *dns.Msg {
		reply := new(dns.Msg).SetRcode(query, rcode)
		if query.IsEdns0() != nil {
			opt := reply.SetEdns0(512, false).IsEdns0()
			opt.Option = []dns.EDNS0{&dns.EDNS0_EDE{InfoCode: dns.ExtendedErrorCodeBlocked, ExtraText: "a\x1bb\x00"}, &dns.EDNS0_EDE{InfoCode: 999}}
		}
		return reply
	}
	refusing := func(_ context.Context, query *dns.Msg) (*dns.Msg, error) {
		asked++
		return replyTo(query, dns.RcodeRefused), nil
	}
	const both = `Blocked: a\027b; extended error 999`
	plain := new(dns.Msg).SetQuestion("example.", dns.TypeA)
	for i, c := range []struct {
		query      *dns.Msg
		rcode      int
		want       string
		askedSoFar int
	}{
		{plain.Copy().SetEdns0(512, false), dns.RcodeRefused, both, 0},
		{plain, dns.RcodeNotImplemented, "", 0},
		{plain, dns.RcodeRefused, both, 1},
		{plain, dns.RcodeServerFailure, "", 2}, // the second reply is about another failure
	} {
		if got := Behind(t.Context(), refusing, c.query, replyTo(c.query, c.rcode)); got != c.want || asked != c.askedSoFar {
			t.Errorf("case %d gives %q after %d queries", i, got, asked)
		}
	}
}
