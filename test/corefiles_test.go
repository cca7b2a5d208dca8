package test

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

// The world of the random Corefiles. Only the forwarder knows out.test., and rewrite stands for alias.test.
var (
	siteZones  = []string{"a.test.", "lab.a.test.", "b.test.", "corp.test."}
	siteOwners = []string{"www", "nas", "mail", "nick", "made", "apps", "x.apps", "sub", "h.sub", "gone", "h.old"}
)

// site is a random Corefile for the built-in plugins, with its zones.
type site struct {
	rng     *rand.Rand
	blocks  []siteBlock
	files   files
	primary string
	forward string
	// transfers counts the secondary zones.
	transfers int
}

type siteBlock struct {
	keys []string
	// inside is set for a view that takes the client 127.0.0.1 alone.
	inside bool
	text   string
	// zones is in the order of CoreDNS's plugins.
	zones    []siteZone
	rewrites map[string]string
}

type siteZone struct{ plugin, origin, text, within string }

func (s *site) sometimes(oneIn int) bool { return s.rng.IntN(oneIn) == 0 }

func (s *site) name() string {
	zone := testkit.Pick(s.rng, append(siteZones, "a.test.", "out.test.")...)
	if s.sometimes(8) {
		return zone
	}
	return testkit.Pick(s.rng, siteOwners...) + "." + zone
}

const siteMinimum = 60

// zone has addresses that no other has, so that a reply shows where it came from.
func (s *site) zone(origin string) string {
	id := s.rng.IntN(250)
	text := []string{"", "$TTL 30\n", "$TTL 60\n", "$TTL 900\n"}[id%4] +
		fmt.Sprintf("@ SOA ns.other. admin.other. 1 3600 600 86400 %d\n@ NS ns.other.\n", siteMinimum)
	target := func() string {
		if s.sometimes(2) {
			return testkit.Pick(s.rng, "www", "NAS", "mail", "nick", "made", "x.apps", "h.sub", "gone") + "." + origin
		}
		return s.name()
	}
	for i, owner := range []string{"@", "www", "Nas", "mail", "made", "x.apps", "*.apps", "*"} {
		switch kind := s.rng.IntN(9); {
		case kind < 2 || owner == "*" && kind < 6:
		case kind < 5 && owner != "@":
			text += fmt.Sprintf("%s CNAME %s\n", owner, target())
		default:
			text += fmt.Sprintf("%s A 10.0.%d.%d\n", owner, id, i)
			text += testkit.Pick(s.rng, "", fmt.Sprintf(" AAAA 2001:db8::%d:%d\n", id, i+1), " MX 1 "+target()+"\n", " SRV 1 1 1 "+target()+"\n", " HTTPS 1 "+target()+"\n")
		}
	}
	if s.sometimes(3) {
		text += fmt.Sprintf("sub NS ns.sub\nns.sub A 10.0.%d.53\n", id)
	}
	if s.sometimes(4) {
		text += "old DNAME " + testkit.Pick(s.rng, siteZones...) + "\n"
	}
	// The built-in plugins take a record without a TTL only if it has a class.
	return siteTypes.ReplaceAllString(text, " IN$0")
}

var siteTypes = regexp.MustCompile(` (SOA|NS|CNAME|A|AAAA|MX|SRV|HTTPS|DNAME) `)

func newSite(seed uint64, primary, forward string) *site {
	s := &site{rng: rand.New(rand.NewPCG(seed, 10)), files: files{}, primary: primary, forward: forward}
	for _, origin := range siteZones {
		s.files["primary/db."+origin] = s.zone(origin)
	}
	for len(s.blocks) == 0 {
		for _, keys := range [][]string{{"."}, {"test."}, {"a.test."}, {"lab.a.test."}, {"b.test.", "corp.test."}} {
			if !s.sometimes(2) {
				continue
			}
			if s.sometimes(5) {
				s.addBlock(keys, true)
			}
			s.addBlock(keys, false)
		}
	}
	return s
}

