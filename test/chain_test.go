package test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

func TestInOneChainWithOtherPlugins(t *testing.T) {
	t.Parallel()
	far := start(t, ".:{PORT} {\nlog\nauthority db test\n}", files{"db": head + "www A 192.0.2.99\n"})
	s := start(t, `.:{PORT} {
		log . "{>opcode} {type} {name} {rcode}"
		errors
		prometheus {METRICS}
		ready {READY}
		cache {
			keepttl
		}
		acl {
			block net 127.0.0.3
		}
		view most {
			expr client_ip() != '127.0.0.4'
		}
		rewrite name exact nickname.example host.example
		rewrite ttl exact short.example 5
		loadbalance
		multisocket 2
		authority db example`+both+`
		forward . `+far.address+`
	}`, files{"db": head + "host A 192.0.2.1\nhost A 192.0.2.2\nhostel A 192.0.2.1\nshort CNAME hostel\n"})

	clients := []client{s.client, s.tcp(), s.at("::1"), s.at("::1").tcp()}
	for _, c := range clients {
		// The old queries come between standard ones for the same name, so a cache would mix them up.
		c.expect("host.example A", "NOERROR aa | an host.example. 300 A 192.0.2.1 | an host.example. 300 A 192.0.2.2")
		expect(t, c.complete("host example A"), `NOERROR | qd host. IN A
			an host.example. 300 A 192.0.2.1 | an host.example. 300 A 192.0.2.2 | ad example. 0 NULL \# 0`)
		expectNames(t, c.complete("hoste example A"), "hostel.example.")
		c.expect("hoste.example A", "NXDOMAIN aa | "+denial("example."))
		expectNames(t, c.inverse("A 192.0.2.1"), "host.example.", "hostel.example.")
		expectRcode(t, c.complete("www test A"), dns.RcodeRefused)
		c.expect("nickname.example A", "NOERROR aa | an nickname.example. 300 A 192.0.2.1 | an nickname.example. 300 A 192.0.2.2")
		c.expect("short.example A", "NOERROR aa | an short.example. 5 CNAME hostel.example. | an hostel.example. 5 A 192.0.2.1")
		c.expect("hostel.example A", "NOERROR aa | an hostel.example. 300 A 192.0.2.1")
		c.expect("hostel.example A ANY", "NOERROR | an hostel.example. 300 A 192.0.2.1")
	}
	if strings.Contains(far.log(), "www") {
		t.Errorf("a completion query was forwarded:\n%s", far.log())
	}
	s.expect("www.test A", "NOERROR aa | an www.test. 300 A 192.0.2.99")
	for _, source := range []string{"127.0.0.3", "127.0.0.4"} {
		s.from(source).expect("host.example A", "REFUSED")
		expect(t, s.from(source).inverse("A 192.0.2.1"), "REFUSED")
	}

	s.awaitLog("1 A example. NOERROR", len(clients))
	s.awaitLog("2 A hoste.example. NOERROR", len(clients))
	s.expectMetric(4, "coredns_authority_queries_total", `operation="inverse"`)
	s.expectMetric(12, "coredns_authority_queries_total", `operation="completion"`)
	s.expectMetric(8+3, "coredns_authority_queries_total", `operation="standard"`) // the cache has answered the rest, but not the alias, which acl judges
	s.expectMetric(10*4+1+4, "coredns_dns_requests_total")
	s.expectMetric(1, "coredns_authority_zone_serial", `zone="example."`, `view="most"`)
	s.expectMetric(6, "coredns_authority_zone_records", `zone="example."`)
	if status, _ := httpGet(t, "http://"+s.ready+"/ready"); status != http.StatusOK {
		t.Errorf("ready says %d", status)
	}
	if strings.Contains(s.log(), "[ERROR]") {
		t.Error("errors were logged")
	}
}

func TestOtherPluginsInTheChainKeepToClassIN(t *testing.T) {
	t.Parallel()
	s := start(t, `example:{PORT} {
		hosts /dev/null {
			192.0.2.9 host.example
			fallthrough
		}
		template IN TXT {
			answer "{{ .Name }} 60 IN TXT template"
		}
		authority db`+both+`
	}
	test:{PORT} {
		file db
	}
	other:{PORT} {
		authority db sub.other
		whoami
	}`, files{"db": head + "host A 192.0.2.1\n"})
	s.expect("host.example A", "NOERROR aa | an host.example. 3600 A 192.0.2.9")
	s.expect("host.example A ANY", "NOERROR | an host.example. 300 A 192.0.2.1")
	s.expect("host.example TXT ANY", "NOERROR | "+denial("example."))
	expect(t, s.complete("host example A"), `NOERROR | qd host. IN A | an host.example. 300 A 192.0.2.1 | ad example. 0 NULL \# 0`)
	for _, question := range []string{"host.example A CH", "host.test A CH", "host.test A ANY", "host.other A HS"} {
		s.expect(question, "REFUSED")
	}

	withChaos := start(t, ".:{PORT} {\nchaos v1\nauthority db example\n}", files{"db": head})
	withChaos.expect("version.bind TXT CH", `NOERROR | an version.bind. 0 CH TXT "v1"`)
}

