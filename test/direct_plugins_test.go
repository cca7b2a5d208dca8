package test

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

// These tests are about the plugins that direct shares a block with.

func randomACL(rng *rand.Rand) string {
	var text strings.Builder
	for range 1 + rng.IntN(3) {
		fmt.Fprintf(&text, "acl %s {\n", testkit.Pick(rng, "", testkit.RandomName(rng, "top.", 2), testkit.RandomName(rng, "TOP.", 1)))
		for range 1 + rng.IntN(2) {
			fmt.Fprintln(&text, testkit.Pick(rng, "allow", "block", "filter"), testkit.Pick(rng, "type A", "type AAAA MX", "type *"),
				testkit.Pick(rng, "net 127.0.0.1", "net 127.0.0.2/31", "net 127.0.0.3"))
		}
		text.WriteString("}\n")
	}
	return text.String()
}

func TestDirectEqualsTheChainBesideEachPluginThatItAllows(t *testing.T) {
	t.Parallel()
	const seeds = 30
	// The first of three blocks has direct. The last has a plugin that makes each name of a reply be put to acl as a real query.
	const probed = "hosts /dev/null unused.invalid\n"
	var corefile strings.Builder
	zones := files{}
	for seed := range seeds {
		rng := rand.New(rand.NewPCG(uint64(seed), 0))
		zones[fmt.Sprint(seed)] = strings.Join(testkit.RandomZone(rng, "top.", "top."), "\n")
		plugins := "prometheus {METRICS}\nerrors\n" + randomACL(rng) + []string{"", "loadbalance\n", "loop\n"}[seed%3]
		cache := []string{"", "cache {\ndisable success\ndisable denial\n}\n"}[seed%2] // what takes the chain keeps its TTL
		for i, own := range []struct{ option, plugin string }{{"direct\n", cache}, {"", ""}, {"", probed}} {
			fmt.Fprintf(&corefile, "top:{PORT} {\nbind %s\n%s%sauthority %d {\n%s}\n}\n", aloneAt(3*seed+i), plugins, own.plugin, seed, own.option)
		}
	}
	s, refused := start(t, corefile.String(), zones), 0
	for seed := 0; seed < seeds && !t.Failed(); seed++ {
		rng := rand.New(rand.NewPCG(uint64(seed), 1))
		for range 150 {
			question := testkit.RandomName(rng, "top.", 3) + " " + testkit.RandomType(rng) + testkit.Pick(rng, "", " +rd", " +do")
			c := testkit.Pick(rng, s.client, s.client, s.tcp())
			source := testkit.Pick(rng, "127.0.0.1", "127.0.0.2", "127.0.0.3")
			replyOf := func(block int) *dns.Msg {
				return testkit.Sorted(c.at(aloneAt(3*seed + block)).from(source).ask(question))
			}
			want := replyOf(2)
			sameReply(t, replyOf(0), want)
			sameReply(t, replyOf(1), want)
			if want.Rcode == dns.RcodeRefused {
				refused++
			}
		}
	}
	if direct := s.metric("coredns_authority_direct_queries_total"); direct < seeds*75 || refused < 50 {
		t.Errorf("only %v queries took the direct way, and %d were refused", direct, refused)
	}
}

func TestDirectFollowsAChangeOfACLAtOnce(t *testing.T) {
	t.Parallel()
	corefile := func(action string) string {
		return "example:{PORT} {\ncache\nacl {\n" + action + " net 127.0.0.2\n}\nauthority db {\ndirect\n}\n}"
	}
	s := start(t, corefile("allow"), files{"db": head + "a A 192.0.2.1\n"})
	contains(t, s.from("127.0.0.2").says("a.example A"), "192.0.2.1")
	s.write("Corefile", corefile("block"))
	s.reloadCorefile()
	s.from("127.0.0.2").expect("a.example A", "REFUSED")
	contains(t, s.says("a.example A"), "192.0.2.1")
}

func TestDirectShufflesAsLoadbalanceDoes(t *testing.T) {
	t.Parallel()
	var corefile string
	for zone, plugin := range map[string]string{"plain": "", "mixed": "loadbalance", "near": "loadbalance {\nprefer 10.0.0.2/32\n}"} {
		corefile += zone + ":{PORT} {\nprometheus {METRICS}\n" + plugin + "\nauthority db {\ndirect\n}\n}\n"
	}
	s := start(t, corefile, files{"db": head + lines(3, "a A 10.0.%\na AAAA ::#\na MX # a\na TXT #")})
	firsts := func(question string) int {
		seen := map[string]bool{}
		for range 100 {
			seen[s.ask(question).Answer[0].String()] = true
		}
		return len(seen)
	}
	for question, want := range map[string]int{"a.mixed A": 3, "a.mixed AAAA": 3, "a.mixed MX": 3, "a.mixed TXT": 1, "a.plain A": 1, "a.near A": 1} {
		if got := firsts(question); got != want {
			t.Errorf("%d records came first for %s, want %d", got, question, want)
		}
	}
	contains(t, s.ask("a.near A").Answer[0].String(), "10.0.0.2")
	s.expectMetric(500, "coredns_authority_direct_queries_total")
	s.awaitLog(`direct has no effect beside "weighted" or "prefer"`, 1)
}

