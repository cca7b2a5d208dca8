package test

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/miekg/dns"
)

// ailment is a way in which servers misbehave. The client asks for www.z.~ A, where
// ~ is a top-level domain of the case's own, and #1 stands for the address of its first server.
type ailment struct {
	servers []behaviour
	// parent has the reply for each zone under ~. By default z has all the servers, with glue.
	parent map[string]string
	// before is asked first.
	before []string
	// want is the code and the address that the client must get; the default is found.
	want string
	// chancy is set where the order of the servers matters, so that it takes several cold starts.
	chancy bool
}

const (
	found    = "NOERROR 192.0.2.1"
	anAnswer = "an $ 300 A 192.0.2.1"
	zoneSOA  = "ns z.~ 300 SOA ns1.z.~ admin.z.~ 1 2 3 4 60"
	forgery  = "NOERROR aa | an $ 300 A 203.0.113.66"
)

// behaviour gives a server's reply as testkit.Reply reads it, or nothing for silence.
type behaviour func(c *mockCall) string

// healthy knows its zone's servers nsN, and gives all other names one address.
func healthy(c *mockCall) string {
	labels := dns.SplitDomainName(c.name)
	soa := strings.ReplaceAll(zoneSOA, "z.~", labels[len(labels)-2]+".~")
	switch number, isServer := strings.CutPrefix(labels[0], "ns"); {
	case strings.HasPrefix(labels[0], "gone"):
		return "NXDOMAIN aa | " + soa
	case c.qtype != dns.TypeA:
		return "NOERROR aa | " + soa
	case isServer:
		return "NOERROR aa | an $ 300 A #" + number
	}
	return "NOERROR aa | " + anAnswer
}

func says(reply string) behaviour { return func(*mockCall) string { return reply } }

func when(holds func(c *mockCall) bool, then behaviour) behaviour {
	return func(c *mockCall) string {
		if holds(c) {
			return then(c)
		}
		return healthy(c)
	}
}

func forName(label string, then behaviour) behaviour {
	return when(func(c *mockCall) bool { return strings.HasPrefix(c.name, label+".") }, then)
}

func forWWW(reply string) behaviour { return forName("www", says(reply)) }

func withEDNS(c *mockCall) bool { return c.query.IsEdns0() != nil }
func overUDP(c *mockCall) bool  { return !c.tcp }

func slowly(delay time.Duration) behaviour {
	return func(c *mockCall) string { time.Sleep(delay); return healthy(c) }
}

func edited(reply behaviour, edit func(m *dns.Msg)) behaviour {
	return func(c *mockCall) string { c.edit = edit; return reply(c) }
}

func garbled(reply behaviour, garble func(packet []byte) []byte) behaviour {
	return func(c *mockCall) string { c.garble = garble; return reply(c) }
}

// afterSending sends a first reply, and then the right one.
func afterSending(first behaviour) behaviour {
	return func(c *mockCall) string {
		early := *c
		early.send(first(&early))
		return healthy(c)
	}
}

func dropQuestion(m *dns.Msg) { m.Question = nil }

func numbered(from, to int, pattern string) string {
	var parts []string
	for i := from; i <= to; i++ {
		parts = append(parts, strings.ReplaceAll(pattern, "%", fmt.Sprint(i)))
	}
	return strings.Join(parts, " | ")
}

func glued(zone string, number int) string {
	return numbered(number, number, "ns "+zone+".~ NS ns%."+zone+".~ | ad ns%."+zone+".~ A #%")
}

