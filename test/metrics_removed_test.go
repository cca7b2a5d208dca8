package test

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

func (s *server) expectNoSeriesOf(zone string) {
	s.t.Helper()
	eventually(s.t, "the series of "+zone+" are gone", func() bool {
		_, body := httpGet(s.t, "http://"+s.metrics+"/metrics")
		return !strings.Contains(body, fmt.Sprintf("zone=%q", zone))
	})
}

func TestTheSeriesOfAZoneGoWithIt(t *testing.T) {
	bothWays(t, func(t *testing.T, direct string) {
		const loads, requests = "coredns_authority_failed_loads_total", "coredns_dns_requests_total"
		block := func(stanzas string) string { return "test:{PORT} {\nprometheus {METRICS}\n" + stanzas + "\n}" }
		listed, named := "authority {\ndirectory zones\nreload 50ms\n"+direct+"\n}\n", "authority db named.test\n"
		s := start(t, block(listed+named+"authority {\nhints hints\n}"), files{
			"db": head, "zones/db.a.test": head, "zones/db.b.test": head, "hints": "$TTL 60\n. NS root.\nroot. A 127.0.0.1\n",
		})
		for range 2 { // a zone that comes back is counted again
			s.await("a.test SOA", "an a.test.")
			s.ask("a.test SOA")
			eventually(t, "its queries are counted", func() bool { return s.metric(requests, `zone="a.test."`) > 0 })
			check(t, os.Remove(s.path("zones/db.a.test")))
			s.expectNoSeriesOf("a.test.")
			s.write("zones/db.a.test", head)
		}
		s.ask("b.test SOA")
		s.expectMetric(0, loads, `zone="."`)
		s.expectMetric(0, loads, `zone="named.test."`)

		s.write("Corefile", block(listed))
		s.reloadCorefile()
		s.expectNoSeriesOf("named.test.")
		s.expectMetric(-1, loads, `zone="."`)
		s.expectMetric(1, requests, `zone="b.test."`)

		s.write("Corefile", block(named))
		s.reloadCorefile()
		s.expectNoSeriesOf("b.test.")
	})
}
