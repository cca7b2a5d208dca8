package test

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/tsig"
	"github.com/authority/authority/internal/wire"
)

const otherSecret = "YW5vdGhlci1zZWNyZXQtZm9yLXRlc3RzLWFsb25lLTAxMjM0"

// signedExchange sends m under a key, and gives the reply's code and what became of its signature.
func signedExchange(t *testing.T, send func([]byte) []byte, key, secret string, m *dns.Msg) string {
	t.Helper()
	m = m.Copy()
	m.Id = 0 // for QUIC
	packet, mac, err := dns.TsigGenerate(m.SetTsig(key, dns.HmacSHA256, 300, time.Now().Unix()), secret, "", false)
	check(t, err)
	packet = send(packet)
	if packet == nil {
		return "closed"
	}
	reply := unpack(t, packet)
	code := dns.RcodeToString[reply.Rcode]
	switch signature := reply.IsTsig(); {
	case signature == nil:
		return code + " unsigned"
	case signature.Error != 0:
		return code + " " + dns.RcodeToString[int(signature.Error)]
	case dns.TsigVerify(packet, secret, mac, false) != nil:
		return code + " wrongly signed"
	}
	return code + " signed"
}

func expectText(t *testing.T, what, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %s, want %s", what, got, want)
	}
}

func TestASecretCountsOnlyInItsOwnBlock(t *testing.T) {
	t.Parallel()
	for _, scheme := range []string{"dns", "tls"} {
		zones, primary := files{"db": head}, preparePrimary(t, head)
		config := withCertificate(t, zones)
		block := func(zone, secrets, stanza string) string {
			return fmt.Sprintf("%s://%s:{PORT} {\ntls cert key\ntsig {\n%s\nrequire AXFR\nrequire_opcode NOTIFY\n}\ntransfer {\nto *\n}\n%s\n}\n", scheme, zone, secrets, stanza)
		}
		const updated = "authority db {\nstorage data\nupdate k * *\n}"
		s := start(t, block("one", "secret k. "+secret+"\nsecret only. "+secret, updated)+block("two", "secret k. "+otherSecret, updated)+
			block("three", "secret k. "+secret, "authority {\nprimary 127.0.0.9:"+strconv.Itoa(primary.port)+"\nkey k\n}"), zones)
		send := connectBy(t, scheme, s.address, config)
		for _, c := range []struct {
			m                 *dns.Msg
			key, secret, want string
		}{
			{testkit.Update("one", "add own 60 TXT x"), "k.", secret, "NOERROR signed"},
			{testkit.Update("two", "add own 60 TXT x"), "K.", otherSecret, "NOERROR signed"},
			{testkit.Update("one", "add crossed 60 TXT x"), "k.", otherSecret, "NOTAUTH BADSIG"},
			{testkit.Update("two", "add crossed 60 TXT x"), "k.", secret, "NOTAUTH BADSIG"},
			{query("one AXFR"), "k.", secret, "NOERROR signed"},
			{query("one AXFR"), "k.", otherSecret, "NOTAUTH BADSIG"},
			{query("two AXFR"), "only.", secret, "NOTAUTH BADKEY"},
			{new(dns.Msg).SetNotify("three."), "k.", secret, "NOERROR signed"},
			{new(dns.Msg).SetNotify("three."), "k.", otherSecret, "NOTAUTH BADSIG"},
		} {
			expectText(t, fmt.Sprint(scheme, c.m.Question, c.key), signedExchange(t, send, c.key, c.secret, c.m), c.want)
		}
		for _, zone := range []string{"one", "two"} {
			expectRcode(t, unpack(t, send(pack(t, query("own."+zone+" TXT")))), dns.RcodeSuccess)
			expectRcode(t, unpack(t, send(pack(t, query("crossed."+zone+" TXT")))), dns.RcodeNameError)
		}
	}
}

