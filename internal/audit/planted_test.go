package audit

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

// garden grows a random estate that is sound, and plants faults in it. Each fault has names of its own, so that it has no
// other effect than the one that is noted.
type garden struct {
	*rand.Rand
	zones   estate
	origins []string
	// hosts have an address. aliases lead to one of those.
	hosts, aliases []string
	names          int
	want           []string
}

const reverseZone = "10.in-addr.arpa."

func (g *garden) add(origin, format string, words ...string) {
	for _, word := range words {
		format = strings.Replace(format, "%", word, 1)
	}
	g.zones[origin] += format + "\n"
}

// name returns one that does not exist yet, and its zone.
func (g *garden) name() (name, origin string) {
	g.names++
	origin = testkit.Pick(g.Rand, g.origins...)
	return fmt.Sprintf("n%d.%s%s", g.names, testkit.Pick(g.Rand, "", "", "deep.", "a.deep."), origin), origin
}

// put gives a new name some records, and returns it.
func (g *garden) put(data ...string) string {
	name, origin := g.name()
	for _, one := range data {
		g.add(origin, "% %", name, one)
	}
	return name
}

// address returns one that is not in use, and its reverse name.
func (g *garden) address() (address, name string) {
	g.names++
	high, low := g.names/256, g.names%256
	return fmt.Sprintf("10.0.%d.%d", high, low), fmt.Sprintf("%d.%d.0.%s", low, high, reverseZone)
}

func (g *garden) host() string  { return testkit.Pick(g.Rand, g.hosts...) }
func (g *garden) alias() string { return testkit.Pick(g.Rand, g.aliases...) }

// nothing returns a name that does not exist, which may be found out only behind a DNAME or beside a wildcard.
func (g *garden) nothing() string {
	name, origin := g.name()
	if g.IntN(3) == 0 {
		g.add(origin, "*.% A 192.0.2.1 | own.% TXT x", name, name)
		return "x.own." + name
	}
	return name
}

func (g *garden) expect(kind Kind, owner, rtype string) {
	g.want = append(g.want, fmt.Sprint(kind, " ", owner, " ", rtype))
}

// addChild adds a zone, and returns the lines that delegate it.
func (g *garden) addChild() (child, parent, delegation string) {
	child, parent = g.name()
	g.zones[child] = "@ NS ns | @ NS ns.other. | ns A 192.0.2.1\n"
	return child, parent, strings.ReplaceAll("% NS ns.% | % NS ns.other. | ns.% A 192.0.2.1", "%", child)
}

var hostTypes = []string{"MX 1", "SRV 1 1 1", "NS", "MD", "MF", "MB"}

func (g *garden) growSoundPart() {
	switch g.IntN(10) {
	case 0:
		child, parent, delegation := g.addChild()
		g.add(parent, delegation)
		g.origins, g.hosts = append(g.origins, child), append(g.hosts, "ns."+child)
	case 1:
		address, pointer := g.address()
		g.hosts = append(g.hosts, g.put("A "+address))
		g.add(reverseZone, "% PTR %", pointer, g.hosts[len(g.hosts)-1])
	case 2:
		name, origin := g.name()
		g.add(origin, "*.% AAAA 2001:db8::1", name)
		g.hosts = append(g.hosts, "x.y."+name)
	case 3:
		g.aliases = append(g.aliases, g.put("CNAME "+g.host()))
	case 4:
		label, domain, _ := strings.Cut(g.host(), ".")
		g.aliases = append(g.aliases, label+"."+g.put("DNAME "+domain))
	case 5:
		g.put(testkit.Pick(g.Rand, hostTypes...) + " " + g.host())
	case 6:
		g.put(testkit.Pick(g.Rand, "CNAME", "KX 1", "HTTPS 1", "PTR") + " " + g.alias())
	case 7:
		member := g.put("MB " + g.host())
		g.put("MG "+member, "MG "+g.put("MR "+member), "MINFO "+member+" "+member)
	case 8:
		g.put(fmt.Sprintf(`TXT "v=spf1 a:%s mx:%s include:%s -all"`, g.alias(), g.put("MX 1 "+g.host()), g.put(`TXT "v=spf1 -all"`)))
	case 9:
		g.put("CNAME x." + g.put("NS ns.other."))
	}
}

