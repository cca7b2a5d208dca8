package test

import (
	"flag"
	"fmt"
	"net"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

var corefileSeeds = flag.Uint64("corefiles", 40, "how many random Corefiles to compare")

// The differences that are allowed. Each is the first cell of a row in docs/migration.md.
const (
	rowServers    = "NS records beside an answer"
	rowSpelling   = "Spelling"
	rowNoPlugin   = "A name that no plugin takes"
	rowClosest    = "Nested zones in one block"
	rowWildcard   = "A name that has only descendants"
	rowReferralAA = "An alias into a delegation"
	rowNoRD       = "An alias out of the block's zones, without RD"
	rowTarget     = "An alias's target"
	rowLoop       = "A loop of aliases"
	rowAdditional = "Additional addresses"
	rowNoTTL      = "A file without any TTL"
	rowDenialTTL  = "The TTL of a denial's SOA"
)

var oneWord = regexp.MustCompile(`(?m)^(file|auto|secondary)\b`)

func TestRandomCorefilesAnswerAsWithTheBuiltInPlugins(t *testing.T) {
	t.Parallel()
	forward := startForwarder(t)
	var met sync.Map
	t.Cleanup(func() {
		manual := testkit.ReadFile(t, "../docs/migration.md")
		for row := range met.Range {
			contains(t, manual, fmt.Sprintf("\n| %s |", row))
		}
	})
	for seed := range *corefileSeeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			primary := prepare(t, ".:{PORT} {\ntransfer {\nto *\n}\nauto {\ndirectory primary\n}\n}", nil)
			c := comparison{t: t, site: newSite(seed, primary.address, forward), allow: func(row string) { met.Store(row, true) }}
			if c.transfers > 0 {
				c.files.Write(t, primary.dir)
				primary.run()
			}
			theirs, ours := start(t, c.corefile(), c.files), start(t, oneWord.ReplaceAllString(c.corefile(), "authority"), c.files)
			c.awaitTransfers(theirs, ours)
			for i := 0; i < 400 && !t.Failed(); i++ {
				c.inside, c.rd = c.sometimes(2), !c.sometimes(3)
				source := map[bool]string{true: "127.0.0.1", false: "127.0.0.2"}[c.inside]
				c.theirs, c.ours = theirs.from(source), ours.from(source)
				name := c.name()
				if c.sometimes(10) {
					name = testkit.Pick(c.rng, siteOwners...) + ".alias.test."
				}
				c.compare(name, testkit.Pick(c.rng, "A", "A", "A", "AAAA", "MX", "SRV", "HTTPS", "TXT", "CNAME", "NS", "SOA"))
			}
			if t.Failed() {
				t.Logf("the Corefile:\n%s\nthe files: %q", c.corefile(), c.files)
			}
		})
	}
}

// startForwarder answers for any name, with RA set.
func startForwarder(t *testing.T) (address string) {
	conn, err := net.ListenPacket("udp", loopback(testkit.Port(t)))
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	mock := &dns.Server{PacketConn: conn, Handler: dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		m, q := new(dns.Msg).SetReply(query), query.Question[0]
		m.RecursionAvailable = true
		m.Rcode = map[string]int{"gone": dns.RcodeNameError, "mail": dns.RcodeServerFailure}[strings.ToLower(strings.Split(q.Name, ".")[0])]
		if m.Rcode == dns.RcodeSuccess && q.Qtype == dns.TypeA {
			m.Answer = []dns.RR{&dns.A{Hdr: dns.RR_Header{Name: q.Name, Rrtype: dns.TypeA, Class: dns.ClassINET, Ttl: 60}, A: net.IPv4(10, 7, 7, 7)}}
		} else if m.Rcode != dns.RcodeServerFailure {
			m.Ns = []dns.RR{&dns.SOA{Hdr: dns.RR_Header{Name: ".", Rrtype: dns.TypeSOA, Class: dns.ClassINET, Ttl: 60}, Ns: "far.", Mbox: "far.", Minttl: 60}}
		}
		_ = w.WriteMsg(m) // a lost reply shows as a difference
	})}
	go func() { _ = mock.ActivateAndServe() }() // it ends with the socket
	return conn.LocalAddr().String()
}

// comparison puts the questions of one client to both servers.
type comparison struct {
	*site
	t            *testing.T
	theirs, ours client
	inside, rd   bool
	allow        func(row string)
}