// transferOf returns the records of an AXFR, or of an IXFR if a serial is given.
func transferOf(t *testing.T, address, zone string, serial ...uint32) (records []string) {
	t.Helper()
	m := new(dns.Msg).SetAxfr(zone)
	if serial != nil {
		m.SetIxfr(zone, serial[0], ".", ".")
	}
	envelopes, err := (&dns.Transfer{ReadTimeout: 20 * time.Second}).In(m, address)
	check(t, err)
	for envelope := range envelopes {
		check(t, envelope.Error)
		for _, rr := range envelope.RR {
			records = append(records, testkit.Line(rr))
		}
	}
	return records
}

func TestAXFRThroughTheTransferPlugin(t *testing.T) {
	t.Parallel()
	zone := files{"db": head + "sub NS ns.sub\nns.sub A 192.0.2.1\n" + lines(5000, "h# A 10.0.%")}
	s := start(t, "example:{PORT} {\ntransfer {\nto *\n}\nauthority db\n}\nclosed:{PORT} {\nauthority db\n}", zone)
	got := transferOf(t, s.address, "example.")
	if len(got) != 5005 || got[0] != got[5004] || !strings.Contains(got[0], "SOA") {
		t.Errorf("got %d records from %s to %s", len(got), got[0], got[len(got)-1])
	}
	contains(t, strings.Join(got, "\n"), "ns.sub.example. 300 A 192.0.2.1", "h4999.example. 300 A 10.0.19.135")
	s.tcp().expect("closed AXFR", "REFUSED")
	s.tcp().expect("h1.example AXFR", "REFUSED")
}

func TestReloadKeepsTheLastGoodZone(t *testing.T) {
	t.Parallel()
	s := serve(t, "reload 50ms\nreload_by_mtime\ninverse", head+"old A 192.0.2.1\n")
	s.expectMetric(0, "coredns_authority_failed_loads_total")
	s.write("db", withSerial(2)+"new A 192.0.2.1\nbad A\n")
	s.awaitLog("db:5: the A record has no data", 1)
	s.expectMetric(1, "coredns_authority_failed_loads_total", `zone="example."`)
	expectNames(t, s.inverse("A 192.0.2.1"), "old.example.")
	s.write("db", withSerial(2)+"new A 192.0.2.1\n")
	s.await("new.example A", "192.0.2.1")
	expectNames(t, s.inverse("A 192.0.2.1"), "new.example.")
	s.expectMetric(2, "coredns_authority_zone_serial")
}

// hammer calls ask from several goroutines, a bounded number of times, while during runs.
func hammer(ask func(), during func()) {
	var askers sync.WaitGroup
	var done atomic.Bool
	defer askers.Wait()
	defer done.Store(true)
	for range 3 {
		askers.Go(func() {
			for i := 0; i < 50_000 && !done.Load(); i++ {
				ask()
				time.Sleep(time.Millisecond)
			}
		})
	}
	during()
}

func TestQueriesSeeOneVersionDuringReloads(t *testing.T) {
	t.Parallel()
	version := func(n int) string {
		return withSerial(n) + fmt.Sprintf("www CNAME v%d\n%sv%[1]d A 192.0.2.1\n", n, lines(2000, "pad# TXT x"))
	}
	for _, options := range []string{"", "direct"} {
		s := serve(t, "reload 20ms\ninverse\ncompletion\n"+options, version(1))
		hammer(func() {
			for _, m := range []*dns.Msg{query("www.example A"), inverseQuery(t, "A 192.0.2.1"), completionQuery("v example A")} {
				reply, err := s.tryRaw(pack(t, m))
				if err != nil {
					t.Errorf("a query was lost: %v", err)
				} else if got := testkit.Summary(unpack(t, reply)); strings.Count(got, "300 A 192.0.2.1") != 1 {
					t.Errorf("got %s", got)
				}
			}
		}, func() {
			for n := 2; n < 5; n++ {
				s.write("db", version(n))
				s.await("www.example A", fmt.Sprintf("v%d.example.", n))
				s.reloadCorefile()
			}
		})
	}
}
