package test

import (
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

func TestABlockedZoneStaysOutOfOtherReplies(t *testing.T) {
	t.Parallel()
	zones := files{
		"open": head + "www CNAME h.corp.\nold DNAME corp.\n@ MX 1 h.corp.\n NS h.corp.\n HTTPS 1 h.corp.\nsub NS h.corp.\n",
		"corp": head + "h A 192.0.2.1\n",
	}
	const both = "authority open open\nauthority corp corp\n"
	const acl, view = "acl corp {\nblock net 127.0.0.2\n}\n", "view v {\nexpr client_ip() == '127.0.0.1' || name() endsWith 'open.'\n}\n"
	for _, corefile := range []string{
		".:{PORT} {\n" + acl + both + "}",
		".:{PORT} {\ncache\n" + acl + both + "}",
		".:{PORT} {\ncache\n" + view + both + "}",
		".:{PORT} {\n" + strings.Replace(acl, "block", "drop", 1) + both + "}",
		".:{PORT} {\n" + acl + both + "authority {\nhints open\nrecursion 127.0.0.0/8\n}\n}",
	} {
		s := start(t, corefile, zones)
		for _, question := range []string{"www.open A", "www.open A +rd", "h.old.open A +rd", "open MX", "open NS", "open HTTPS", "sub.open A"} {
			for range 2 { // each after the other, for the cache
				contains(t, s.says(question), "192.0.2.1")
				if got := s.from("127.0.0.2").says(question); strings.Contains(got, "192.0.2.1") || !strings.HasPrefix(got, "NOERROR") || strings.Contains(got, " tc") {
					t.Errorf("%s, with\n%s\ngives the other client\n%s", question, corefile, got)
				}
			}
		}
	}
}

func TestASignedQueryIsSignedForItsTargetsToo(t *testing.T) {
	t.Parallel()
	required := strings.Replace(strings.Replace(tsigBlock, "}", "require all\n}", 1), "tsig", "tsig corp", 1)
	zones := files{"open": head + "www CNAME h.corp.\n", "corp": head + "h A 192.0.2.1\nwww CNAME h\n"}
	s := start(t, ".:{PORT} {\n"+required+"authority open open\nauthority corp corp\n}", zones)
	s.expect("www.open A +rd", "NOERROR aa | an www.open. 300 CNAME h.corp.")
	signer := &dns.Client{TsigSecret: map[string]string{"key.": secret}, Timeout: 20 * time.Second}
	reply, _, err := signer.Exchange(query("www.corp A").SetTsig("key.", dns.HmacSHA256, 300, time.Now().Unix()), s.address)
	check(t, err)
	contains(t, testkit.Summary(reply), "192.0.2.1")
}

func TestAnAliasOutOfTheZonesIsFinishedForRD(t *testing.T) {
	t.Parallel()
	const alias = "aa | an www.example. 300 CNAME cdn.test."
	zone := files{"db": head + "www CNAME cdn.test.\nlost CNAME gone.test.\nill CNAME mail.test.\n"}
	forward := "forward . " + startForwarder(t) + "\n"
	for _, corefile := range []string{
		".:{PORT} {\nauthority db example\n" + forward + "}",
		".:{PORT} {\nauthority db example {\ndirect\n}\n" + forward + "}",
		".:{PORT} {\ncache\nauthority db example\n" + forward + "}",
		"example:{PORT} {\ncache\nauthority db\n}\n.:{PORT} {\n" + forward + "}",
	} {
		s := start(t, corefile, zone)
		for range 2 {
			s.expect("www.example A", "NOERROR "+alias)
			contains(t, s.says("www.example A +rd"), "NOERROR aa\n", "CNAME cdn.test.", "A 10.7.7.7")
			contains(t, s.says("lost.example A +rd"), "NXDOMAIN aa\n", "CNAME gone.test.", "SOA far.")
			contains(t, s.says("ill.example A +rd"), "SERVFAIL aa\n", "CNAME mail.test.")
		}
	}
	for _, nobody := range []string{
		"example:{PORT} {\nauthority db\n}",
		".:{PORT} {\nauthority db example\n}",
		".:{PORT} {\ncache\nview v {\nexpr true\n}\nauthority db example\n}",
		"example:{PORT} {\nauthority db\n}\n.:{PORT} {\nhosts /dev/null {\nfallthrough\n}\n}",
	} {
		s := start(t, nobody, zone)
		for range 2 {
			s.ask("cdn.test A +rd")
			contains(t, s.says("www.example A +rd"), "NOERROR aa\n", "CNAME cdn.test.")
		}
	}
}

func TestAnAliasEndsWhereTheClientsOwnQueryWould(t *testing.T) {
	t.Parallel()
	s := start(t, `example:{PORT} {
		hosts /dev/null {
			192.0.2.9 nas.example
			fallthrough
		}
		authority db
	}
	lab.example:{PORT} {
		authority lab
	}`, files{
		"db":  head + "www CNAME nas\nto-lab CNAME h.lab\nmx CNAME lab\nfar CNAME x.sub.lab\n* A 192.0.2.66\n@ MX 1 nas\n MX 2 h.lab\n MX 3 any\n",
		"lab": head + "h A 192.0.2.7\n@ MX 1 h\nsub NS ns.sub\nns.sub A 192.0.2.8\n",
	})
	for _, flag := range []string{"", " +rd"} {
		s.expect("www.example A"+flag, "NOERROR aa | an www.example. 300 CNAME nas.example. | an nas.example. 3600 A 192.0.2.9")
		s.expect("to-lab.example A"+flag, "NOERROR aa | an to-lab.example. 300 CNAME h.lab.example. | an h.lab.example. 300 A 192.0.2.7")
		s.expect("to-lab.example TXT"+flag, "NOERROR aa | an to-lab.example. 300 CNAME h.lab.example. | "+denial("lab.example."))
		s.expect("mx.example MX"+flag, "NOERROR aa | an mx.example. 300 CNAME lab.example. | an lab.example. 300 MX 1 h.lab.example. | ad h.lab.example. 300 A 192.0.2.7")
		s.expect("far.example A"+flag, "NOERROR aa | an far.example. 300 CNAME x.sub.lab.example. | ns sub.lab.example. 300 NS ns.sub.lab.example. | ad ns.sub.lab.example. 300 A 192.0.2.8")
	}
	s.expect("example MX", `NOERROR aa | an example. 300 MX 1 nas.example. | an example. 300 MX 2 h.lab.example. | an example. 300 MX 3 any.example.
		ad nas.example. 3600 A 192.0.2.9 | ad any.example. 300 A 192.0.2.66`)
}

func TestAliasesStayInTheLookupWhereNothingElseCouldAnswer(t *testing.T) {
	t.Parallel()
	zone := files{"db": head + "a A 192.0.2.1\nwww CNAME a\nout CNAME cdn.test.\nto-lab CNAME a.lab\n"}
	s := start(t, "example:{PORT} {\nprometheus {METRICS}\nauthority db {\ndirect\n}\n}\nlab.example:{PORT} {\nauthority db\n}", zone)
	contains(t, s.says("www.example A +rd")+s.says("out.example A +rd"), "a.example. 300 A", "CNAME cdn.test.")
	s.expectMetric(2, "coredns_authority_direct_queries_total")
	contains(t, s.says("to-lab.example A"), "a.lab.example. 300 A")
	s.expectMetric(2, "coredns_authority_direct_queries_total")

	// With acl, the target is judged, but is no query of its own.
	s = start(t, ".:{PORT} {\nprometheus {METRICS}\nacl {\nallow\n}\nauthority db example\n}", zone)
	contains(t, s.says("www.example A +rd"), "a.example. 300 A")
	s.expectMetric(1, "coredns_dns_requests_total")
}

func TestRewrittenNamesComeBackUnderTheClientsName(t *testing.T) {
	t.Parallel()
	zone := files{"db": head + "SRV01 A 192.0.2.1\nWww CNAME SRV01.Example.\n"}
	const rules = "rewrite name exact srv01.test srv01.example\nrewrite name suffix .other .example answer auto\n"
	for _, corefile := range []string{
		".:{PORT} {\n" + rules + "authority db example\n}",
		".:{PORT} {\ncache {\nkeepttl\n}\n" + rules + "authority db example\n}",
		"test:{PORT} other:{PORT} {\n" + rules + "authority db example\n}", // no block takes the zone's own names
	} {
		s := start(t, corefile, zone)
		if got := s.says("srv01.example A"); !strings.Contains(corefile, "cache") && corefile[0] == '.' {
			contains(t, got, "SRV01.example.")
		}
		s.expect("srv01.test A", "NOERROR aa | an srv01.test. 300 A 192.0.2.1")
		s.expect("www.other A", "NOERROR aa | an www.other. 300 CNAME srv01.other. | an srv01.other. 300 A 192.0.2.1")
	}
}

func TestServiceBindingsBringAddresses(t *testing.T) {
	t.Parallel()
	s := serve(t, "", head+`
@ HTTPS 0 pool
pool HTTPS 1 .
     HTTPS 2 spare
     A 192.0.2.1
spare AAAA 2001:db8::1
none SVCB 0 .
     A 192.0.2.2
ring SVCB 0 round
round SVCB 0 ring
*.w HTTPS 1 .
    A 192.0.2.3
`)
	s.expect("example HTTPS", `NOERROR aa | an example. 300 HTTPS 0 pool.example. | ad pool.example. 300 HTTPS 1 . | ad pool.example. 300 HTTPS 2 spare.example.
		ad pool.example. 300 A 192.0.2.1 | ad spare.example. 300 AAAA 2001:db8::1`)
	s.expect("none.example SVCB", "NOERROR aa | an none.example. 300 SVCB 0 .")
	s.expect("ring.example SVCB", "NOERROR aa | an ring.example. 300 SVCB 0 round.example. | ad round.example. 300 SVCB 0 ring.example.")
	s.expect("x.w.example HTTPS", "NOERROR aa | an x.w.example. 300 HTTPS 1 . | ad x.w.example. 300 A 192.0.2.3")
}
