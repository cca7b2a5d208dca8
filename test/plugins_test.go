package test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
)

// pluginsInFront has each plugin of CoreDNS that may see our replies, in each of its ways. The first leave a reply's records as they are.
var pluginsInFront = struct{ watching, editing []string }{
	watching: []string{
		"log", "errors", "prometheus {METRICS}", "metadata\ncancel", "nsid", "dnstap dnstap.sock full", "local", "chaos", "cache", "cache\nlog",
		"loadbalance", "loadbalance weighted weights", "loadbalance round_robin {\nprefer 10.0.0.0/8\n}", tsigBlock, "acl {\nallow\n}",
		"header {\nresponse set ra\n}", "autopath resolv.conf", "template IN A other.", "transfer {\nto *\n}", "hosts weights {\nfallthrough\n}",
		"view all {\nexpr true\n}",
	},
	editing: []string{
		"any", "minimal", "dns64 {\nallow_ipv4\ntranslate_all\n}", "siit", "rewrite ttl regex .* 5", "rewrite cname suffix example. example.",
		"rewrite name regex (.*)\\.example\\. {1}.example. answer auto", "rewrite name regex (.*) {1} answer value (.*)x {1}y",
		"rewrite class IN CH\nloadbalance weighted weights\ndns64 {\nallow_ipv4\n}",
	},
}

// oddZone has a set of each type that takes over 512 bytes, and returns the questions for them.
func oddZone(t *testing.T) (text string, questions []string) {
	spell := speller{rand.New(rand.NewPCG(22, 22))}
	text = head
	for _, name := range slices.Sorted(maps.Keys(dataForms)) {
		rtype, _ := record.ParseType([]byte(name))
		if rtype == dns.TypeSOA || record.IsSignersOwn(rtype, false) {
			continue
		}
		owner := fmt.Sprintf(`t%d.\000\.%s.example.`, rtype, strings.Repeat("x", 50))
		isAlone := rtype == dns.TypeCNAME || rtype == dns.TypeDNAME
		for size, tries := 0, 0; size < 520 && tries < 1000 && (size == 0 || !isAlone); tries++ {
			data, err := record.ParseData(rtype, dns.ClassINET, spell.spell(dataForms[name]))
			check(t, err)
			r := record.Record{Owner: dnsname.MustParse(owner), Type: rtype, Class: dns.ClassINET, Data: data}
			if len(data) < 600 && r.Validate() == nil {
				text += fmt.Sprintf("%s TYPE%d \\# %d %x\n", owner, rtype, len(data), data)
				size += 2 + record.FixedLen + len(data)
			}
		}
		questions = append(questions, owner+" "+name, owner+" ANY", "missing."+owner+" "+name)
	}
	// The largest of these sets does not fit in any message, and the smallest does with its signature.
	for last := 0; last < 250; last += 3 {
		text += fmt.Sprintf("big%d TXT %s\"%s\"\n", last, strings.Repeat(`"`+strings.Repeat("x", 255)+`" `, 255), strings.Repeat(`\001`, last%200))
		questions = append(questions, fmt.Sprintf("big%d.example TXT", last))
	}
	text += "naptr NAPTR 1 1 \"\\\\\\000\" \"" + strings.Repeat(`\\`, 250) + "\" \"!(.*)!" + strings.Repeat(`\\1`, 120) + "!\" x.\n"
	text += "old A 10.0.0.1\n@ CH SOA ns.other. admin.other. 1 1 1 1 1\n@ CH NS ns.other.\nold CH A ch.other. 1\nold CH A ch.other. 2\n"
	return text, append(questions, "naptr.example NAPTR", "example DNSKEY", "example RRSIG", "old.example A CH", "old.example A ANY", "old.example A", "old.example AAAA")
}

// sizedQuery is one packet, and the shape of the reply that direct gives to it.
type sizedQuery struct {
	text    string
	packet  []byte
	overTCP bool
	limit   int
	shape   string
}

func shapeOf(reply []byte) string {
	header := wire.HeaderOf(reply)
	flags := wire.FlagsOf(reply)
	return fmt.Sprintf("rcode %d, TC %v, %d+%d+%d records", flags.Rcode(), flags&wire.TC != 0, header.Ancount, header.Nscount, header.Arcount)
}

