package test

import (
	"strings"
	"syscall"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

// This file has ALIAS records. The logic is tested in internal/keeper/alias.

func TestAnALIASFollowsARealResolver(t *testing.T) {
	if !isolate(t) {
		return
	}
	cdn := func(address string) string {
		return head + "www 0 CNAME edge\nedge 0 A " + address + "\nedge 0 AAAA 2001:db8::1\n"
	}
	provider := start(t, "cdn:{PORT} example:{PORT} {\nauthority db {\n"+controlOption+"}\n}", files{"db": cdn("192.0.2.1")})
	stubs := map[string]string{"cdn.": provider.address, "example.": provider.address}
	resolver := startValidator(t, "unrelated. DS 1 13 2 "+strings.Repeat("ab", 32), stubs)

	options := storedOptions + "direct\nsign\nallow_transfer net 127.0.0.1\nalias " + resolver.address
	s := serve(t, options, head+"@ 60 ALIAS www.cdn.\n@ MX 10 mail.other.\n")
	s.await("example A", "an example. 60 A 192.0.2.1")
	s.expect("example AAAA", "NOERROR aa\nan example. 60 AAAA 2001:db8::1")
	eventually(t, "direct has answered", func() bool { return s.metric("coredns_authority_direct_queries_total") > 0 })
	s.expectAccepted()

	provider.write("db", cdn("192.0.2.2"))
	provider.command("reload cdn").expectLines(t, 0, "changed")
	s.command("reload example")
	s.await("example A", "an example. 60 A 192.0.2.2")
	s.expectAccepted()

	provider.stop(syscall.SIGTERM)
	s.stop(syscall.SIGKILL)
	s.write("Corefile", "example:{PORT} {\nauthority db {\n"+storedOptions+"sign\nalias "+provider.address+"\n}\n}")
	s.run().awaitStatus(1, "the ALIAS of example. keeps its last addresses, as the resolvers fail for www.cdn.")
	s.expect("example A", "NOERROR aa\nan example. 60 A 192.0.2.2")
	s.command("status example").expectLines(t, 1, "alias example. to www.cdn., asked again in")
}

func TestAnALIASReachesEachPeerByIXFR(t *testing.T) {
	t.Parallel()
	for name, p := range peers {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			port := testkit.Port(t)
			corefile := ".:{PORT} {\n" + tsigBlock + "authority db example {\nalias\nallow_transfer net 127.0.0.1\nnotify " + loopback(port) +
				" key key\n}\nauthority hosts two {\n" + storedOptions + "}\n}"
			s := start(t, corefile, files{"db": head + "@ ANAME web.two.\n" + lines(50, "h# TXT x"), "hosts": head + "web A 192.0.2.1\n"})
			_, secondary, _ := p.start(t, p.secondary, port, s.port, nil)
			secondary.await("example A", "192.0.2.1")
			s.command("set web.two A 192.0.2.2").expectLines(t, 0, "192.0.2.2")
			secondary.await("example A", "192.0.2.2")
			s.awaitLog("Outgoing transfer of 6 records", 1)
			sameZone(t, secondary.address, s.address)
		})
	}
}

func TestTheToolsSeeAnALIAS(t *testing.T) {
	t.Parallel()
	const zone = head + "@ ALIAS web\n@ MX 10 @\nwww CNAME @\nweb A 192.0.2.1\n"
	s := serve(t, storedOptions+"inverse\nalias", zone)
	s.await("example A", "192.0.2.1")
	s.authq("refs", "web.example").expectLines(t, 0,
		"example. 300 IN ALIAS web.example.", "www.example. 300 IN CNAME example. ; via example.")
	s.authq("inverse", "192.0.2.1").expectLines(t, 0, "example. IN A 192.0.2.1 web.example.")
	s.command("list example").expectLines(t, 0, "example. 300 IN A 192.0.2.1 ; derived", "example. 300 IN ALIAS web.example.")
	s.command("plan db").expectLines(t, 0, "0 zone(s) would change")
	s.command("check db example --strict").expectLines(t, 0, "needs the option alias")
	s.write("db.example", zone)
	s.command("audit db.example").expectLines(t, 0, "0 fault(s)")

	edited := strings.Replace(zone, "web A 192.0.2.1", "web TXT retired\nshop ALIAS shops.example.net.", 1)
	s.write("db", edited)
	s.write("db.example", edited)
	const finding = ":4: no-address: example. ALIAS web.example. ; web.example. has no address"
	s.command("plan db").expectLines(t, 1, finding)
	s.command("audit db.example --external").expectLines(t, 1, finding, "shops.example.net.: shop.example. ALIAS")

	plain := serve(t, storedOptions, head)
	plain.write("db", zone)
	plain.command("plan db").expectLines(t, 1, "needs the option alias")
	plain.check().expectLines(t, 1, "db:4: an ALIAS or ANAME record needs the option alias")
}

func TestMistakesWithTheOptionAlias(t *testing.T) {
	t.Parallel()
	serve(t, "alias 127.0.0.1:9\nallow_transfer net ::1", head).expectLog("alias: without storage")
	signed := head + "@ ALIAS x.other.\n@ RRSIG SOA 13 1 300 20300101000000 20200101000000 1 example. AAEC\n"
	for stanza, want := range map[string]string{
		"db {\nalias dns.example.net\n}":   `"dns.example.net" is no resolver's address`,
		"db {\nalias /etc/resolv.conf\n}":  `"/etc/resolv.conf" is no resolver's address`,
		"db {\nalias 0.0.0.0\n}":           `"0.0.0.0" is no resolver's address`,
		"{\nalias\nprimary 127.0.0.1:9\n}": "a secondary gets the addresses from its primary",
		"db {\nalias\ndialect rfc882\n}":   "alias does not go with dialect rfc882",
		"signed {\nalias\n}":               "an ALIAS would break the signatures of example.",
	} {
		contains(t, failToStart(t, "example:{PORT} {\nauthority "+stanza+"\n}", files{"db": head, "signed": signed}), want)
	}
}
