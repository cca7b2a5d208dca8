package test

import (
	"sync"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

func TestEachZoneOfABlocksNetworkIsTransferredAndNotified(t *testing.T) {
	t.Parallel()
	var notified sync.Map
	secondary := loopback(testkit.Port(t))
	serveMockPackets(t, secondary, func(w dns.ResponseWriter, m *dns.Msg) {
		if m.Opcode == dns.OpcodeNotify {
			notified.Store(m.Question[0].Name, true)
			_ = w.WriteMsg(new(dns.Msg).SetReply(m)) // it is asked again
		}
	})
	s := start(t, "10.0.0.0/23:{PORT} {\ntransfer {\nto "+secondary+"\n}\nauthority db\n}", files{"db": head + "1 PTR a.example.\n"})
	for _, zone := range []string{"0.0.10.in-addr.arpa.", "1.0.10.in-addr.arpa."} {
		if m := s.tcp().ask(zone + " AXFR"); len(m.Answer) != 4 {
			t.Fatalf("the transfer of %s gives %s", zone, testkit.Summary(m))
		}
		eventually(t, zone+" is notified", func() bool {
			_, is := notified.Load(zone)
			return is
		})
	}
}