func TestASecretCountsOnlyInItsOwnView(t *testing.T) {
	t.Parallel()
	view := func(name, client, secret string) string {
		return "example:{PORT} {\nview " + name + " {\nexpr client_ip() == '" + client + "'\n}\ntsig {\nsecret k. " + secret +
			"\n}\nauthority db {\nstorage data\nupdate k * *\n}\n}\n"
	}
	s := start(t, view("in", "127.0.0.1", secret)+view("out", "127.0.0.2", otherSecret), files{"db": head})
	m := testkit.Update("example", "add a 60 TXT x")
	expectText(t, "in", signedExchange(t, s.raw, "k.", secret, m), "NOERROR signed")
	expectText(t, "in, crossed", signedExchange(t, s.raw, "k.", otherSecret, m), "NOTAUTH BADSIG")
	expectText(t, "out, crossed", signedExchange(t, s.from("127.0.0.2").raw, "k.", secret, m), "NOTAUTH BADSIG")
	s.from("127.0.0.2").expect("a.example TXT", "NXDOMAIN aa | "+denial("example."))
}

func TestAnotherBlocksSecretOpensNoAliasOrOldQuery(t *testing.T) {
	t.Parallel()
	block := func(zone, secret string) string {
		return zone + ":{PORT} {\ntsig {\nsecret k. " + secret + "\nrequire all\n}\nauthority " + zone + " {\ninverse\nupstream\n}\n}\n"
	}
	const plain = head + "host A 192.0.2.1\nto-two CNAME host.two.\nto-same CNAME host.same.\n"
	s := start(t, block("two", otherSecret)+block("one", secret)+block("same", secret), files{"one": plain, "two": plain, "same": plain})
	ask := func(m *dns.Msg) *dns.Msg {
		packet, err := signedWith("k.", m)
		check(t, err)
		return unpack(t, s.raw(packet))
	}
	expectNames(t, ask(query("to-same.one A")), "to-same.one.", "host.same.")
	if m := ask(query("to-two.one A")); len(m.Answer) != 1 {
		t.Errorf("the alias leads on into the other block:\n%v", m)
	}
	expectNames(t, ask(inverseQuery(t, "A 192.0.2.1")), "host.one.", "host.same.")
}

// This goes without miekg/dns, which cannot unpack such an address.
func TestAnInverseQueryOfClassCHMayBeSigned(t *testing.T) {
	t.Parallel()
	key, err := tsig.NewKey("key.", dns.HmacSHA256, secret)
	check(t, err)
	packet, session := key.Ask(pack(t, inverseQuery(t, "CH A ch.other. 1")))
	packet = start(t, blockWith("", "inverse"), files{"db": head + "@ CH SOA . . 1 1 1 1 1\n@ CH NS .\nold CH A ch.other. 1\n"}).raw(packet)
	expectNames(t, unpack(t, packet), "old.example.")
	reply, err := wire.Parse(packet)
	check(t, errors.Join(err, session.Verify(reply, packet)))
}

func TestSecretsOnTheTransportsThatCoreDNSReads(t *testing.T) {
	t.Parallel()
	zones := files{"db": head}
	config := withCertificate(t, zones)
	block := func(scheme, zone, secrets string) string {
		return scheme + "://" + zone + ":{PORT} {\ntls cert key\ntsig {\n" + secrets + "\nrequire all\n}\nauthority db\n}\n"
	}
	for _, scheme := range []string{"quic", "https", "https3", "grpc"} {
		clashing := block(scheme, "one", "secret k. "+secret) + block(scheme, "two", "secret x. "+secret+"\nsecret K "+otherSecret)
		contains(t, failToStart(t, clashing, zones), "Corefile:4 and Corefile:13 give the key k. different secrets", "rename one")
	}
	for _, scheme := range []string{"quic", "https"} {
		s := start(t, block(scheme, "one", "secret a. "+secret)+block(scheme, "two", "secret b. "+otherSecret), zones)
		send := connectBy(t, scheme, s.address, config)
		expectText(t, scheme, signedExchange(t, send, "a.", secret, query("one SOA +edns")), "NOERROR signed")
		expectText(t, scheme, signedExchange(t, send, "a.", otherSecret, query("one SOA")), "NOTAUTH BADSIG")
		expectText(t, scheme, signedExchange(t, send, "b.", otherSecret, query("one SOA")), "NOTAUTH BADKEY")
		s.awaitLog("TSIG with the key b. failed (BADKEY)", 1)
	}
}