// unwell are the servers that spoil no zone which has a healthy one too. Alone, each gives what is listed.
var unwell = map[string]struct {
	behaviour
	alone string
}{
	"is silent":                          {says(""), "SERVFAIL"},
	"has its port closed":                {nil, "SERVFAIL"},
	"refuses":                            {says("REFUSED"), "SERVFAIL"},
	"fails":                              {says("SERVFAIL"), "SERVFAIL"},
	"fails without a question":           {edited(says("SERVFAIL"), dropQuestion), "SERVFAIL"},
	"implements nothing":                 {says("NOTIMP"), "SERVFAIL"},
	"reads nothing":                      {says("FORMERR"), "SERVFAIL"},
	"says NOTAUTH":                       {says("NOTAUTH"), "SERVFAIL"},
	"refers to the root":                 {says("ns . NS a.root."), "SERVFAIL"},
	"refers to the root with AA":         {says("NOERROR aa | ns . NS a.root."), "SERVFAIL"},
	"refers to the parent with AA":       {says("NOERROR aa | ns ~ NS ns.~"), "SERVFAIL"},
	"refers to itself":                   {says(glued("z", 1)), "SERVFAIL"},
	"refers sideways":                    {says("ns other.z.~ NS ns1.z.~"), "SERVFAIL"},
	"is an empty cache":                  {says("NOERROR ra"), "NOERROR"},
	"says nothing, without AA":           {says("NOERROR"), "NOERROR"},
	"truncates over TCP too":             {says("NOERROR aa tc"), "SERVFAIL"},
	"truncates and is silent over TCP":   {func(c *mockCall) string { return map[bool]string{false: "NOERROR aa tc"}[c.tcp] }, "SERVFAIL"},
	"sends noise":                        {garbled(healthy, func(p []byte) []byte { return append(p[:4], "\xff\xff\xff\xff\xff\xff\xff\xff\xff"...) }), "SERVFAIL"},
	"changes the id":                     {edited(says(forgery), func(m *dns.Msg) { m.Id++ }), "SERVFAIL"},
	"changes the question":               {edited(says(forgery), func(m *dns.Msg) { m.Question[0].Name = "other." }), "SERVFAIL"},
	"echoes the query":                   {edited(says("NOERROR"), func(m *dns.Msg) { m.Response = false }), "SERVFAIL"},
	"fails once":                         {when(func(c *mockCall) bool { return c.nth == 1 }, says("SERVFAIL")), "SERVFAIL"},
	"counts a record that is missing":    {garbled(healthy, func(p []byte) []byte { p[11]++; return p }), "SERVFAIL"},
	"cuts its record short":              {garbled(healthy, func(p []byte) []byte { return p[:len(p)-2] }), "SERVFAIL"},
	"gives five bytes for an address":    {edited(says("NOERROR aa"), fiveBytes), "SERVFAIL"},
	"answers for another name":           {says("NOERROR aa | an other.z.~ 300 A 203.0.113.66"), "NOERROR"},
	"answers in another class":           {says(`NOERROR aa | an $ 300 HS A 203.0.113.66`), "NOERROR"},
	"denies from a cache":                {says("NXDOMAIN ra | " + zoneSOA), "NXDOMAIN"},
	"denies in the name of the root":     {says("NXDOMAIN aa | ns . 300 SOA a. b. 1 2 3 4 60"), "NXDOMAIN"},
	"has stale data in a cache":          {says("NOERROR ra | an $ 300 A 192.0.2.2"), "NOERROR 192.0.2.2"},
	"answers without the question":       {edited(says(forgery), dropQuestion), "SERVFAIL"},
	"has no data, with the parent's SOA": {says("NOERROR aa | ns ~ 300 SOA a. b. 1 2 3 4 60"), "NOERROR"},
}

func fiveBytes(m *dns.Msg) {
	m.Answer = []dns.RR{&dns.RFC3597{Hdr: dns.RR_Header{Name: m.Question[0].Name, Rrtype: dns.TypeA, Class: dns.ClassINET, Ttl: 300}, Rdata: "c000020100"}}
}