// awaitTransfers waits for our zones to be served, which comes just after the log has them.
func (c *comparison) awaitTransfers(theirs, ours *server) {
	theirs.awaitLog("Transferred", c.transfers)
	ours.awaitLog("Transferred", c.transfers)
	if c.transfers > 0 {
		ours.reloadCorefile()
	}
}

// outcome is a reply without case. Its lines have no TTLs, which are kept apart.
type outcome struct {
	rcode                    int
	aa, forwarded            bool
	answer, authority, extra []string
	ttls                     map[string]uint32
}

func (c *comparison) ask(at client, name, qtype string) outcome {
	m := query(name + " " + qtype + " +edns")
	m.RecursionDesired = c.rd
	m = at.exchange(m)
	o := outcome{rcode: m.Rcode, aa: m.Authoritative, forwarded: m.RecursionAvailable, ttls: map[string]uint32{}}
	for i, section := range [][]dns.RR{m.Answer, m.Ns, m.Extra} {
		for _, rr := range section {
			if rr.Header().Rrtype == dns.TypeOPT {
				continue
			}
			ttl := rr.Header().Ttl
			rr.Header().Ttl = 0
			if strings.Contains(rr.String(), "Nas") {
				c.allow(rowSpelling)
			}
			lines := [...]*[]string{&o.answer, &o.authority, &o.extra}[i]
			*lines = append(*lines, strings.Replace(strings.ToLower(testkit.Line(rr)), " 0 ", " ", 1))
			o.ttls[(*lines)[len(*lines)-1]] = ttl
		}
	}
	return o
}

func same(a, b []string) bool {
	return slices.Equal(slices.Compact(slices.Sorted(slices.Values(a))), slices.Compact(slices.Sorted(slices.Values(b))))
}

func (o outcome) says(other outcome) bool {
	return o.rcode == other.rcode && same(o.answer, other.answer) && same(o.authority, other.authority)
}

func (o outcome) refers() bool {
	return len(o.authority) > 0 && strings.Contains(o.authority[0], " ns ns.sub.")
}

// firstAlias splits off the CNAME of the name that was asked for, with the DNAME that it may come from.
func (o outcome) firstAlias(qtype string) (alias []string, target string, rest outcome) {
	end := slices.IndexFunc(o.answer, func(line string) bool { return strings.Contains(line, " cname ") })
	if rest = o; end < 0 || qtype == "CNAME" {
		return nil, "", rest
	}
	rest.answer = o.answer[end+1:]
	return o.answer[:end+1], strings.Fields(o.answer[end])[2], rest
}

func (o outcome) loops() bool {
	last := strings.Fields(o.answer[len(o.answer)-1])
	return last[1] == "cname" && slices.ContainsFunc(o.answer, func(line string) bool { return strings.HasPrefix(line, last[2]+" cname ") })
}

func (c *comparison) compare(name, qtype string) {
	theirs, ours := c.ask(c.theirs, name, qtype), c.ask(c.ours, name, qtype)
	fail := func(why string) {
		c.t.Errorf("%s %s, RD %v, inside %v: %s\nbuilt in  %+v\nauthority %+v", name, qtype, c.rd, c.inside, why, theirs, ours)
	}
	if len(theirs.answer) > 0 && len(theirs.authority) == 1 && strings.HasSuffix(theirs.authority[0], " ns ns.other.") {
		theirs.authority = nil
		c.allow(rowServers)
	}
	block := c.blockFor(name, c.inside)
	alias, target, rest := ours.firstAlias(qtype)
	switch {
	case alias != nil && block.rewritten(name) == name && !ours.loops():
		if want := c.wantFor(block, target, qtype); !rest.says(want) {
			fail(fmt.Sprintf("the reply should go on as %+v", want))
		}
	case alias == nil && block.rewritten(name) == name:
		if why := c.checkAdditional(theirs, ours); why != "" {
			fail(why)
		}
	}
	if why := c.checkTTLs(theirs, ours); why != "" {
		fail(why)
	}
	// A cache sets AA in all that it has kept.
	if ours.says(theirs) && (ours.aa == theirs.aa || strings.Contains(block.text, "cache")) {
		return
	}
	if row := c.reason(block, block.rewritten(name), qtype, theirs, ours); row != "" {
		c.allow(row)
	} else {
		fail("no row of the manual allows this")
	}
	if alias != nil && !ours.loops() && !c.t.Failed() {
		c.compare(target, qtype)
	}
}

