package test

import (
	"fmt"
	"net"
	"strings"
	"sync"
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

func TestAllowTransferHoldsBesideOtherPluginsAndInOtherClasses(t *testing.T) {
	t.Parallel()
	zones := files{"db": head + lines(5000, "h# A 10.0.%"), "chaos": "@ 300 CH SOA ns.other. admin.other. 1 3600 600 86400 60\n@ 300 CH NS ns.other.\n"}
	for _, plugins := range []string{"cache\nminimal\nlog", "hosts", "rewrite name suffix .outer. .example. answer auto",
		"template IN ANY {\nmatch ^made[.]\nrcode NXDOMAIN\nfallthrough\n}"} {
		s := start(t, ".:{PORT} {\n"+secretsOf("a.", "b.")+plugins+"\nauthority db z.example {\nallow_transfer key a.\nallow_transfer net 127.0.0.1\n}\n"+
			"authority chaos chaos {\nallow_transfer net 127.0.0.1\n}\n}", zones)
		zone := "z.example."
		if strings.HasPrefix(plugins, "rewrite") {
			zone = "z.outer."
		}
		if got := transferOf(t, s.address, zone); len(got) != 5003 {
			t.Errorf("with %q, %d records came", plugins, len(got))
		}
		s.from("127.0.0.2").expectTransfers(zone+" a.", "!"+zone, "!"+zone+" b.")
		contains(t, s.tcp().says("chaos AXFR CH"), "NOERROR aa", "SOA")
		s.from("127.0.0.2").tcp().expect("chaos AXFR CH", "REFUSED")
	}
}

func TestOnlyAKeyThatHoldsInTheBlockTransfersOnAnyTransport(t *testing.T) {
	t.Parallel()
	zones := files{"db": head}
	config := withCertificate(t, zones)
	for _, scheme := range []string{"tls", "quic", "https", "grpc"} {
		// The tsig plugin passes on the requests for the second zone unseen.
		s := start(t, scheme+"://.:{PORT} {\ntls cert key\n"+strings.Replace(secretsOf("a.", "b."), "tsig", "tsig one", 1)+
			"authority db one two {\nallow_transfer key a.\n}\n}\n"+scheme+"://other:{PORT} {\ntls cert key\n"+secretsOf("c.")+"whoami\n}", zones)
		send := connectBy(t, scheme, s.address, config)
		for _, zone := range []string{"one.", "two."} {
			m, what := new(dns.Msg).SetIxfr(zone, 0, ".", "."), scheme+" "+zone
			expectText(t, what, signedExchange(t, send, "a.", secret, m), "NOERROR signed")
			expectText(t, what, signedExchange(t, send, "b.", secret, m), "REFUSED signed")
			expectText(t, what, signedExchange(t, send, "a.", otherSecret, m), "NOTAUTH BADSIG")
			expectText(t, what, signedExchange(t, send, "c.", secret, m), "NOTAUTH BADKEY")
			m.Id = 0
			expectRcode(t, unpack(t, send(pack(t, m))), dns.RcodeRefused)
		}
	}
}

func TestASharedZoneNeedsTheLeaveOfEachStanzaAndMembersThatOfTheirs(t *testing.T) {
	t.Parallel()
	const shared = "publish_catalog catalog.invalid\nreverse 192.0.2.0/24\nallow_transfer key all.\n"
	port := testkit.Port(t)
	primary := start(t, ".:{PORT} {\n"+secretsOf("a.", "all.")+"authority db a {\n"+shared+controlOption+"allow_transfer key a.\n}\n"+
		"authority db b {\n"+shared+"notify "+loopback(port)+" key all.\n}\n}", files{"db": head})
	primary.expectTransfers("a a.", "!b a.", "!catalog.invalid a.", "!2.0.192.in-addr.arpa a.", "catalog.invalid all.", "2.0.192.in-addr.arpa all.")
	for zone, want := range map[string]int{"a": 0, "b": 1, "catalog.invalid": 1, "2.0.192.in-addr.arpa": 1} {
		if got := primary.statusOf(zone).Details.Secondaries; len(got) != want {
			t.Errorf("%s has the secondaries %v", zone, got)
		}
	}
	s := start(t, ".:{PORT} {\n"+secretsOf("a.", "all.")+"authority catalog.invalid {\ntransfer from "+primary.address+
		"\nkey all.\ncatalog\nallow_transfer key a. zones a\n}\n}", nil)
	s.await("a SOA", "NOERROR aa")
	s.await("b SOA", "NOERROR aa")
	s.expectTransfers("a a.", "!b a.", "!catalog.invalid a.", "!a all.")
}

// listenAsSecondary answers with serial 1, and returns what it has been sent, such as "NOTIFY key. 127.0.0.1".
func listenAsSecondary(t *testing.T) (address string, heard *sync.Map) {
	heard = new(sync.Map)
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	check(t, err)
	soa, err := dns.NewRR("example. 300 SOA ns.other. admin.other. 1 3600 600 86400 60")
	check(t, err)
	mock := &dns.Server{PacketConn: conn, TsigSecret: map[string]string{"a.": secret, "b.": secret, "usual.": secret}}
	mock.Handler = dns.HandlerFunc(func(w dns.ResponseWriter, r *dns.Msg) {
		m, key := new(dns.Msg).SetReply(r), "unsigned"
		m.Authoritative, m.Answer = true, []dns.RR{soa}
		if signature := r.IsTsig(); signature != nil && w.TsigStatus() == nil {
			key = signature.Hdr.Name
			m.SetTsig(key, signature.Algorithm, 300, time.Now().Unix())
		}
		heard.Store(fmt.Sprint(dns.OpcodeToString[r.Opcode], " ", key, " ", w.RemoteAddr().(*net.UDPAddr).IP), true)
		_ = w.WriteMsg(m) // the server would ask again
	})
	go func() { _ = mock.ActivateAndServe() }() // it ends with the socket
	t.Cleanup(func() { conn.Close() })
	return conn.LocalAddr().String(), heard
}

func TestNotifyHasItsOwnKeyAndSourceAndWinsOverTransfer(t *testing.T) {
	t.Parallel()
	own, heardByOwn := listenAsSecondary(t)
	plain, heardByPlain := listenAsSecondary(t)
	old, heardByOld := listenAsSecondary(t)
	corefile := func(lines string) string {
		return "example:{PORT} {\nprometheus {METRICS}\n" + secretsOf("a.", "b.", "usual.") + "transfer {\nto " + own + " " + old + "\n}\n" +
			"authority db {\n" + controlOption + lines + "\nsource 127.0.0.7\nnotify_key usual.\n}\n}"
	}
	expectOnly := func(heard *sync.Map, sender string) {
		t.Helper()
		for _, opcode := range []string{"NOTIFY ", "QUERY "} {
			eventually(t, "the secondary has heard "+opcode+sender, func() bool { _, ok := heard.Load(opcode + sender); return ok })
		}
		for message := range heard.Range {
			contains(t, fmt.Sprint(message), sender)
		}
	}
	s := start(t, corefile("notify "+own+" key a. hmac-sha512\nnotify "+plain), files{"db": head})
	expectOnly(heardByOwn, "a. 127.0.0.7")
	expectOnly(heardByPlain, "usual. 127.0.0.7")
	expectOnly(heardByOld, "usual. 127.0.0.1")

	dead := loopback(testkit.Port(t))
	s.write("Corefile", corefile("notify "+own+" "+dead+" key b."))
	s.reloadCorefile()
	eventually(t, "the new key is used", func() bool { _, ok := heardByOwn.Load("NOTIFY b. 127.0.0.7"); return ok })
	s.expectMetric(1, "coredns_authority_zone_lagging_secondaries")
	s.steer("status", "example").expectLines(t, 1, dead)

	s.write("Corefile", corefile("notify "+own+" key b."))
	s.reloadCorefile()
	s.awaitStatus(0, "example.")
	s.steer("notify").expectLines(t, 0, "notified "+own+" "+old)
}

func TestNotifyWithoutAWayToTransferDrawsAWarning(t *testing.T) {
	t.Parallel()
	for rule, wantsWarning := range map[string]bool{"": true, "transfer other {\nto *\n}": true, "transfer {\nto *\n}": false} {
		log := prepare(t, ".:{PORT} {\nauthority db example {\nnotify 127.0.0.1:1\n}\n"+rule+"\n}", files{"db": head}).check().stdout
		if strings.Contains(log, "Corefile:2: notify lets nobody transfer") != wantsWarning {
			t.Errorf("with %q, the check says\n%s", rule, log)
		}
	}
}

func TestAZoneRuleEndsAtTheZonesBelow(t *testing.T) {
	t.Parallel()
	s := start(t, "test:{PORT} {\n"+secretsOf("c9.")+"authority {\ndirectory zones\nstorage data\nupdate c9. zone:c9.test. *\n}\n}",
		files{"zones/db.c9.test": head, "zones/db.shop.c9.test": head, "zones/db.test": head})
	for _, c := range []struct{ zone, change, want string }{
		{"c9.test", "add @ 60 TXT x | add a.b 60 TXT x", "NOERROR"},
		{"c9.test", "add shop 60 NS ns.other.", "NOERROR"},
		{"c9.test", "add shop 60 TXT x", "REFUSED"},
		{"c9.test", "add www.shop 60 NS ns.other.", "REFUSED"},
		{"shop.c9.test", "add www 60 TXT x", "REFUSED"},
		{"shop.c9.test", "add @ 60 NS ns2.other.", "REFUSED"},
		{"test", "add c9 60 NS ns.other.", "REFUSED"},
	} {
		expectText(t, c.zone+" "+c.change, signedExchange(t, s.raw, "c9.", secret, testkit.Update(c.zone, c.change)), c.want+" signed")
	}
	contains(t, s.says("a.b.c9.test TXT"), `"x"`)
}

func TestUpdatesAreForwardedForTheNamedNetworksAlone(t *testing.T) {
	t.Parallel()
	primary := start(t, updatedCorefile("", ""), files{"db": head})
	s := start(t, "example:{PORT} {\nauthority {\nforward_updates 127.0.0.2/31\nforward_updates ::1\ntransfer from "+primary.address+"\n}\n}", nil)
	s.await("example SOA", "NOERROR aa") // from a client that may not update
	update := testkit.Update("example", "add a 60 TXT x")
	expectText(t, "from outside", signedExchange(t, s.raw, "key.", secret, update), "REFUSED unsigned")
	s.expectLog("Refused an update of example. from 127.0.0.1: the client is outside the networks of forward_updates")
	contains(t, primary.says("a.example TXT"), "NXDOMAIN")
	expectText(t, "from inside", signedExchange(t, s.from("127.0.0.3").raw, "key.", secret, update), "NOERROR signed")
}

func TestTheManualsRecipeForCustomersAndWhatMakesAnEditCount(t *testing.T) {
	t.Parallel()
	const heading = "Give each customer a key"
	keys, rights := taskBlock(t, heading, "algorithm"), taskBlock(t, heading, "zone:")
	corefile := strings.NewReplacer(". {", ".:{PORT} {", "192.0.2.11", "127.0.0.2", "notify ", "# ", "control ", "# ").Replace(taskCorefile(t, heading))
	all := files{"keys.conf": keys, "rights.conf": rights, "zones/db.c9.example": head, "zones/db.c8.example": head}
	s := start(t, corefile, all)
	s.expectTransfers("c9.example c9.", "!c8.example c9.", "!catalog.invalid c9.", "!catalog.invalid ns2.")
	s.from("127.0.0.2").expectTransfers("catalog.invalid ns2.")
	expectText(t, "an update", signedExchange(t, s.raw, "c9.", secret, testkit.Update("c9.example", "add a 60 TXT x")), "NOERROR signed")

	withoutCustomer, _, _ := strings.Cut(keys, `key "c9."`)
	s.write("rights.conf", "")
	s.write("keys.conf", withoutCustomer)
	s.reloadCorefile()
	expectText(t, "a removed customer", signedExchange(t, s.tcp().raw, "c9.", secret, query("c9.example AXFR")), "NOTAUTH BADKEY")

	s = start(t, strings.Replace(corefile, "tsig {", "reload 2s 1s\ntsig {", 1), all)
	s.write("keys.conf", strings.ReplaceAll(keys, secret, otherSecret))
	s.expectTransfers("c9.example c9.")
	s.write("rights.conf", rights+"allow_transfer key c9. zones c8.example\n")
	s.awaitLog("Reloading complete", 1)
	expectText(t, "the new secret", signedExchange(t, s.tcp().raw, "c9.", otherSecret, query("c8.example AXFR")), "NOERROR signed")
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