// quirky are the servers that are a zone's only one, and give the address after all.
var quirky = map[string]behaviour{
	"takes 1.7 s":                       slowly(1700 * time.Millisecond),
	"takes 4 s":                         slowly(4 * time.Second),
	"loses the first packet":            when(func(c *mockCall) bool { return c.nth == 1 }, says("")),
	"loses two packets":                 when(func(c *mockCall) bool { return c.nth <= 2 }, says("")),
	"sets no AA":                        forWWW("NOERROR | " + anAnswer),
	"sets RA for AA":                    forWWW("NOERROR ra | " + anAnswer),
	"sets no AA, and names its servers": forWWW("NOERROR | " + anAnswer + " | " + glued("z", 1)),
	"names the root beside its answer":  forWWW("NOERROR aa | " + anAnswer + " | ns . NS a.root."),
	"names a cut beside its answer":     forWWW("NOERROR aa | " + anAnswer + " | ns www.z.~ NS ns1.z.~"),
	"adds its SOA to an answer":         forWWW("NOERROR aa | " + anAnswer + " | " + zoneSOA),
	"adds others' records":              forWWW("NOERROR aa | " + anAnswer + " | an www.bank. A 203.0.113.66 | ad a.root. A 203.0.113.66"),
	"repeats a record":                  forWWW("NOERROR aa | " + anAnswer + " | an $ 60 A 192.0.2.1"),
	"gives a TTL of zero":               forWWW("NOERROR aa | an $ 0 A 192.0.2.1"),
	"gives a negative TTL":              forWWW("NOERROR aa | an $ 4294967295 A 192.0.2.1"),
	"has an alias beside the address":   forWWW("NOERROR aa | " + anAnswer + " | an $ CNAME host.z.~"),
	"says NXDOMAIN with an alias":       forWWW("NXDOMAIN aa | an $ CNAME host.y.~"),
	"sends a chain backwards":           forWWW("NOERROR aa | an host.z.~ A 192.0.2.1 | an $ CNAME host.z.~"),
	"forges an alias's target":          forWWW("NOERROR aa | an $ CNAME host.y.~ | an host.y.~ A 203.0.113.66"),
	"sends a DNAME without its CNAME":   forWWW("NOERROR aa | an z.~ DNAME y.~"),
	"says FORMERR to EDNS":              when(withEDNS, says("FORMERR")),
	"says a bare FORMERR to EDNS":       when(withEDNS, edited(says("FORMERR"), dropQuestion)),
	"says NOTIMP to EDNS":               when(withEDNS, says("NOTIMP")),
	"says BADVERS to EDNS":              when(withEDNS, edited(says("NOERROR"), func(m *dns.Msg) { m.SetEdns0(512, false).Rcode = dns.RcodeBadVers })),
	"drops EDNS":                        when(withEDNS, says("")),
	"always truncates":                  when(overUDP, says("NOERROR aa tc")),
	"truncates without a question":      when(overUDP, edited(says("NOERROR aa tc"), dropQuestion)),
	"truncates inside a record":         when(overUDP, garbled(says("NOERROR aa tc | "+anAnswer), func(p []byte) []byte { return p[:len(p)-3] })),
	"is slow over TCP": func(c *mockCall) string {
		if c.tcp {
			return slowly(2500 * time.Millisecond)(c)
		}
		return "NOERROR aa tc"
	},
	"sends more than it may":         forWWW("NOERROR aa | " + anAnswer + " | " + numbered(1, 100, "ad pad%.z.~ A 192.0.2.9")),
	"adds bytes at the end":          garbled(healthy, func(p []byte) []byte { return append(p, 0, 0, 0) }),
	"changes the name's case":        edited(healthy, func(m *dns.Msg) { m.Question[0].Name = strings.ToUpper(m.Question[0].Name) }),
	"sets the reserved bit":          edited(healthy, func(m *dns.Msg) { m.Zero = true }),
	"answers twice":                  afterSending(healthy),
	"is raced with a wrong id":       afterSending(edited(says(forgery), func(m *dns.Msg) { m.Id++ })),
	"is raced with a wrong question": afterSending(edited(says(forgery), func(m *dns.Msg) { m.Question[0].Qtype = dns.TypeTXT })),
	"is raced with noise":            afterSending(garbled(healthy, func([]byte) []byte { return []byte("noise") })),
}

