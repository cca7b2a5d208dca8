package test

import (
	"encoding/json"
	"net"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

const isolatedVariable = "AUTHORITY_TEST_ISOLATED"

// isolate runs the calling test again in a new network namespace, which has no
// way out, and reports whether this is that run. There, the addresses are its own.
func isolate(t *testing.T, addresses ...string) bool {
	ip := tool(t, "ip")
	if os.Getenv(isolatedVariable) == "" {
		needNamespaces(t)
		output := mustRun(t, ".", "env", isolatedVariable+"=1", tool(t, "unshare"), "--net", os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
		contains(t, output, "--- PASS: "+t.Name())
		t.Log(output)
		return false
	}
	interfaces, err := net.Interfaces()
	check(t, err)
	if i := slices.IndexFunc(interfaces, func(i net.Interface) bool { return i.Flags&net.FlagUp != 0 }); i >= 0 {
		t.Fatalf("this is no new namespace, as %s is up", interfaces[i].Name)
	}
	mustRun(t, ".", ip, "link", "set", "lo", "up")
	for _, address := range addresses {
		mustRun(t, ".", ip, "address", "add", address, "dev", "lo")
	}
	return true
}

// sbelt is that of RFC 1034 6.3.
const sbelt = "$TTL 3600\n. NS SRI-NIC.ARPA.\n NS A.ISI.EDU.\nSRI-NIC.ARPA. A 26.0.0.73\n A 10.0.0.51\nA.ISI.EDU. A 26.3.0.103\n"

func atPort53(t *testing.T, address string) client { return clientOf(t, 53).at(address) }

// startInternet runs the servers of RFC 1034 section 6, and one on IPv6. C.ISI.EDU also resolves.
func startInternet(t *testing.T, zones files) {
	zones["isi"] += "six NS ns.six\nns.six AAAA 2001:db8::53\nback CNAME www.example.\n" + lines(100, "big A 10.9.%")
	zones["six"], zones["sbelt"] = head+"www A 192.0.2.6\n", sbelt
	start(t, `.:53 {
		bind 26.3.0.103
		authority root .
		authority isi ISI.EDU
	}
	ISI.EDU:53 {
		bind 10.1.0.52 128.9.0.32
		authority isi ISI.EDU
	}
	six.ISI.EDU:53 sub.example:53 {
		bind 2001:db8::53
		authority six
	}`, zones)
	dir := zones.Write(t, t.TempDir())
	for addresses, served := range map[string]map[string]string{"26.0.0.73 10.0.0.51": {"root": ".", "edu": "EDU."}, "10.2.0.27 128.9.0.33": {"isi": "ISI.EDU."}} {
		nsd, own := peer{command: peers["nsd"].command, config: nsdServer}, files{}
		for address := range strings.FieldsSeq(addresses) {
			nsd.config += "  ip-address: " + address + "\n"
		}
		for name, origin := range served {
			own[name] = mustRun(t, dir, authqPath, "check", name, origin, "--print") // NSD has another default for missing TTLs
			nsd.config += "zone:\n  name: " + origin + "\n  zonefile: " + name + "\n"
		}
		nsd.launch(t, "", 53, 0, own)
		for _, origin := range served {
			atPort53(t, strings.Fields(addresses)[0]).await(origin+" SOA", "NOERROR aa")
		}
	}
	start(t, ".:53 {\nbind 10.0.0.52\nauthority root .\nauthority edu EDU {\nhints sbelt\nrecursion 10.0.0.52\n}\n}", zones)
}

// expectAged allows each TTL to be some seconds below its full value, and takes names without case, as NSD folds them.
func expectAged(t *testing.T, m *dns.Msg, want string) {
	t.Helper()
	for _, rr := range slices.Concat(m.Answer, m.Ns, m.Extra) {
		for _, full := range []uint32{300, 10800, 86400, 172800} {
			if ttl := &rr.Header().Ttl; *ttl < full && *ttl > full-60 {
				*ttl = full
			}
		}
	}
	fold := func(text string) []string {
		return slices.Sorted(slices.Values(regexp.MustCompile(`\s*[|\n]\s*`).Split(strings.ToLower(text), -1)))
	}
	if got := testkit.Summary(m); !slices.Equal(fold(got), fold(want)) {
		t.Errorf("the reply to %v is\n%s\nwant\n%s", m.Question, got, want)
	}
}

func TestTheInternetOfRFC1034(t *testing.T) {
	t.Parallel()
	zones := rfc1034Zones(t)
	tool(t, "nsd")
	if !isolate(t, "26.0.0.73", "10.0.0.51", "26.3.0.103", "10.0.0.52", "10.2.0.27", "128.9.0.33", "10.1.0.52", "128.9.0.32", "2001:db8::53") {
		return
	}
	startInternet(t, zones)
	t.Run("6.3", testResolutionExamples)
	t.Run("6.2", testCachedExamples)
	t.Run("authq", testAuthqResolve)
	t.Run("local zones", testLocalZonesWin)
	t.Run("other clients", testOtherClientsGetNothing)
}

func startResolver(t *testing.T) *server {
	return start(t, ".:{PORT} {\nprometheus {METRICS}\nauthority {\nhints sbelt\nrecursion 127.0.0.1 ::1\n}\n}", files{"sbelt": sbelt})
}

func testResolutionExamples(t *testing.T) {
	s := startResolver(t)
	expectAged(t, s.ask("ISI.EDU MX +rd"), `NOERROR ra | an ISI.EDU. 172800 MX 10 VENERA.ISI.EDU. | an ISI.EDU. 172800 MX 20 VAXA.ISI.EDU.
		ad VAXA.ISI.EDU. 172800 A 10.2.0.27 | ad VAXA.ISI.EDU. 172800 A 128.9.0.33 | ad VENERA.ISI.EDU. 172800 A 10.1.0.52 | ad VENERA.ISI.EDU. 172800 A 128.9.0.32`)
	expectAged(t, s.ask("65.0.6.26.IN-ADDR.ARPA PTR +rd"), "NOERROR ra | an 65.0.6.26.IN-ADDR.ARPA. 86400 PTR ACC.ARPA.")
	expectAged(t, s.ask("poneria.ISI.EDU A +rd"), "NOERROR ra | an poneria.ISI.EDU. 172800 A 128.9.0.107")
	s.expectMetric(3, "coredns_authority_queries_total", `"recursive"`)

	expectAged(t, s.at("::1").ask("www.six.ISI.EDU A +rd +do"), "NOERROR ra | an www.six.ISI.EDU. 300 A 192.0.2.6")
	if m := s.tcp().ask("big.ISI.EDU A +rd"); len(m.Answer) != 100 || !s.ask("big.ISI.EDU A +rd").Truncated {
		t.Errorf("a large set came as %d records", len(m.Answer))
	}
	// MIT's servers have addresses, but are not in this world.
	failed := s.ask("XX.LCS.MIT.EDU A +rd +edns")
	expect(t, failed, "SERVFAIL ra")
	contains(t, strings.ToLower(failed.String()), "ede: 22", "no name server of mit.edu. answered", "network is unreachable")
}

func testCachedExamples(t *testing.T) {
	const addresses = " | an SRI-NIC.ARPA. 86400 A 26.0.0.73 | an SRI-NIC.ARPA. 86400 A 10.0.0.51"
	one, other := startResolver(t), startResolver(t)
	contains(t, one.says("SRI-NIC.ARPA A"), "NOERROR ra\nns . 3600 NS")
	// RFC 882: the closest servers in the cache take the place of the root's.
	other.ask("ISI.EDU MX +rd")
	expectAged(t, other.ask("unknown.ISI.EDU A"), `NOERROR ra | ns ISI.EDU. 172800 NS A.ISI.EDU. | ns ISI.EDU. 172800 NS VAXA.ISI.EDU. | ns ISI.EDU. 172800 NS VENERA.ISI.EDU.
		ad A.ISI.EDU. 172800 A 26.3.0.103 | ad VAXA.ISI.EDU. 172800 A 10.2.0.27 | ad VAXA.ISI.EDU. 172800 A 128.9.0.33 | ad VENERA.ISI.EDU. 172800 A 10.1.0.52 | ad VENERA.ISI.EDU. 172800 A 128.9.0.32`)
	contains(t, other.says("ISI.EDU DS"), "NS SRI-NIC.ARPA.")
	contains(t, other.says("VAXA.ISI.EDU A"), "NOERROR ra\nns ") // additional data is no answer
	contains(t, other.from("127.0.0.2").says("unknown.ISI.EDU A"), "NOERROR\nns . 3600 NS")
	one.ask("SRI-NIC.ARPA A +rd")
	one.await("SRI-NIC.ARPA A", " 86399 A")
	expectAged(t, one.ask("SRI-NIC.ARPA A"), "NOERROR ra"+addresses)
	expectAged(t, one.ask("SRI-NIC.ARPA ANY"), "NOERROR ra"+addresses)
	other.ask("SRI-NIC.ARPA HINFO +rd")
	expectAged(t, other.ask("SRI-NIC.ARPA ANY"), `NOERROR ra | an SRI-NIC.ARPA. 86400 HINFO "DEC-2060" "TOPS20"`)
	one.ask("SIR-NIC.ARPA A +rd")
	expectAged(t, one.ask("SIR-NIC.ARPA MX"), "NXDOMAIN ra | ns . 10800 SOA SRI-NIC.ARPA. HOSTMASTER.SRI-NIC.ARPA. 870611 1800 300 604800 86400")

	// 6.2.7: C.ISI.EDU refers, until it has its own address in its cache.
	cISI := atPort53(t, "10.0.0.52").from("10.0.0.52")
	contains(t, cISI.says("USC-ISIC.ARPA A"), "ns ISI.EDU. 172800 NS VAXA.ISI.EDU.")
	cISI.ask("C.ISI.EDU A +rd")
	expectAged(t, cISI.ask("USC-ISIC.ARPA A"), "NOERROR aa ra | an USC-ISIC.ARPA. 86400 CNAME C.ISI.EDU. | an C.ISI.EDU. 86400 A 10.0.0.52")
}

func testAuthqResolve(t *testing.T) {
	dir := files{"sbelt": sbelt, "nic": "$TTL 1\n. NS SRI-NIC.ARPA.\nSRI-NIC.ARPA. A 26.0.0.73", "bad": ". NS"}.Write(t, t.TempDir())
	resolve := func(args ...string) result {
		r := runIn(t, dir, append([]string{authqPath, "resolve"}, args...)...).spaced()
		r.stdout = strings.ToLower(r.stdout)
		return r
	}
	resolve("poneria.ISI.EDU", "--hints", "sbelt").expect(t, 0, "poneria.isi.edu. 172800 in a 128.9.0.107\n")
	resolve("26.6.0.65", "--hints", "sbelt").expect(t, 0, "65.0.6.26.in-addr.arpa. 86400 in ptr acc.arpa.\n")
	contains(t, resolve("ISI.EDU", "MX", "--hints", "nic", "--trace").stdout,
		"; isi.edu. in mx, to the servers of .\n;   considered sri-nic.arpa. 26.0.0.73\n;   asked sri-nic.arpa. 26.0.0.73 over udp\n",
		"ms: a referral to isi.edu.\n", "to the servers of isi.edu.", "a.isi.edu. 26.3.0.103", "vaxa.isi.edu. 128.9.0.33", "ms: an answer\n", "\nisi.edu. 172800 in mx 10 venera.isi.edu.\n")
	failed := resolve("MIT.EDU", "--hints", "nic", "--trace", "--json")
	if contains(t, failed.stdout, `"status": "servfail"`, `"said": "unreachable`); failed.code != 3 || !json.Valid([]byte(failed.stdout)) {
		t.Errorf("got %v", failed)
	}
	if missing := resolve("SIR-NIC.ARPA", "--hints", "sbelt", "--tcp"); missing.code != 1 {
		t.Errorf("got %v", missing)
	}
	resolve("ISI.EDU").expect(t, 2, "", "none are built in")
	resolve("ISI.EDU", "--hints", "bad").expect(t, 2, "", "bad:1: the NS record has no data")
}

func testLocalZonesWin(t *testing.T) {
	s := start(t, ".:{PORT} {\nauthority db example {\nhints sbelt\nrecursion 127.0.0.1\ndirect\n}\nauthority own C.ISI.EDU\n}", files{
		"sbelt": sbelt, "own": head + "@ A 192.0.2.3\n",
		"db": head + "www A 192.0.2.1\nout CNAME back.ISI.EDU.\nsub NS ns.sub\nns.sub AAAA 2001:db8::53\n",
	})
	expectAged(t, s.ask("www.example A +rd"), "NOERROR aa ra | an www.example. 300 A 192.0.2.1")
	expectAged(t, s.ask("www.sub.example A +rd"), "NOERROR ra | an www.sub.example. 300 A 192.0.2.6")
	for range 2 { // the second time from the cache
		expectAged(t, s.ask("USC-ISIC.ARPA A +rd"), "NOERROR ra | an USC-ISIC.ARPA. 86400 CNAME C.ISI.EDU. | an C.ISI.EDU. 300 A 192.0.2.3")
		expectAged(t, s.ask("out.example A +rd"), `NOERROR aa ra | an out.example. 300 CNAME back.ISI.EDU.
			an back.ISI.EDU. 172800 CNAME www.example. | an www.example. 300 A 192.0.2.1`)
	}
	s.from("127.0.0.2").expect("out.example A +rd", "NOERROR aa | an out.example. 300 CNAME back.ISI.EDU.")
	s.from("127.0.0.2").expect("www.sub.example A +rd", "NOERROR | ns sub.example. 300 NS ns.sub.example. | ad ns.sub.example. 300 AAAA 2001:db8::53")
}

func testOtherClientsGetNothing(t *testing.T) {
	s := start(t, ".:{PORT} {\ncache\nauthority {\nhints sbelt\nrecursion 127.0.0.1\n}\n}\nexample:{PORT} {\ncache\nauthority db {\nupstream\n}\n}",
		files{"sbelt": sbelt, "db": head + "out CNAME poneria.ISI.EDU.\n"})
	for _, question := range []string{"poneria.ISI.EDU A +rd", "poneria.ISI.EDU A", "out.example A +rd"} {
		s.ask(question)
		if got := s.from("127.0.0.2").says(question); strings.Contains(got, "128.9.0.107") || strings.Contains(got, " ra") {
			t.Errorf("another client got, for %s:\n%s", question, got)
		}
	}
	contains(t, s.says("poneria.ISI.EDU A"), "NOERROR ra", "128.9.0.107")
	contains(t, s.says("out.example A +rd"), "128.9.0.107")

	// A resolution is shared, but a chain that comes back to a blocked zone ends there.
	s = start(t, ".:{PORT} {\nacl example {\nblock net 127.0.0.2\n}\nauthority db example {\nhints sbelt\nrecursion 127.0.0.0/8\n}\n}",
		files{"sbelt": sbelt, "db": head + "www A 192.0.2.1\n"})
	for range 2 {
		expectAged(t, s.from("127.0.0.2").ask("back.ISI.EDU A +rd"), "NOERROR ra | an back.ISI.EDU. 172800 CNAME www.example.")
		contains(t, s.says("back.ISI.EDU A +rd"), "192.0.2.1")
	}
}