// checkTTLs compares those of the records that both replies have, unless a cache may have aged them.
func (c *comparison) checkTTLs(theirs, ours outcome) (why string) {
	if strings.Contains(c.corefile(), "cache") || !ours.says(theirs) {
		return ""
	}
	for line, ttl := range ours.ttls {
		switch their, isShared := theirs.ttls[line]; {
		case !isShared || their == ttl:
		case their == 0 && ttl == siteMinimum:
			c.allow(rowNoTTL)
		case slices.Contains(ours.authority, line) && strings.Contains(line, " soa ") && ttl == min(their, siteMinimum):
			c.allow(rowDenialTTL)
		default:
			return fmt.Sprintf("the TTL of %s is %d, and not %d", line, ttl, their)
		}
	}
	return ""
}

// wantFor is the rule for aliases: what this client gets by asking for the target.
func (c *comparison) wantFor(block siteBlock, target, qtype string) outcome {
	direct, inZones := c.ask(c.ours, target, qtype), len(block.zonesOf(target)) > 0
	switch {
	case !c.rd && (!inZones || direct.rcode == dns.RcodeServerFailure), direct.rcode == dns.RcodeRefused:
		return outcome{}
	case direct.refers() && !inZones:
		direct.authority = nil
	}
	if !direct.refers() && len(direct.answer) > 0 && !strings.Contains(strings.Join(direct.authority, ""), " soa ") {
		direct.authority = nil
	}
	return direct
}

// checkAdditional holds us to addresses that the client could ask for, and to all such that the built-in plugin gives.
func (c *comparison) checkAdditional(theirs, ours outcome) (why string) {
	if !same(theirs.answer, ours.answer) || same(theirs.extra, ours.extra) && (ours.refers() || ours.extra == nil) {
		return ""
	}
	if ours.refers() && theirs.refers() && same(theirs.authority, ours.authority) && !same(theirs.extra, ours.extra) {
		return "the glue differs"
	}
	for _, line := range slices.Concat(theirs.extra, ours.extra) {
		words := strings.Fields(line)
		gets := slices.Contains(c.ask(c.ours, words[0], strings.ToUpper(words[1])).answer, line)
		switch has := slices.Contains(ours.extra, line); {
		case ours.refers() || theirs.refers():
		case has != gets:
			return fmt.Sprintf("%s is in the reply: %v; the client gets it: %v", line, has, gets)
		case has != slices.Contains(theirs.extra, line):
			c.allow(rowAdditional)
		}
	}
	return ""
}

func (c *comparison) reason(block siteBlock, name, qtype string, theirs, ours outcome) (row string) {
	zones := block.zonesOf(name)
	alias, target, _ := ours.firstAlias(qtype)
	theirAlias, _, _ := theirs.firstAlias(qtype)
	holds := func(pattern string, z siteZone) bool {
		return regexp.MustCompile("(?m)^" + pattern).MatchString(z.text)
	}
	switch {
	case theirs.rcode == dns.RcodeServerFailure && theirs.answer == nil && !theirs.forwarded && ours.rcode == dns.RcodeRefused:
		return rowNoPlugin
	case qtype == "SRV" && len(ours.answer) == 1 && !strings.HasPrefix(ours.answer[0], name) &&
		same(theirs.answer, []string{name + " " + strings.SplitN(ours.answer[0], " ", 2)[1]}):
		return rowSpelling // file keeps the case of an SRV record, and rewrite misses it
	case alias != nil && ours.loops() && (same(alias, theirAlias) || theirs.rcode == dns.RcodeServerFailure):
		return rowLoop
	case alias != nil && same(alias, theirAlias) && ours.refers() && ours.says(theirs):
		return rowReferralAA
	case alias != nil && same(alias, theirAlias) && !c.rd && len(block.zonesOf(target)) == 0:
		return rowNoRD
	case alias != nil && same(alias, theirAlias): // what follows is checked against the target's own answer
		return rowTarget
	}
	for i, z := range zones {
		switch {
		case slices.ContainsFunc(zones[:i], func(first siteZone) bool { return first.plugin != z.plugin && len(first.origin) < len(z.origin) }):
			return rowClosest
		case name == "apps."+z.origin && holds(`\* `, z) && holds(`[x*]\.apps `, z):
			return rowWildcard
		}
	}
	return ""
}
