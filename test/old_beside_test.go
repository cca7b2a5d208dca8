package test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

// These tests put the old queries and the option reverse beside the features that came later.

func TestACatalogZoneIsNoHostData(t *testing.T) {
	t.Parallel()
	const options = "inverse\ncompletion\nreverse 192.0.2.0/24\n"
	zones := files{"zones/db.cat": catalogZone(1, "a.zones PTR one."), "zones/db.one": head + "a A 192.0.2.1"}
	consumer, _ := startConsumer(t, "authority cat {\n{FROM}\ncatalog\n"+options+"}", zones)
	consumer.await("a.one A", "192.0.2.1")
	written := start(t, ".:{PORT} {\nauthority {\ndirectory zones\n"+options+"publish_catalog published\n}\n}", zones)
	for _, s := range []*server{consumer, written} {
		s.expect("2.0.192.in-addr.arpa NS", "NOERROR aa | an 2.0.192.in-addr.arpa. 300 NS ns.other.")
		expectNames(t, s.inverse("PTR one."))
		expectNames(t, s.complete("version . TXT"))
		if r := s.authq("refs", "one"); r.code != 1 || strings.Contains(r.stderr, "searched") {
			t.Errorf("refs gives %+v", r)
		}
	}
}

func TestReverseSaysNothingThatAForwardQueryWouldNot(t *testing.T) {
	t.Parallel()
	const hiding = "acl secret.example {\nallow net 127.0.0.1\nblock\n}\ncache\n"
	const open, options = "inverse 127.0.0.0/8\ncompletion 127.0.0.0/8\n", "reverse 192.0.2.0/24\nreload 50ms\n"
	hosts := head + "www A 192.0.2.1\ndb.secret A 192.0.2.1\nvault.secret A 192.0.2.2\nalias CNAME 2.2.0.192.in-addr.arpa.\n"
	s := start(t, ".:{PORT} {\n"+hiding+"authority db example {\n"+open+options+"}\nauthority closed closed {\n"+options+"}\n"+
		"authority {\ndirectory zones\nreverse 192.0.2.128/25\nreload 50ms\n}\n}",
		files{"db": hosts, "closed": head + "h A 192.0.2.3", "zones/db.late": "broken", "zones/db.fine": head})
	for range 2 { // the second time after the cache has seen the other's replies
		contains(t, s.says("1.2.0.192.in-addr.arpa PTR")+s.says("2.2.0.192.in-addr.arpa PTR"), "db.secret.example.", "vault.secret.example.")
		outsider := s.from("127.0.0.2")
		outsider.expect("1.2.0.192.in-addr.arpa PTR", "NOERROR aa | an 1.2.0.192.in-addr.arpa. 300 PTR www.example.")
		outsider.expect("2.2.0.192.in-addr.arpa ANY", "REFUSED")
		lacks(t, outsider.says("alias.example PTR"), "vault")
		expectNames(t, outsider.inverse("PTR vault.secret.example."))
		lacks(t, outsider.complete("1 2.0.192.in-addr.arpa PTR").String(), "secret")
	}
	expectNames(t, s.inverse("PTR vault.secret.example."), "2.2.0.192.in-addr.arpa.")
	expectNames(t, s.complete("3 2.0.192.in-addr.arpa PTR")) // whose zone takes no completion
	expectRcode(t, s.complete("9 9.2.0.192.in-addr.arpa PTR"), dns.RcodeSuccess)

	contains(t, s.says("100.2.0.192.in-addr.arpa PTR"), "NXDOMAIN")
	s.expect("200.2.0.192.in-addr.arpa PTR", "SERVFAIL")
	s.write("zones/db.late", head+"h A 192.0.2.201")
	s.await("201.2.0.192.in-addr.arpa PTR", "h.late.")
	contains(t, s.says("202.2.0.192.in-addr.arpa PTR"), "NXDOMAIN")
}

func TestSigningChangesNoCompletion(t *testing.T) {
	t.Parallel()
	zones := files{"db": head + "kid NS ns.other.\nkidney A 192.0.2.1\n" + lines(40, "h# TXT x")}
	plain := serve(t, "completion", zones["db"])
	for _, how := range []string{"nsec", "nsec3"} {
		signed := start(t, signedCorefile("db example", "completion\nsign "+how), zones)
		for _, partial := range append(strings.Split("0123456789abcdfghijklmnopqrstuv", ""), "kid") {
			for _, kind := range []string{"", " best"} {
				question := partial + " example ANY" + kind
				expectNames(t, signed.tcp().complete(question), namesIn(plain.tcp().complete(question))...)
			}
		}
		expectNames(t, signed.complete("kid example ANY"), "kidney.example.")
	}
}

