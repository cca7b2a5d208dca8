package test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

// oddity is a transfer as some primary sends it. In its records $ stands for the origin, and | ends a message.
type oddity struct {
	records string
	change  func(number int, m *dns.Msg)
}

const (
	oddSOA  = "$ SOA ns.other. admin.other. 1 3600 600 86400 60\n"
	oddHead = oddSOA + "$ NS ns.other.\n"
)

func within(records string) oddity { return oddity{records: oddHead + records + "\n" + oddSOA} }

func changing(change func(number int, m *dns.Msg)) oddity {
	return oddity{oddHead + "|\na.$ A 192.0.2.1\n|\n" + oddSOA, change}
}

var oddities = map[string]oddity{
	"plain":               within("a.$ A 192.0.2.1"),
	"outside-glue":        within("ns.other. A 192.0.2.1"),
	"outside-soa":         within("other. SOA a. b. 1 2 3 4 5"),
	"inner-soa":           within("a.$ SOA a. b. 1 2 3 4 5"),
	"many-ptr":            within(lines(1500, "a.$ PTR host-#.a-long-name-that-compresses-well.$")),
	"oversized-set":       within(lines(2500, "a.$ A 10.0.%") + "|\n" + lines(2500, "a.$ A 10.1.%")),
	"duplicate":           within("a.$ A 192.0.2.1\nA.$ A 192.0.2.1"),
	"unequal-ttls":        within("a.$ 5 A 192.0.2.1\na.$ 6 A 192.0.2.2"),
	"huge-ttl":            within("a.$ 4000000000 A 192.0.2.1"),
	"cname-and-data":      within("a.$ CNAME b.$\na.$ A 192.0.2.1"),
	"cname-and-ns":        within("a.$ CNAME b.$\na.$ NS b.$"),
	"cname-at-apex":       within("$ CNAME b.other."),
	"two-cnames":          within("a.$ CNAME b.$\na.$ CNAME c.$"),
	"two-dnames":          within("a.$ DNAME b.other.\na.$ DNAME c.other."),
	"dname-and-cname":     within("a.$ DNAME b.other.\na.$ CNAME c.other."),
	"dname-and-ns":        within("a.$ DNAME b.other.\na.$ NS c.other."),
	"below-dname":         within("a.$ DNAME b.other.\nb.a.$ A 192.0.2.1"),
	"below-cut":           within("a.$ NS b.other.\nb.a.$ TXT hidden"),
	"ds-at-apex":          within("$ DS 1 13 2 " + strings.Repeat("ab", 32)),
	"wildcard-ns":         within("*.$ NS b.other."),
	"no-ns":               {records: oddSOA + "a.$ A 192.0.2.1\n" + oddSOA},
	"other-class":         within("a.$ CH TXT x"),
	"class-any":           within("a.$ CLASS255 TXT x"),
	"type-zero":           within(`a.$ 0 ab`),
	"type-any":            within(`a.$ 255 ab`),
	"type-mailb":          within(`a.$ 253 ab`),
	"type-200":            within(`a.$ 200 ab`),
	"short-a":             within(`a.$ 1 c00002`),
	"long-aaaa":           within(`a.$ 28 ` + strings.Repeat("00", 17)),
	"empty-txt":           within(`a.$ 16 -`),
	"broken-txt":          within(`a.$ 16 0561`),
	"empty-mx":            within(`a.$ 15 -`),
	"long-mx":             within(`a.$ 15 000100ff`),
	"short-ds":            within("a.$ NS b.other.\n" + `a.$ 43 00010d02abcd`),
	"short-rrsig":         within(`a.$ 46 0001`),
	"short-nsec3param":    within(`$ 51 01`),
	"after-the-end":       {records: oddHead + oddSOA + "a.$ A 192.0.2.1"},
	"other-closing-soa":   {records: oddHead + strings.Replace(oddSOA, "3600", "7200", 1)},
	"other-closing-count": {records: oddHead + strings.Replace(oddSOA, " 1 ", " 2 ", 1)},
	"one-by-one":          {records: oddSOA + "|\n$ NS ns.other.\n|\n" + oddSOA},
	"empty-message":       {records: oddHead + "|\n|\n" + oddSOA},
	"no-later-question":   changing(func(number int, m *dns.Msg) { m.Question = m.Question[:1-min(number, 1)] }),
	"no-question":         changing(func(_ int, m *dns.Msg) { m.Question = nil }),
	"no-aa":               changing(func(_ int, m *dns.Msg) { m.Authoritative = false }),
	"tc":                  changing(func(_ int, m *dns.Msg) { m.Truncated = true }),
	"other-later-id":      changing(func(number int, m *dns.Msg) { m.Id += uint16(number) }),
	"more-sections":       changing(func(_ int, m *dns.Msg) { m.Ns, m.Extra = m.Answer, slices.Clone(m.Answer) }),
}