func (s *site) addBlock(keys []string, inside bool) {
	b := siteBlock{keys: keys, inside: inside, rewrites: map[string]string{}}
	add := func(oneIn int, format string, args ...string) bool {
		added := s.sometimes(oneIn)
		if added {
			for _, arg := range args {
				format = strings.Replace(format, "%s", arg, 1)
			}
			b.text += format + "\n"
		}
		return added
	}
	if inside {
		add(1, "view inside {\nexpr client_ip() == '127.0.0.1'\n}")
	}
	s.addZones(&b)
	zone := func() string { return testkit.Pick(s.rng, siteZones...) }
	if b.zones == nil || s.sometimes(2) {
		add(1, "forward . %s", s.forward)
	}
	add(3, "cache")
	add(3, "hosts /dev/null {\n10.9.9.9 nas.%s mail.%s\nfallthrough\n}", zone(), zone())
	add(4, "template IN A {\nmatch ^made[.]%s$\nanswer \"{{ .Name }} 60 A 10.8.8.8\"\nfallthrough\n}", zone())
	add(3, "acl %s {\n%s\n}", testkit.Pick(s.rng, "", "nas.")+zone(), testkit.Pick(s.rng, "block", "block net 127.0.0.2", "filter type AAAA", "block type A net 127.0.0.1"))
	if from, to := "nick."+zone(), "nas."+zone(); add(3, "rewrite name exact %s %s", from, to) {
		b.rewrites[from] = to
	}
	if to := zone(); add(4, "rewrite name suffix .alias.test .%s answer auto", to) {
		b.rewrites[".alias.test."] = "." + to
	}
	s.blocks = append(s.blocks, b)
}

// addZones gives all stanzas of a plugin the same options, as those of file hold for the whole block.
func (s *site) addZones(b *siteBlock) {
	dir := fmt.Sprint("block", len(s.blocks))
	near := slices.DeleteFunc(slices.Clone(siteZones), func(origin string) bool {
		return !slices.ContainsFunc(b.keys, func(key string) bool { return dns.IsSubDomain(key, origin) || dns.IsSubDomain(origin, key) }) && !s.sometimes(6)
	})
	falls := testkit.Pick(s.rng, "", "", "fallthrough\n", "fallthrough apps.a.test corp.test\n")
	for _, origin := range near {
		if s.sometimes(2) {
			z := siteZone{"file", origin, s.zone(origin), "."}
			b.zones, s.files[dir+"-"+origin] = append(b.zones, z), z.text
			b.text += fmt.Sprintf("file %s-%s %[2]s {\n%s}\n", dir, origin, falls)
		}
	}
	taken := func(origin string) bool {
		return slices.ContainsFunc(b.zones, func(z siteZone) bool { return z.origin == origin && (z.plugin != "file" || falls == "") })
	}
	if within := testkit.Pick(s.rng, b.keys[0], "lab.a.test."); s.sometimes(3) {
		b.text += fmt.Sprintf("auto %s {\ndirectory %s\n}\n", within, dir)
		s.files[dir+"/empty"] = ""
		for _, origin := range near {
			if s.sometimes(2) && (dns.IsSubDomain(within, origin) || dns.IsSubDomain(origin, within)) {
				z := siteZone{"auto", origin, s.zone(origin), within}
				b.zones, s.files[dir+"/db."+origin] = append(b.zones, z), z.text
			}
		}
	}
	if origin := testkit.Pick(s.rng, near...); s.sometimes(3) && !taken(origin) {
		b.zones, s.transfers = append(b.zones, siteZone{"secondary", origin, s.files["primary/db."+origin], "."}), s.transfers+1
		b.text += fmt.Sprintf("secondary %s {\ntransfer from %s\n%s}\n", origin, s.primary, testkit.Pick(s.rng, "", "fallthrough\n"))
	}
}

func (s *site) corefile() (text string) {
	for _, b := range s.blocks {
		text += strings.Join(b.keys, ":{PORT} ") + ":{PORT} {\n" + b.text + "}\n"
	}
	return text
}

// blockFor picks a block as CoreDNS does, for any type but DS.
func (s *site) blockFor(name string, inside bool) (chosen siteBlock) {
	longest := 0
	for _, b := range s.blocks {
		for _, key := range b.keys {
			if dns.IsSubDomain(key, name) && len(key) > longest && (inside || !b.inside) {
				chosen, longest = b, len(key)
			}
		}
	}
	return chosen
}

func (b siteBlock) rewritten(name string) string {
	if to, ok := b.rewrites[name]; ok {
		return to
	}
	if first, ok := strings.CutSuffix(name, ".alias.test."); ok && b.rewrites[".alias.test."] != "" {
		return first + b.rewrites[".alias.test."]
	}
	return name
}

func (b siteBlock) zonesOf(name string) []siteZone {
	return slices.DeleteFunc(slices.Clone(b.zones), func(z siteZone) bool { return !dns.IsSubDomain(z.origin, name) || !dns.IsSubDomain(z.within, name) })
}
