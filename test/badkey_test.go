package test

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

// These tests are about signed requests that the tsig plugin does not see to: the block lacks it, or its zones the name.

func TestNsupdateFindsTheZoneThroughASecondaryWithoutKeys(t *testing.T) {
	t.Parallel()
	if !isolate(t) {
		return
	}
	primary := start(t, updatedCorefile("", ""), files{"db": head})
	for i, plugins := range []string{"", "cache"} {
		s, host := start(t, forwarderCorefile(plugins, primary.address), nil), fmt.Sprintf("h%d.example.", i)
		s.await(host+" SOA", "NXDOMAIN")
		s.write("script", fmt.Sprintf("server 127.0.0.1 %d\nupdate add %s 60 TXT x\nsend\n", s.port, host))
		mustRun(t, s.dir, tool(t, "nsupdate"), "-y", "hmac-sha256:key.:"+secret, "script")
		s.await(host+" TXT", `"x"`)
	}
}

func TestAKeyThatWeLackGetsTheReplyThatBINDGives(t *testing.T) {
	t.Parallel()
	zones := files{"db": head + "www A 192.0.2.1\nalias CNAME www\nsub NS ns.other.\n"}
	_, bind, _ := peers["bind"].start(t, "type primary;", testkit.Port(t), testkit.Port(t), zones)
	requests := []*dns.Msg{
		query("www.example A"), query("www.example A +do"), query("www.example AAAA"), query("alias.example A"),
		query("missing.example A"), query("a.sub.example A"), query("example SOA CH"), query("not.ours A"),
		query("example AXFR"), new(dns.Msg).SetIxfr("example.", 0, ".", "."),
		new(dns.Msg).SetNotify("example."),
	}
	form := func(request *dns.Msg, packet []byte) string {
		reply := unpack(t, packet)
		text := fmt.Sprint(reply.MsgHdr, reply.Question, reply.Answer, reply.Ns)
		if request.IsEdns0() != nil {
			text += fmt.Sprint(" EDNS ", reply.IsEdns0() != nil)
		}
		if signature := reply.IsTsig(); signature != nil {
			text += fmt.Sprint(" ", signature.Hdr.Name, signature.Algorithm, signature.Error, signature.MACSize)
		}
		return text
	}
	const transfers = "transfer {\nto *\n}\n"
	for _, c := range []struct{ plugins, options string }{
		{"", ""},
		{transfers, "direct"},
		{transfers + "cache\nminimal\nloadbalance\nlog", ""},
		{"transfer {\nto 127.0.0.2\n}\ncache\nrewrite edns0 nsid replace", ""}, // which adds a record after the signature
		{"dns64 {\nallow_ipv4\n}", ""},
		{transfers + "tsig elsewhere {\nsecret key. " + secret + "\n}", ""},
	} {
		s := start(t, ".:{PORT} {\nprometheus {METRICS}\n"+c.plugins+"\nauthority db example {\n"+c.options+"\n}\n}", zones)
		s.ask("www.example A") // for the cache
		for _, m := range requests {
			packet, err := signedWith("unknown.", m)
			check(t, err)
			want := form(m, bind.tcp().raw(packet))
			expectText(t, c.plugins+", by UDP", form(m, s.raw(packet)), want)
			expectText(t, c.plugins+", by TCP", form(m, s.tcp().raw(packet)), want)
		}
		s.expect("www.example A", "NOERROR aa | an www.example. 300 A 192.0.2.1")
		s.expectMetric(float64(2*len(requests)), "coredns_authority_tsig_failures_total", `error="BADKEY"`)
		s.awaitLog("TSIG with the key unknown. failed (BADKEY) in a query for www.example. A from 127.0.0.1", 1)
	}
}