// oddRecord also reads "OWNER TYPENUMBER HEX", which need not be valid.
func oddRecord(text string) dns.RR {
	var opaque dns.RFC3597
	if words := strings.Fields(text); len(words) == 3 {
		if _, err := fmt.Sscan(text, &opaque.Hdr.Name, &opaque.Hdr.Rrtype, &opaque.Rdata); err == nil {
			opaque.Hdr.Class, opaque.Rdata = dns.ClassINET, strings.Trim(opaque.Rdata, "-")
			return &opaque
		}
	}
	rr, err := dns.NewRR(text)
	if err != nil {
		panic(err)
	}
	return rr
}

func (o oddity) serve(w dns.ResponseWriter, query *dns.Msg) {
	if query.Question[0].Qtype == dns.TypeSOA {
		o = oddity{records: oddSOA}
	}
	for number, part := range strings.Split(strings.ReplaceAll(o.records, "$", query.Question[0].Name), "|") {
		m := new(dns.Msg).SetReply(query)
		m.Authoritative, m.Compress = true, true
		for line := range strings.FieldsFuncSeq(part, func(c rune) bool { return c == '\n' }) {
			m.Answer = append(m.Answer, oddRecord(line))
		}
		if o.change != nil {
			o.change(number, m)
		}
		if w.WriteMsg(m) != nil {
			return
		}
	}
}

func TestWeTakeAllThatTwoOfThreePeersTake(t *testing.T) {
	t.Parallel()
	names := slices.Sorted(maps.Keys(oddities))
	var asked sync.Map
	primaryFor := func(who string) int {
		return serveMockAtBoth(t, func(w dns.ResponseWriter, query *dns.Msg) {
			name := strings.TrimSuffix(query.Question[0].Name, ".")
			if oddities[name].serve(w, query); query.Question[0].Qtype != dns.TypeSOA {
				asked.Store(who+name, true)
			}
		})
	}
	s := start(t, ".:{PORT} {\nauthority "+strings.Join(names, " ")+" {\ntransfer from "+loopback(primaryFor("ours"))+"\nstorage data\n}\n}", nil)
	servers := map[string]client{"ours": s.client}
	for who, p := range peers {
		port, config := testkit.Port(t), ""
		for _, name := range names {
			config += p.zoneAs(p.secondary, name, name)
		}
		unsigned := strings.NewReplacer("{OTHER} key.", "{OTHER} NOKEY", `{OTHER} key "key."`, "{OTHER}", "{OTHER}\n    key: key.", "{OTHER}")
		p.config = unsigned.Replace(p.config)
		p.launchWith(t, unsigned.Replace(config), port, primaryFor(who), nil)
		servers[who] = clientOf(t, port)
	}
	for who := range servers {
		for _, name := range names {
			eventually(t, who+" asks for "+name, func() bool { _, ok := asked.Load(who + name); return ok })
		}
	}
	time.Sleep(3 * time.Second) // a refusal cannot be seen from outside; a peer that is slower only makes the test weaker
	var taken []string
	for _, name := range names {
		var takers []string
		for who, c := range servers {
			if strings.HasPrefix(c.says(name+" SOA"), "NOERROR aa") && who != "ours" {
				takers = append(takers, who)
			}
		}
		eventually(t, name+" is settled", func() bool { return strings.Contains(s.log(), " "+name+".") })
		refused := strings.Contains(s.log(), "Zone "+name+".: primary")
		if refused && len(takers) >= 2 {
			t.Errorf("%s: %v take what we refuse", name, takers)
		} else if !refused {
			taken = append(taken, name)
		}
	}
	s.expectLog("skipped 1 record(s) of the transfer; the IN A record of ns.other. is outside the zone", "the IN A record of a.short-a. is malformed",
		"dropped: the IN SOA record of a.inner-soa. is none", "dropped: a.cname-and-data. has a CNAME beside other data (A)")
	for range 2 { // and again from the disk
		for _, name := range taken {
			s.await(name+" SOA", "NOERROR aa")
		}
		if m := s.tcp().ask("a.many-ptr PTR"); len(m.Answer) != 1500 || m.Truncated {
			t.Errorf("%d of 1500 records came", len(m.Answer))
		}
		s.stop(syscall.SIGTERM)
		if s.run(); strings.Contains(s.log(), "is not used") {
			t.Error("a stored copy did not open")
		}
	}
}