func TestAuthqIsNotHeldUpByTheRateLimit(t *testing.T) {
	t.Parallel()
	s := serve(t, "inverse\ncompletion\nrate_limit 20", head+"www A 192.0.2.1\n"+lines(200, "a# CNAME www"))
	if r := s.authq("refs", "www.example"); strings.Count(r.stdout, "CNAME") != 200 {
		t.Errorf("refs gives %+v", r)
	}
	for _, action := range []string{"dropped", "truncated"} {
		s.expectMetric(0, "coredns_authority_rate_limited_total", action)
	}

	// Once the limit is used up, this server drops all that comes over UDP without its cookie.
	s = serve(t, "completion\nrate_limit 1 0", head+"www A 192.0.2.1\n")
	found := 0
	for range 30 {
		found += strings.Count(s.authq("hosts", "ww").stdout, "www.example")
	}
	if found < 15 || s.metric("coredns_authority_rate_limited_total", "dropped") < 1 { // a busy machine may miss its 200 ms
		t.Errorf("hosts has found the name %d times of 30", found)
	}
}

func TestOldQueriesOverTLSBesideDNS(t *testing.T) {
	t.Parallel()
	zones := files{"db": head + "www A 192.0.2.1\nalias CNAME www\n"}
	withCertificate(t, zones)
	s := start(t, "example:{PORT} tls://example:{SECOND} {\ntls cert key\nauthority db example {\ninverse\ncompletion\n}\n}", zones)
	overTLS := func(args ...string) result {
		return s.steer(append(args, "--tls", "--server", loopback(s.second))...)
	}
	overTLS("inverse", "192.0.2.1", "--tls-ca", "cert").expect(t, 0, "www.example.\tIN\tA\t192.0.2.1\n")
	overTLS("complete", "w", "example", "--tls-ca", "cert").expectLines(t, 0, "www.example.")
	overTLS("refs", "www.example", "--tls-ca", "cert").expectLines(t, 0, "alias.example.")
	overTLS("inverse", "192.0.2.1").expectLines(t, 3, "unknown authority")
	overTLS("inverse", "192.0.2.1", "--tls-ca", "cert", "--tls-servername", "other.example").expectLines(t, 3, "other.example")
	overTLS("inverse", "192.0.2.1", "--tls-ca", "db").expectLines(t, 2, "holds no certificate")
	s.steer("inverse", "192.0.2.1", "--tls-ca", "cert").expectLines(t, 2, "go with --tls")
}

func TestCoreDNSTurnsAnOldQueryAwayOverHTTPS(t *testing.T) {
	t.Parallel()
	zones := files{"db": head + "www A 192.0.2.1\n"}
	config := withCertificate(t, zones)
	s := start(t, "example:{SECOND} https://example:{PORT} {\ntls cert key\nauthority db example {\ninverse\ncompletion\n}\n}", zones)
	for _, m := range []*dns.Msg{inverseQuery(t, "A 192.0.2.1"), completionQuery("w example A")} {
		contains(t, string(connectBy(t, "https", s.address, config)(pack(t, m))), "invalid request")
	}
}

func TestOldRepliesHaveRAForAClientThatGetsRecursion(t *testing.T) {
	t.Parallel()
	s := start(t, ".:{PORT} {\nauthority db example {\ninverse 127.0.0.0/8\ncompletion 127.0.0.0/8\nhints hints\nrecursion 127.0.0.1\n}\n}",
		files{"db": head + "www A 192.0.2.1\n", "hints": "$TTL 9\n. NS a.\na. A 127.0.0.1\n"})
	malformed := completionQuery("w example A")
	malformed.Answer = testkit.Update("example", "add a 5 TXT x").Ns
	for i, m := range []*dns.Msg{inverseQuery(t, "A 192.0.2.1"), completionQuery("w example A"), completionQuery("w other A"), malformed} {
		if got := fmt.Sprint(s.exchange(m).RecursionAvailable, s.from("127.0.0.2").exchange(m).RecursionAvailable); got != "true false" {
			t.Errorf("query %d has RA %s", i, got)
		}
	}
}