func TestARemovedSecretStopsWorkingOnOpenConnections(t *testing.T) {
	t.Parallel()
	zones := files{"db": head}
	config := withCertificate(t, zones)
	for _, scheme := range []string{"dns", "tls", "quic", "https"} {
		corefile := func(secrets, stanza string) string {
			return scheme + "://example:{PORT} {\ntls cert key\ntimeouts {\nidle 2m\nread 2m\n}\ntsig {\nsecret kept. " + secret + "\n" + secrets + "\nrequire all\n}\n" + stanza + " db\n}"
		}
		for _, successor := range []string{"authority", "file"} {
			s := start(t, corefile("secret removed. "+secret+"\nsecret changed. "+secret, "authority"), zones)
			send := connectBy(t, scheme, s.address, config)
			expectText(t, scheme, signedExchange(t, send, "removed.", secret, query("example SOA")), "NOERROR signed")
			s.write("Corefile", corefile("secret changed. "+otherSecret, successor))
			s.reloadCorefile()
			for key, want := range map[string]string{"removed.": "NOTAUTH BADKEY", "changed.": "NOTAUTH BADSIG", "kept.": "NOERROR"} {
				if scheme == "dns" || scheme == "tls" {
					want = "closed"
				}
				if got := signedExchange(t, send, key, secret, query("example SOA")); !strings.HasPrefix(got, want) {
					t.Errorf("%s, %s, %s: got %s, want %s", scheme, successor, key, got, want)
				}
			}
		}
	}
}

// cutMAC signs with HMAC-SHA256 whatever the algorithm's name, and sends so many bytes of the MAC.
type cutMAC struct {
	secret string
	size   int
}

func (c cutMAC) Generate(signed []byte, _ *dns.TSIG) ([]byte, error) {
	key, err := base64.StdEncoding.DecodeString(c.secret)
	mac := hmac.New(sha256.New, key)
	mac.Write(signed)
	return append(mac.Sum(nil), 0)[:c.size], err
}

func (cutMAC) Verify([]byte, *dns.TSIG) error { return dns.ErrSig }