func TestDirectCountsInCoreDNSsOwnMetrics(t *testing.T) {
	t.Parallel()
	// In the chain, CoreDNS names the plugin that follows prometheus, and not the one that has answered.
	differing := regexp.MustCompile(`(server|plugin)="[^"]*"`)
	var counted [2][]string
	for i, option := range []string{"direct", ""} {
		s := start(t, "example:{PORT} other:{PORT} {\nprometheus {METRICS}\nacl {\nblock type SRV\n}\nauthority db {\n"+option+"\n}\n}",
			files{"db": head + "a A 192.0.2.1\n"})
		for _, c := range []client{s.client, s.tcp(), s.at("::1")} {
			for _, question := range []string{"a.example A", "A.other MX +do", "b.example TXT", "a.example MB", "a.example ANY", "a.other SRV"} {
				c.ask(question)
			}
		}
		s.expectMetric(18, "coredns_dns_responses_total", "server=\"dns://")
		if option != "" {
			s.expectMetric(15, "coredns_authority_direct_queries_total")
		}
		_, body := httpGet(t, "http://"+s.metrics+"/metrics")
		for line := range strings.Lines(body) {
			name, _, _ := strings.Cut(line, "{")
			isCount := strings.HasSuffix(name, "_total") || strings.HasSuffix(name, "_count") || name == "coredns_dns_request_size_bytes_sum"
			if isCount && (strings.HasPrefix(name, "coredns_dns_") || strings.HasPrefix(name, "coredns_acl_")) && !strings.Contains(line, `server=""`) {
				counted[i] = append(counted[i], differing.ReplaceAllString(line, ""))
			}
		}
		slices.Sort(counted[i])
	}
	if len(counted[1]) < 30 || !slices.Equal(counted[0], counted[1]) {
		t.Errorf("direct counts\n%s\nand the chain\n%s", counted[0], counted[1])
	}
}

func TestDirectLabelsTheZonesOfADirectoryAsTheChainDoes(t *testing.T) {
	t.Parallel()
	s := start(t, ".:{PORT} {\nprometheus {METRICS}\nauthority {\ndirectory zones\nreload 50ms\ndirect\n}\n}", files{"zones/db.a": head})
	s.write("zones/db.b.a", head)
	s.await("b.a SOA +nsid", "NOERROR aa") // by the chain
	for zone, name := range map[string]string{"a.": "x.A", "b.a.": "x.b.a"} {
		eventually(t, "the chain has the label "+zone, func() bool {
			s.ask(name + " TXT +nsid")
			return s.metric("coredns_dns_requests_total", `zone="`+zone+`"`, `type="TXT"`) > 0
		})
		s.ask(name + " MX")
		s.expectMetric(1, "coredns_dns_requests_total", `zone="`+zone+`"`, `type="MX"`)
	}
	s.expectMetric(2, "coredns_authority_direct_queries_total")
}

func TestDirectWorksBesideTLS(t *testing.T) {
	t.Parallel()
	zones := files{"db": head + "a A 192.0.2.1\n"}
	config := withCertificate(t, zones)
	s := start(t, "example:{PORT} tls://example:{SECOND} {\ntls cert key\nprometheus {METRICS}\nauthority db {\ndirect\n}\n}", zones)
	sameReply(t, unpack(t, connectBy(t, "tls", loopback(s.second), config)(pack(t, query("a.example A")))), s.ask("a.example A"))
	s.expectMetric(1, "coredns_authority_direct_queries_total")
	s.awaitLog("Corefile:4: direct has no effect on tls://", 1)
}

// With ACME, the tls plugin puts itself in every block.
func TestDirectLeavesOnlyTheChallengesToACME(t *testing.T) {
	t.Parallel()
	if !isolate(t) {
		return
	}
	s := start(t, "example:{PORT} {\nprometheus {METRICS}\nauthority db {\ndirect\n}\n}\n"+
		"tls://other:{SECOND} {\ntls {\nacme ns.example\nca http://127.0.0.1:1\nresolver 127.0.0.1:1\n}\n}",
		files{"db": head + "* TXT x\nalias CNAME _acme-challenge.ns\n"})
	for _, question := range []string{"_ACME-challenge.ns.example TXT", "alias.example TXT", "ns.example TXT"} {
		contains(t, s.says(question), `TXT "x"`)
	}
	s.expectMetric(3, "coredns_dns_responses_total")
	s.expectMetric(1, "coredns_authority_direct_queries_total")
}

func TestDirectSaysWhereItHasNoEffect(t *testing.T) {
	t.Parallel()
	const direct = "authority db {\ndirect\n}\n"
	for lines, want := range map[string]string{
		direct:                        "",
		"authority ch {\ndirect\n}\n": "direct has no effect on the zone example. CH",
		"authority db\nauthority {\ncontrol socket\ndirect\n}\n":        "Corefile:3: direct has no effect in a stanza without zones",
		"authority {\ntransfer from 127.0.0.1:1\nclass CH\ndirect\n}\n": "no effect on zones of another class than IN",
		direct + "authority {\nhints hints\nrecursion 127.0.0.2\n}\n":   "no effect for the clients that may use recursion",
		direct + "acl a\\999.example {\nblock\n}\n":                     `no effect beside the plugin "acl"`,
		direct + "loadbalance {\nprefer 10.0.0.0/8\n}\n":                "of loadbalance (Corefile:5)",
	} {
		s := start(t, "example:{PORT} {\n"+lines+"}", files{
			"db": head, "ch": "@ 60 CH SOA a. b. 1 2 3 4 5\n NS a.\n", "hints": ". 60 NS a.\na. 60 A 127.0.0.9\n",
		})
		for _, log := range []string{s.log(), s.check().stdout} {
			if contains(t, log, want); want == "" {
				lacks(t, log, "no effect")
			}
		}
	}
}