func (g *garden) plantAmongRecords() {
	plant := func(kind Kind, data, target string) { g.expect(kind, g.put(data+" "+target), strings.Fields(data)[0]) }
	switch g.IntN(9) {
	case 0:
		plant(Missing, testkit.Pick(g.Rand, append(hostTypes, "CNAME", "DNAME", "MG", "MR", "PTR")...), g.nothing())
	case 1:
		plant(Missing, "CNAME", "absent."+g.put("DNAME "+testkit.Pick(g.Rand, g.origins...)))
	case 2:
		plant(NoAddress, testkit.Pick(g.Rand, hostTypes...), g.put("TXT x"))
	case 3:
		plant(Alias, testkit.Pick(g.Rand, hostTypes...), g.alias())
	case 4:
		plant(Missing, "TXT", `"v=spf1 `+testkit.Pick(g.Rand, "a:"+g.nothing(), "mx:"+g.host(), "include:"+g.alias())+`"`)
	case 5:
		rtype := testkit.Pick(g.Rand, "CNAME", "DNAME", "MG", "MR")
		first, origin := g.name()
		last := first
		for range g.IntN(4) {
			last = g.put(rtype + " " + last)
			g.expect(Loop, last, rtype)
		}
		g.add(origin, "% % %", first, rtype, last)
		g.expect(Loop, first, rtype)
	case 6:
		_, pointer := g.address()
		g.add(reverseZone, "% PTR %", pointer, g.host())
		g.expect(StalePTR, pointer, "PTR")
	case 7:
		address, _ := g.address()
		plant(NoPTR, "A", address)
	case 8:
		origin := fmt.Sprintf("lonely%d.", len(g.zones))
		g.zones[origin], g.zones["no"+origin] = "@ NS ns.other.", "; no @ NS"
		g.expect(OneServer, origin, "NS")
		g.expect(NoServer, "no"+origin, "SOA")
	}
}

func (g *garden) plantAtACut() {
	child, parent, delegation := g.addChild()
	switch g.IntN(6) {
	case 0:
		delegation = "www." + child + " TXT x"
		g.expect(Undelegated, child, "SOA")
		g.expect(Hidden, "www."+child, "TXT")
	case 1:
		delegation += " | www." + child + " A 192.0.2.1"
		g.expect(Hidden, "www."+child, "A")
	case 2:
		g.add(testkit.Pick(g.Rand, parent, child), "% NS more.other.", child)
		g.expect(NSDiffers, child, "NS")
	case 3:
		g.add(testkit.Pick(g.Rand, parent, child), "ns.% A 192.0.2.2", child)
		g.expect(GlueDiffers, "ns."+child, "A")
	case 4:
		delegation = delegation[:strings.LastIndex(delegation, " | ")]
		g.expect(NoGlue, child, "NS")
	case 5:
		g.add(child, "@ DNSKEY 257 3 13 % | @ RRSIG DNSKEY 13 % 300 20800101000000 20200101000000 1 @ %",
			someKey, fmt.Sprint(strings.Count(child, ".")), someKey)
		delegation += " | " + child + " DS 1 13 2 " + strings.Repeat("ab", 32)
		g.expect(DSDiffers, child, "DS")
	}
	g.add(parent, delegation)
}

var someKey = strings.Repeat("AQID", 21) + "AQ=="

func TestAllPlantedFaultsAreFoundAndNothingElse(t *testing.T) {
	met := map[Kind]bool{Outside: true, Gone: true}
	for seed := range uint64(200) {
		g := &garden{
			Rand: rand.New(rand.NewPCG(seed, 36)), origins: []string{"one.", "two."}, hosts: []string{"h.one."}, aliases: []string{"c.two."},
			zones: estate{"one.": "h A 192.0.2.1\n", "two.": "c CNAME h.one.\n", reverseZone: ""},
		}
		for range 60 {
			g.growSoundPart()
		}
		expectFindings(t, fmt.Sprint("the sound zones of seed ", seed), OfFiles(g.zones.db(t)).Audit(Note), "")
		for range 8 {
			testkit.Pick(g.Rand, g.plantAmongRecords, g.plantAmongRecords, g.plantAtACut)()
		}
		findings := OfFiles(g.zones.db(t)).Audit(Note)
		for _, f := range findings {
			met[f.Kind] = true
		}
		slices.Sort(g.want)
		expectFindings(t, fmt.Sprint("seed ", seed), findings, strings.Join(g.want, " | "))
	}
	if len(met) != len(Kinds) {
		t.Errorf("only these kinds came up: %v", met)
	}
}