func ailments() map[string]ailment {
	silent, one := says(""), func(b behaviour) []behaviour { return []behaviour{b} }
	all := map[string]ailment{
		"a server takes 0.7 s after a fast reply": {servers: one(forName("www", slowly(700*time.Millisecond))), before: []string{"fast.z A"}},
		"a server drops AAAA":                     {servers: one(when(func(c *mockCall) bool { return c.qtype != dns.TypeA }, silent)), before: []string{"www.z AAAA"}},
		"a server fails for other names":          {servers: one(forName("bad", says("SERVFAIL"))), before: strings.Split(numbered(1, 20, "bad.%.z A"), " | ")},
		"a server's name is only glue":            {servers: one(forName("ns1", says("NXDOMAIN aa | "+zoneSOA))), before: []string{"ns1.z AAAA"}},
		"a server's name has no address":          {servers: one(forName("ns1", says("NOERROR aa | "+zoneSOA))), before: []string{"ns1.z A", "ns1.z AAAA"}},
		"a server gives itself a dead address": {
			servers: []behaviour{forName("ns1", says("NOERROR aa | an $ 300 A #2")), silent}, parent: map[string]string{"z": glued("z", 1)}, before: []string{"ns1.z A"},
		},
		"a server lists dead servers for its zone": {
			servers: []behaviour{says("NOERROR aa | " + anAnswer + " | " + glued("z", 2)), silent}, parent: map[string]string{"z": glued("z", 1)}, before: []string{"first.z A"},
		},
		"a server denies without an SOA": {servers: one(forWWW("NXDOMAIN aa")), want: "NXDOMAIN"},
		"a server denies with its NS":    {servers: one(forWWW("NOERROR aa | ns z.~ NS ns1.z.~")), want: "NOERROR"},
		"a server denies without AA":     {servers: one(forWWW("NOERROR | " + zoneSOA)), want: "NOERROR"},
		"an alias loops":                 {servers: one(forWWW("NOERROR aa | an $ CNAME $")), want: "SERVFAIL"},
		"ten aliases in a row": {servers: one(when(func(c *mockCall) bool { return strings.Contains(c.name, "www.") && strings.Count(c.name, "x.") < 10 },
			says("NOERROR aa | an $ CNAME x.$")))},
		"the one that sets no AA has a silent peer": {servers: []behaviour{says("NOERROR | " + anAnswer), silent}, chancy: true},
		"all three servers are slow":                {servers: []behaviour{slowly(2 * time.Second), slowly(2 * time.Second), slowly(2 * time.Second)}},
		"one server of ten is up":                   {servers: []behaviour{silent, silent, silent, silent, silent, silent, silent, silent, silent, healthy}, chancy: true},
		"one address of three is up": {
			servers: []behaviour{silent, nil, healthy}, parent: map[string]string{"z": "ns z.~ NS ns3.z.~ | " + numbered(1, 3, "ad ns3.z.~ A #%")},
		},
		"IPv6 has no route":                    {servers: one(healthy), parent: map[string]string{"z": glued("z", 1) + " | ns z.~ NS six.z.~ | ad six.z.~ AAAA 2001:db8::1"}, chancy: true},
		"the referral has AA":                  {servers: one(healthy), parent: map[string]string{"z": "NOERROR aa | " + glued("z", 1)}},
		"the referral has no TTL":              {servers: one(healthy), parent: map[string]string{"z": "ns z.~ 0 NS ns1.z.~ | ad ns1.z.~ 0 A #1"}},
		"the referral has an SOA":              {servers: one(healthy), parent: map[string]string{"z": glued("z", 1) + " | ns ~ SOA a. b. 1 2 3 4 60"}, want: "NOERROR"},
		"the referral says NXDOMAIN":           {servers: one(healthy), parent: map[string]string{"z": "NXDOMAIN | " + glued("z", 1)}, want: "NXDOMAIN"},
		"the referral has the parent's NS too": {servers: one(healthy), parent: map[string]string{"z": "ns ~ NS ns.~ | " + glued("z", 1)}},
		"the glue is missing":                  {servers: one(healthy), parent: map[string]string{"z": "ns z.~ NS ns1.z.~"}, want: "SERVFAIL"},
		"half the glue is missing":             {servers: one(healthy), parent: map[string]string{"z": "ns z.~ NS ns2.z.~ | " + glued("z", 1)}, chancy: true},
		"the glue of a sibling is stale": {
			servers: []behaviour{healthy, silent}, parent: map[string]string{"z": "ns z.~ NS ns1.y.~ | ad ns1.y.~ A #2", "y": glued("y", 3) + " | ad ns3.y.~ A #1"},
		},
		"one of two providers is silent": {
			servers: []behaviour{healthy, silent, silent}, chancy: true,
			parent: map[string]string{"z": "ns z.~ NS ns1.y.~ | ns z.~ NS ns2.x.~ | ns z.~ NS ns3.x.~", "x": glued("x", 2) + " | " + glued("x", 3), "y": glued("y", 1)},
		},
		"twelve server names do not exist": {
			servers: one(healthy), chancy: true, parent: map[string]string{"z": numbered(1, 12, "ns z.~ NS gone%.y.~") + " | ns z.~ NS ns1.y.~", "y": glued("y", 1)},
		},
		"twelve server names are with a silent provider": {
			servers: []behaviour{healthy, silent}, chancy: true,
			parent: map[string]string{"z": numbered(1, 12, "ns z.~ NS n%.x.~") + " | ns z.~ NS ns1.y.~", "x": glued("x", 2), "y": glued("y", 1)},
		},
		"a server's name is an alias": {
			servers: one(forName("alias", says("NOERROR aa | an $ CNAME ns1.y.~"))), parent: map[string]string{"z": "ns z.~ NS alias.y.~", "y": glued("y", 1)},
		},
		"five zones lack glue in a row": {servers: one(healthy), parent: map[string]string{
			"z": "ns z.~ NS ns1.a.~", "a": "ns a.~ NS ns1.b.~", "b": "ns b.~ NS ns1.c.~", "c": "ns c.~ NS ns1.d.~", "d": "ns d.~ NS ns1.y.~", "y": glued("y", 1),
		}},
		"two zones need each other": {servers: one(healthy), parent: map[string]string{"z": "ns z.~ NS ns1.x.~", "x": "ns x.~ NS ns1.z.~"}, want: "SERVFAIL"},
		"two zones need each other, or a third": {
			servers: one(healthy), chancy: true, parent: map[string]string{"z": "ns z.~ NS ns1.x.~", "x": "ns x.~ NS ns1.z.~ | ns x.~ NS ns1.y.~", "y": glued("y", 1)},
		},
	}
	for name, u := range unwell {
		all["the only server "+name] = ailment{servers: one(u.behaviour), want: u.alone}
		all["one of two servers "+name] = ailment{servers: []behaviour{u.behaviour, healthy}, chancy: true}
	}
	for name, quirk := range quirky {
		all["the only server "+name] = ailment{servers: []behaviour{quirk, healthy}, parent: map[string]string{"z": glued("z", 1), "y": glued("y", 2)}}
	}
	for name, a := range all {
		if a.want = cmp.Or(a.want, found); a.parent == nil {
			a.parent = map[string]string{"z": numbered(1, len(a.servers), "ns z.~ NS ns%.z.~ | ad ns%.z.~ A #%")}
		}
		all[name] = a
	}
	return all
}
