package test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

// secretsOf is a tsig plugin whose keys all have the same secret.
func secretsOf(names ...string) string {
	return "tsig {\nsecret " + strings.Join(names, " "+secret+"\nsecret ") + " " + secret + "\n}\n"
}

// expectTransfers takes requests such as "ZONE" and "ZONE KEY", of which those that start with ! must be refused.
func (c client) expectTransfers(requests ...string) {
	c.tb.Helper()
	for _, request := range requests {
		text, isRefused := strings.CutPrefix(request, "!")
		zone, key, isSigned := strings.Cut(text, " ")
		packet := pack(c.tb, query(zone+" AXFR"))
		if isSigned {
			var err error
			packet, _, err = dns.TsigGenerate(query(zone+" AXFR").SetTsig(key, dns.HmacSHA256, 300, time.Now().Unix()), secret, "", false)
			check(c.tb, err)
		}
		m := unpack(c.tb, c.tcp().raw(packet))
		if isRefused != (m.Rcode == dns.RcodeRefused) || isRefused != (len(m.Answer) == 0) {
			c.tb.Errorf("%s: got %s with %d records", request, dns.RcodeToString[m.Rcode], len(m.Answer))
		}
	}
}

func TestAllowTransferAloneDecidesForItsStanza(t *testing.T) {
	t.Parallel()
	corefile := func(plugins, grants string) string {
		return ".:{PORT} {\n" + secretsOf("c9.", "acme.", "ns2.") + plugins + "\nauthority {\ndirectory zones\npublish_catalog catalog.invalid\n" +
			"reverse 192.0.2.0/24\ndirect\n" + grants + "\n}\nauthority db other\n}"
	}
	const grants = "allow_transfer key c9 zones C9.test\nallow_transfer net 127.0.0.2 key ns2.\nallow_transfer net 127.0.0.3 zones 192.0.2.0/24"
	const anyone = "transfer {\nto *\n}"
	s := start(t, corefile("", grants), files{"zones/db.c9.test": head, "zones/db.shop.c9.test": head, "db": head})
	expectGrants := func() {
		t.Helper()
		s.expectTransfers("c9.test c9.", "c9.TEST C9.", "!c9.test", "!c9.test acme.", "!c9.test ns2.", "!shop.c9.test c9.", "!catalog.invalid c9.")
		s.from("127.0.0.2").expectTransfers("shop.c9.test ns2.", "catalog.invalid ns2.", "2.0.192.in-addr.arpa ns2.", "!c9.test")
		s.from("127.0.0.3").expectTransfers("2.0.192.in-addr.arpa", "2.0.192.in-addr.arpa acme.", "!c9.test")
	}
	expectGrants()
	s.expectTransfers("!other", "!other ns2.")
	s.expectLog("Refused a transfer of shop.c9.test. to 127.0.0.1 with the key c9.: no allow_transfer line of the stanza at Corefile:8 allows it",
		"other. to 127.0.0.1 with the key (none): the stanza at Corefile:17 has no allow_transfer")
	expectText(t, "a wrong secret", signedExchange(t, s.tcp().raw, "c9.", otherSecret, query("c9.test AXFR")), "NOTAUTH BADSIG")
	ixfr := new(dns.Msg).SetIxfr("c9.test.", 0, ".", ".")
	expectText(t, "IXFR over UDP", signedExchange(t, s.raw, "c9.", secret, ixfr), "NOERROR signed")
	expectText(t, "IXFR over UDP", signedExchange(t, s.raw, "acme.", secret, ixfr), "REFUSED signed")

	s.write("Corefile", corefile(anyone, grants))
	s.reloadCorefile()
	expectGrants()
	s.expectTransfers("other")

	s.write("Corefile", corefile(anyone, ""))
	s.reloadCorefile()
	s.expectTransfers("shop.c9.test", "catalog.invalid")

	s.write("Corefile", strings.Replace(corefile("acl {\nblock type AXFR net 127.0.0.2\n}", "allow_transfer net 0.0.0.0/0 ::/0"), "direct\n", "", 1))
	s.reloadCorefile()
	s.expectTransfers("shop.c9.test")
	s.from("127.0.0.2").expectTransfers("!shop.c9.test")
}

func TestEachPeerIsNotifiedAndFollowedWithItsOwnKey(t *testing.T) {
	t.Parallel()
	ports := map[string]int{}
	var names []string
	options := controlOption + "reload 50ms\nallow_transfer net 127.0.0.9\n"
	for name := range peers {
		ports[name], names = testkit.Port(t), append(names, name+"-key.")
		options += fmt.Sprintf("allow_transfer key %s-key.\nnotify %s key %[1]s-key.\n", name, loopback(ports[name]))
	}
	s := start(t, "example:{PORT} {\n"+secretsOf(names...)+"authority db {\n"+options+"}\n}", files{"db": peerZone(1)})
	for name, p := range peers {
		ownKey := strings.NewReplacer("key.", name+"-key.").Replace
		p.config, p.zone = ownKey(p.config), ownKey(p.zone)
		p.start(t, ownKey(p.secondary), ports[name], s.port, nil)
	}
	s.write("db", peerZone(2))
	eventually(t, "the status has all three at the new serial", func() bool {
		inStep := 0
		for _, seen := range s.statusOf("example").Details.Secondaries {
			if seen.Serial != nil && *seen.Serial == 2 {
				inStep++
			}
		}
		return inStep == len(peers)
	})
	s.awaitStatus(0, "example.")
}