func TestAKeyThatWeLackGetsNoOldQueryReferralOrRecursion(t *testing.T) {
	t.Parallel()
	if !isolate(t) {
		return
	}
	root := start(t, ".:53 {\nbind 127.0.0.2\nlog\nauthority db\n}", files{"db": head + "www.far A 192.0.2.9\n"})
	zones := files{"db": head + "www A 192.0.2.1\n", "hints": ". 60 NS ns.\nns. 60 A 127.0.0.2\n"}
	s := start(t, ".:{PORT} {\nauthority db example {\ninverse\ncompletion\nhints hints\nrecursion 127.0.0.1\n}\n}", zones)
	recursive := query("www.far A")
	recursive.RecursionDesired = true
	for _, m := range []*dns.Msg{inverseQuery(t, "A 192.0.2.1"), completionQuery("ww example A"), recursive} {
		for _, c := range []client{s.client, s.from("127.0.0.3")} { // the second gets referrals
			expectText(t, m.String(), signedExchange(t, c.raw, "key.", secret, m), "NOTAUTH BADKEY")
		}
	}
	unsigned := query("unsigned.far A")
	unsigned.RecursionDesired = true
	expectRcode(t, s.exchange(unsigned), dns.RcodeNameError)
	root.awaitLog("unsigned.far.", 1)
	lacks(t, root.log(), "www.far.")
}

func TestAKeyThatWeLackIsRefusedOnEachTransport(t *testing.T) {
	t.Parallel()
	zones := files{"db": head}
	config := withCertificate(t, zones)
	for _, scheme := range []string{"tls", "quic", "https"} {
		s := start(t, scheme+"://example:{PORT} {\ntls cert key\nauthority db\n}", zones)
		send := connectBy(t, scheme, s.address, config)
		expectText(t, scheme, signedExchange(t, send, "key.", secret, query("example SOA +edns")), "NOTAUTH BADKEY")
	}
}

func TestASignatureIsLeftToThePluginThatAnswers(t *testing.T) {
	t.Parallel()
	corefile := ".:{PORT} {\nprometheus {METRICS}\ncache\nhosts db {\n192.0.2.2 before.example\nfallthrough\n}\n" +
		"authority db example {\nfallthrough\n}\nfile beyond example other\n}"
	s := start(t, corefile, files{"db": head + "www A 192.0.2.1\n", "beyond": head + "after A 192.0.2.3\nalias CNAME www.example.\n"})
	for _, name := range []string{"before.example", "after.example", "after.other", "alias.other"} {
		expectText(t, name, signedExchange(t, s.raw, "key.", secret, query(name+" A")), "NOERROR unsigned")
	}
	s.expectMetric(-1, "coredns_authority_tsig_failures_total")
}

func TestANotifyCountsThoughWeLackItsKey(t *testing.T) {
	t.Parallel()
	primary := preparePrimary(t, head).run()
	s := start(t, forwarderCorefile("", primary.address), nil)
	s.await("example SOA", "NOERROR aa")
	primary.stop(syscall.SIGTERM)
	primary.write("db", withSerial(2)+"a A 192.0.2.1\n")
	primary.run()
	notify := new(dns.Msg).SetNotify("example.")
	expectText(t, "a stranger's", signedExchange(t, s.from("127.0.0.2").raw, "key.", secret, notify), "NOTAUTH BADKEY")
	expectText(t, "the primary's", signedExchange(t, s.raw, "key.", secret, notify), "NOERROR unsigned")
	s.await("a.example A", "192.0.2.1")
}

func TestAnUpdateThatIsNotForwardedNeedsAKnownKey(t *testing.T) {
	t.Parallel()
	s := start(t, forwarderCorefile("", loopback(testkit.Port(t))), nil)
	m := testkit.Update("sub.example", "add a 60 TXT x")
	expectText(t, "no zone of ours", signedExchange(t, s.raw, "key.", secret, m), "NOTAUTH BADKEY")
}

func TestASignatureOutsideTheZonesOfTsigIsAnswered(t *testing.T) {
	t.Parallel()
	corefile := strings.Replace(blockWith("cache", ""), "tsig {", "tsig elsewhere {", 1)
	s := start(t, corefile, files{"db": head + "@ MX 1 many\n" + lines(27, "many A 10.0.%")})
	s.ask("example SOA")
	expectText(t, "right", signedExchange(t, s.raw, "key.", secret, query("example SOA")), "NOERROR signed")
	expectText(t, "wrong", signedExchange(t, s.raw, "key.", otherSecret, query("example SOA")), "NOTAUTH BADSIG")
	packet, err := signedWith("key.", query("example MX")) // whose addresses fit only without the signature
	check(t, err)
	expectNames(t, unpack(t, s.raw(packet)), "example.")
}