func TestAFailedSignatureGetsTheReplyThatBINDGives(t *testing.T) {
	t.Parallel()
	port := testkit.Port(t)
	bind := clientOf(t, port)
	peers["bind"].launch(t, "type primary;", port, testkit.Port(t), files{"db": head})
	bind.await("example SOA", "NOERROR aa")
	s := start(t, updatedCorefile("", ""), files{"db": head})
	cases := []struct {
		key, algorithm string
		signer         cutMAC
		skew           int64
		code, cause    string
	}{
		{"key.", dns.HmacSHA256, cutMAC{otherSecret, 32}, 0, "BADSIG", "the client has another secret"},
		{"key.", dns.HmacSHA256, cutMAC{otherSecret, 32}, 1000, "BADSIG", "the client has another secret"},
		{`un\027known.`, dns.HmacSHA256, cutMAC{secret, 32}, 0, "BADKEY", "the tsig plugin of this server block has no secret of that name"},
		{"key.", "hmac-foo.", cutMAC{secret, 32}, 0, "BADKEY", "its algorithm hmac-foo. is unknown"},
		{"key.", dns.HmacSHA256, cutMAC{secret, 32}, -1000, "BADTIME", "the client's clock is 100"},
		{"key.", dns.HmacSHA256, cutMAC{secret, 16}, 0, "BADTRUNC", "its MAC is cut to 16 of 32 bytes"},
		{"key.", dns.HmacSHA256, cutMAC{secret, 0}, 0, "BADSIG", "the client has another secret"},
		{"key.", dns.HmacSHA256, cutMAC{secret, 15}, 0, "FORMERR", "its MAC has 15 bytes"},
		{"key.", dns.HmacSHA256, cutMAC{secret, 33}, 0, "FORMERR", "its MAC has 33 bytes"},
	}
	for _, c := range cases {
		sent := time.Now().Unix() + c.skew
		packet, _, err := dns.TsigGenerateWithProvider(query("example SOA").SetTsig(c.key, c.algorithm, 200, sent), c.signer, "", false)
		check(t, err)
		form := func(reply *dns.Msg) string {
			signature := reply.IsTsig()
			if signature == nil {
				return testkit.Summary(reply)
			}
			isNow := func(at uint64) bool { return time.Since(time.Unix(int64(at), 0)).Abs() < time.Minute }
			other, _ := strconv.ParseUint(signature.OtherData, 16, 64) // zero if there is none
			return fmt.Sprintf("%s %v, key %s %s, error %d, MAC of %d, fudge %d, time is now %v or the request's %v, other time is now %v",
				testkit.Summary(reply), reply.Question, signature.Hdr.Name, signature.Algorithm, signature.Error, signature.MACSize, signature.Fudge,
				isNow(signature.TimeSigned), c.skew != 0 && int64(signature.TimeSigned) == sent, isNow(other))
		}
		expectText(t, fmt.Sprint(c), form(unpack(t, s.raw(packet))), form(unpack(t, bind.raw(packet))))
		s.awaitLog(fmt.Sprintf("TSIG with the key %s failed (%s) in a query for example. SOA from 127.0.0.1: %s", c.key, c.code, c.cause), 1)
	}
	for code, count := range map[string]float64{"BADSIG": 3, "BADKEY": 2, "BADTIME": 1, "BADTRUNC": 1, "FORMERR": 2} {
		s.expectMetric(count, "coredns_authority_tsig_failures_total", `error="`+code+`"`)
	}
	for range 100 {
		signedExchange(t, s.raw, "key.", otherSecret, query("example SOA"))
	}
	s.expectMetric(103, "coredns_authority_tsig_failures_total", `error="BADSIG"`)
	if logged := strings.Count(s.log(), "TSIG with the key"); logged > 30 {
		t.Errorf("109 failures gave %d lines", logged)
	}
}

func TestNsupdateIsToldTheTruthAndMayUseMD5(t *testing.T) {
	t.Parallel()
	if !isolate(t) {
		return
	}
	s := start(t, updatedCorefile("", ""), files{"db": head})
	s.write("script", fmt.Sprintf("server 127.0.0.1 %d\nzone example.\nupdate add a.example. 60 TXT x\nsend\n", s.port))
	nsupdate := func(key string, options ...string) result {
		return runIn(t, s.dir, slices.Concat([]string{tool(t, "nsupdate"), "-y", key}, options, []string{"script"})...)
	}
	wrong := nsupdate("hmac-sha256:key.:" + otherSecret)
	if contains(t, wrong.stdout+wrong.stderr, "NOTAUTH(BADSIG)"); strings.Contains(wrong.stderr, "clocks") {
		t.Errorf("nsupdate blames the clocks: %+v", wrong)
	}
	s.awaitLog("TSIG with the key key. failed (BADSIG) in an update of example. from 127.0.0.1", 1)
	for _, options := range [][]string{nil, {"-v"}} {
		if got := nsupdate("key.:"+secret, options...); got.code != 0 || got.stderr != "" {
			t.Errorf("with its default algorithm, nsupdate gives %+v", got)
		}
	}
	s.expect("a.example TXT", `NOERROR aa | an a.example. 60 TXT "x"`)
	if out := s.dig("-y", "hmac-md5:key.:"+secret, "example", "AXFR"); !strings.Contains(out, "XFR size") || strings.Contains(out, "verify") {
		t.Errorf("dig says:\n%s", out)
	}
	s.expectLogCount("The key key. is used with hmac-md5, which is weak", 1)
	secondary := prepareSecondary(t, "primary "+s.address+"\nkey key hmac-md5").run()
	secondary.await("a.example TXT", `"x"`)
	secondary.expectLog("The key key. is used with hmac-md5")
}