// queriesAroundTheLimits asks each question over TCP, without EDNS, and with the sizes at which its reply just fits or just does not.
func queriesAroundTheLimits(t *testing.T, direct *server, questions []string) (queries []sizedQuery) {
	for _, question := range questions {
		add := func(options string, size int, overTCP bool) (replySize int) {
			m, c := query(question+options), direct.client
			if opt := m.IsEdns0(); opt != nil {
				opt.SetUDPSize(uint16(size))
			}
			if overTCP {
				c, size = c.tcp(), dns.MaxMsgSize
			}
			reply := c.raw(pack(t, m))
			queries = append(queries, sizedQuery{fmt.Sprint(question, options, " in ", size), pack(t, m), overTCP, size, shapeOf(reply)})
			return len(reply)
		}
		if strings.HasPrefix(question, "big") {
			add(" +do", dns.MinMsgSize, true)
			continue
		}
		add("", dns.MinMsgSize, false)
		add(" +do", dns.MinMsgSize, true)
		for _, options := range []string{" +edns", " +do", " +do +cookie"} {
			whole := add(options, 4096, false)
			for size := max(dns.MinMsgSize, whole-1); size <= whole+2; size++ {
				add(options, size, false)
			}
		}
	}
	return queries
}

func TestNoPluginOfTheChainBreaksOnOurReplies(t *testing.T) {
	t.Parallel()
	zone, questions := oddZone(t)
	zones := files{"db": zone, "weights": "old.example.\n10.0.0.1 5\n", "resolv.conf": "search other\n"}
	corefile := func(plugins, option string) string {
		return "example:{PORT} {\ndebug\nbufsize 4096\n" + plugins + "\nauthority db {\nstorage data\nsign nsec3\n" + option + "\n}\n}"
	}
	queries := queriesAroundTheLimits(t, start(t, corefile("", "direct"), zones), questions)
	editing := pluginsInFront.editing
	if strings.Contains(mustRun(t, ".", corednsPath, "-plugins"), "dnssec") { // the whole of CoreDNS, as make upstream builds it
		editing = append(slices.Clone(editing), "dnssec")
	}
	for _, plugins := range slices.Concat(pluginsInFront.watching, editing) {
		t.Run(strings.Join(strings.Fields(plugins), " "), func(t *testing.T) {
			t.Parallel()
			s := start(t, corefile(plugins, ""), zones)
			// The cache turns a reply that it has kept for one size into a cut one for a smaller.
			isExact := slices.Contains(pluginsInFront.watching, plugins) && !strings.Contains(plugins, "cache")
			overTCP := connectBy(t, "dns", s.address, nil)
			for _, q := range queries {
				send := s.raw
				if q.overTCP {
					send = overTCP
				}
				reply := send(q.packet)
				if _, err := wire.Parse(reply); err != nil || len(reply) > q.limit {
					t.Fatalf("%s gives %d bytes: %v", q.text, len(reply), err)
				}
				if got := shapeOf(reply); isExact && got != q.shape {
					t.Fatalf("%s gives %s, and by direct %s", q.text, got, q.shape)
				}
			}
		})
	}
	t.Run("https", func(t *testing.T) { // whose server looks at each signature
		zones := maps.Clone(zones)
		config := withCertificate(t, zones)
		send := connectBy(t, "https", start(t, "https://"+corefile("tls cert key", ""), zones).address, config)
		for _, q := range queries {
			if q.overTCP {
				unpack(t, send(q.packet))
			}
		}
	})
}

func TestACachedSignedReplyIsWholeWhereItJustFits(t *testing.T) {
	t.Parallel()
	s := start(t, "example:{PORT} {\ndebug\ncache\nlog\nauthority db {\nstorage data\nsign\n}\n}", files{"db": head + lines(40, "a A 10.0.%")})
	whole := s.ask("a.example A +do")
	whole.Compress = true
	m := query("a.example A +do")
	m.IsEdns0().SetUDPSize(uint16(len(pack(t, whole))))
	if cached := s.exchange(m); cached.Truncated || len(cached.Answer) != 41 {
		t.Errorf("got %d records, TC %v", len(cached.Answer), cached.Truncated)
	}
}