func TestASignedReplyKeepsToTheClientsSize(t *testing.T) {
	t.Parallel()
	zones := files{"db": head + lines(20, "a-long-name-that-must-be-compressed A 10.0.%"), "hosts": lines(100, "10.0.% many.example")}
	s := start(t, blockWith("hosts hosts {\nfallthrough\n}", ""), zones)
	for question, want := range map[string]int{"a-long-name-that-must-be-compressed.example A": 20, "many.example A": 0} {
		packet, mac, err := dns.TsigGenerate(query(question).SetTsig("key.", dns.HmacSHA256, 300, time.Now().Unix()), secret, "", false)
		check(t, err)
		packet = s.raw(packet)
		if m := unpack(t, packet); len(packet) > dns.MinMsgSize || len(m.Answer) != want || m.Truncated != (want == 0) {
			t.Errorf("%s gives %d bytes: %s", question, len(packet), hex.EncodeToString(packet))
		}
		check(t, dns.TsigVerify(packet, secret, mac, false))
	}
}

func TestASignatureStaysLastBehindLoadbalance(t *testing.T) {
	t.Parallel()
	s := start(t, blockWith("loadbalance", ""), files{"db": head + "@ MX 1 mx\nmx A 192.0.2.1\nmx A 192.0.2.2\n"})
	expectText(t, "MX", signedExchange(t, s.raw, "key.", secret, query("example MX")), "NOERROR signed")
}

func TestLogSeesThatASignedReplyWasCut(t *testing.T) {
	t.Parallel()
	s := start(t, blockWith("log\ncache", "storage data\nsign"), files{"db": head + lines(40, "many A 10.0.%")})
	s.ask("many.example A +do") // which the cache keeps whole
	small := query("many.example A").SetEdns0(dns.MinMsgSize, true)
	if !unpack(t, s.raw(pack(t, small))).Truncated {
		t.Fatal("the reply is not cut")
	}
	s.awaitLog("qr,aa,tc", 1)
}

func TestTheLogTellsOfMistakesWithKeys(t *testing.T) {
	t.Parallel()
	block := func(zone, plugins string) string {
		return zone + ":{PORT} {\n" + plugins + "\ntransfer {\nto *\n}\nauthority db\n}\n"
	}
	viewed := "view inside {\nexpr true\n}\n" + tsigBlock
	s := start(t, block("example", viewed)+block("second", tsigBlock)+block("open", "")+
		block("pasted", "tsig {\nsecret cut. YWFhYQ\n}")+block("bare", "tsig {\nrequire AXFR\n}"), files{"db": head})
	s.expectLog("the secret of cut. is not base64", "tsig has no secret here")

	expectText(t, "no tsig plugin", signedExchange(t, s.tcp().raw, "key.", secret, query("open AXFR")), "NOTAUTH BADKEY")
	secondary := prepareSecondary(t, "primary "+s.address+"\nkey key")
	secondary.write("Corefile", strings.Replace(testkit.ReadFile(t, secondary.path("Corefile")), secret, otherSecret, 1))
	secondary.run().awaitLog("NOTAUTH (BADSIG), so it has another secret", 1)
	s.awaitLog("the request came to the view inside", 1)
	s.awaitLog("failed (BADKEY) in a query for open. AXFR", 1)

	for _, zone := range []string{"example", "second"} {
		s.dig("-y", "hmac-md5:key.:"+secret, zone, "SOA")
	}
	s.awaitLog("The key key. is used with hmac-md5", 2)

	empty := query("second SOA")
	empty.Extra = []dns.RR{&dns.RFC3597{Hdr: dns.RR_Header{Name: "key.", Rrtype: dns.TypeTSIG, Class: dns.ClassANY}}}
	expectRcode(t, unpack(t, s.raw(pack(t, empty))), dns.RcodeFormatError)
}
