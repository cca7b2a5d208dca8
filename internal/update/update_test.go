package update

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonetest"
)

var (
	origin   = dnsname.MustParse("example")
	anything = rightsBy("key * *")
)

// model is a zone as a keeper holds it.
type model struct {
	t            testing.TB
	file, served *zone.Zone
	edits        Edits
	stored       []byte
	// key signs the updates, if it is not the usual one.
	key string
}

func (m *model) save(edits []byte) {
	testkit.Check(m.t, m.edits.Apply(edits))
	m.stored = append(m.stored, edits...)
}

func (m *model) load(file *zone.Zone) Merged {
	merged, err := m.edits.Merge(file, nil)
	testkit.Check(m.t, err)
	m.file, m.served = file, merged.Zone
	m.save(merged.Edits)
	return merged
}

func (m *model) edit(text string) Merged { return m.load(zonetest.Zone(m.t, "example", text)) }

// commit takes the messages as one batch.
func (m *model) commit(limits Limits, messages ...*dns.Msg) (codes []int) {
	batch := NewBatch(m.served, &m.edits, limits)
	for _, message := range messages {
		request, failure := Read(testkit.AsReceived(m.t, message), anything)
		if failure == nil {
			request.Key = cmp.Or(m.key, request.Key)
			_, failure = batch.Add(request)
		}
		codes = append(codes, cmp.Or(failure, new(Failure)).Rcode)
	}
	change := batch.Finish()
	step, err := m.served.Apply(change.Removed, change.Added)
	testkit.Check(m.t, err)
	m.served = step.To
	m.save(change.Edits)
	return codes
}

func (m *model) update(lines string) {
	m.t.Helper()
	if code := m.commit(DefaultLimits, testkit.Update("example", lines))[0]; code != dns.RcodeSuccess {
		m.t.Fatalf("%s gives %s", lines, dns.RcodeToString[code])
	}
}

func withoutSerial(z *zone.Zone) string {
	records := slices.Collect(z.Records())
	records[0] = records[0].WithSerial(1)
	return strings.Join(slices.Sorted(slices.Values(zonetest.Lines(slices.Values(records)))), "\n")
}

func (m *model) expect(text string) {
	m.t.Helper()
	if got, want := withoutSerial(m.served), withoutSerial(zonetest.Zone(m.t, "example", text)); got != want {
		m.t.Errorf("the zone is\n%s\nwant\n%s", got, want)
	}
}

func TestTheZoneIsTheFileLessRemovalsPlusAdditions(t *testing.T) {
	m := &model{t: t}
	m.edit("a 5 A 10.0.0.1 | a 5 A 10.0.0.2 | @ 5 TXT policy")
	m.update("delete a A 10.0.0.1 | add b 5 A 10.0.0.3 | add @ 60 TXT token")
	m.edit("a 5 A 10.0.0.1 | a 5 A 10.0.0.4 | @ 5 TXT other")
	m.expect("a 5 A 10.0.0.4 | b 5 A 10.0.0.3 | @ 60 TXT other | @ 60 TXT token")

	// A removal is forgotten with its record, an addition once the file has it, and a TTL once the file's changes.
	m.edit("b 5 A 10.0.0.3 | @ 7 TXT other")
	m.edit("a 5 A 10.0.0.1 | @ 7 TXT other")
	m.expect("a 5 A 10.0.0.1 | @ 7 TXT other | @ 7 TXT token")
	if m.update("delete @ TXT token"); m.edits.Size() != 0 || m.edits.added != (Limits{}) {
		t.Errorf("%+v is left", m.edits.List(1))
	}
}

func TestEachAddedRecordKeepsItsKey(t *testing.T) {
	m := &model{t: t, key: "one."}
	m.edit("a 5 A 10.0.0.1")
	m.update("add a 5 A 10.0.0.2 | add a 5 A 10.0.0.3 | add b 5 MX 1 a")
	m.key = "two."
	m.update("add a 5 A 10.0.0.4 | delete a A 10.0.0.2 | add a 5 A 10.0.0.3")
	m.edit("a 5 A 10.0.0.1 | b 5 CNAME a") // which sets the MX aside for a while
	m.edit("a 5 A 10.0.0.1")
	var read Edits
	testkit.Check(t, read.Apply(m.stored))
	for line, want := range map[string]string{
		"a 5 A 10.0.0.1": " false", "a 5 A 10.0.0.2": " false", "a 5 A 10.0.0.3": "one. true", "a 5 A 10.0.0.4": "two. true", "b 5 MX 1 A": "one. true",
	} {
		if key, isAdded := read.AdditionOf(zonetest.Records(t, "example", line)[0]); fmt.Sprint(key, " ", isAdded) != want {
			t.Errorf("%s: got %q and %v, want %s", line, key, isAdded, want)
		}
	}

	other := &model{t: t, key: "three."}
	other.edit("a 5 A 10.0.0.1")
	other.update("add a 5 A 10.0.0.4 | add a 5 A 10.0.0.3 | add b 5 MX 1 a")
	if names := read.Differing(&other.edits); len(names) > 0 {
		t.Errorf("the same records by other keys differ at %s", names)
	}
}

func TestTheFileWinsAndNothingIsLost(t *testing.T) {
	m := &model{t: t}
	m.edit("@ 5 NS a | @ 5 NS b")
	m.update("add a 5 A 10.0.0.1 | add a 5 TXT x | add b 5 CNAME c | add c 5 CNAME d | delete @ NS a")
	if aside := m.edit("@ 5 NS a | a 5 CNAME c | b 5 A 10.0.0.2 | c 9 CNAME e").SetAside; len(aside) != 4 || len(m.edits.List(1).Aside) != 4 {
		t.Errorf("%v were set aside", aside)
	}
	m.expect("@ 5 NS a | a 5 CNAME c | b 5 A 10.0.0.2 | c 9 CNAME e")
	m.update("delete a TXT")
	m.edit("@ 5 NS a")
	m.expect("@ 5 NS a | a 5 A 10.0.0.1 | b 5 CNAME c | c 5 CNAME d")
}

func TestLimitsRefuseGrowthAlone(t *testing.T) {
	for _, limits := range []Limits{{2, 1 << 20}, {100, 60}} {
		m := &model{t: t}
		m.edit("")
		var messages []*dns.Msg
		for _, lines := range []string{"add a 5 A 10.0.0.1 | add b 5 A 10.0.0.1", "add c 5 A 10.0.0.1", "delete a | add c 5 A 10.0.0.1"} {
			messages = append(messages, testkit.Update("example", lines))
		}
		codes := append(m.commit(limits, messages...), m.commit(Limits{}, testkit.Update("example", "add d 5 A 10.0.0.1"), testkit.Update("example", "delete b"))...)
		if want := []int{0, dns.RcodeRefused, 0, dns.RcodeRefused, 0}; !slices.Equal(codes, want) {
			t.Errorf("%v gives the codes %v", limits, codes)
		}
		m.expect("c 5 A 10.0.0.1")
	}
}

func TestABatchIsItsRequestsInTurnAndOutlastsARestart(t *testing.T) {
	for seed := range uint64(20) {
		rng, together, apart := rand.New(rand.NewPCG(seed, 15)), &model{t: t}, &model{t: t}
		file := zonetest.Zone(t, "example", "@ 5 NS ns1.other.")
		for round := range 40 {
			if round%5 == 0 { // the file changes as updates would change it
				editor := &model{t: t}
				editor.load(file)
				editor.commit(DefaultLimits, testkit.RandomUpdate(rng, "example"), testkit.RandomUpdate(rng, "example"), testkit.RandomUpdate(rng, "example"))
				file = editor.served.Fold()
				together.load(file)
				apart.load(file)
			}
			var messages []*dns.Msg
			var codes []int
			for range 1 + rng.IntN(5) {
				messages = append(messages, testkit.RandomUpdate(rng, "example"))
				codes = append(codes, apart.commit(DefaultLimits, messages[len(messages)-1])...)
			}
			if got := together.commit(DefaultLimits, messages...); !slices.Equal(got, codes) || zonetest.Dump(together.served) != zonetest.Dump(apart.served) {
				t.Fatalf("seed %d: the batch gives %v and\n%s\nwant %v and\n%s", seed, got, zonetest.Dump(together.served), codes, zonetest.Dump(apart.served))
			}
			for _, stored := range [][]byte{together.stored, together.edits.Stored()} {
				restarted := &model{t: t}
				restarted.save(stored)
				if restarted.load(file); len(together.edits.List(1).Aside) == 0 && withoutSerial(restarted.served) != withoutSerial(together.served) {
					t.Fatalf("seed %d, round %d: a restart gives\n%s\nwant\n%s", seed, round, withoutSerial(restarted.served), withoutSerial(together.served))
				}
			}
		}
	}
}

// rightsBy returns those of key. in the origin.
func rightsBy(lines ...string) Rights {
	var rules []Rule
	for _, line := range lines {
		rule, err := ParseRule(strings.Fields(line))
		if err != nil {
			panic(err)
		}
		rules = append(rules, rule)
	}
	return Rights{Rules: NewRules(rules...), Origin: origin, Key: "key."}
}

func BenchmarkRead(b *testing.B) {
	m := testkit.AsReceived(b, testkit.Update("example", "add a.b 5 TXT x"))
	for _, shape := range []string{"k# zone:z#.test", "key zone:z#.test", "key under:h#.example", "key match:a.h#.*.example"} {
		for _, count := range []int{5, 5000, 50_000} {
			var lines []string
			for i := range count - 1 {
				lines = append(lines, strings.ReplaceAll(shape, "#", fmt.Sprint(i))+" TXT")
			}
			b.Run(fmt.Sprint(shape, "/", count), func(b *testing.B) {
				rights := rightsBy(append(lines, "key match:a.*.example TXT")...)
				for b.Loop() {
					if _, failure := Read(m, rights); failure != nil {
						b.Fatal(failure)
					}
				}
			})
		}
	}
}

func TestRules(t *testing.T) {
	for _, c := range []struct {
		rule, lines string
		allowed     bool
	}{
		{"Key a.example TXT", "add A 5 TXT x", true},
		{"key a.example TXT", "add b.a 5 TXT x", false},
		{"key a.example TXT", "add a 5 TXT x | add a 5 A 10.0.0.1", false},
		{"key a.example TXT", "delete a", false},
		{"key a.example TXT ANY", "delete a", true},
		{"key a.example ANY", "add a 5 TXT x", false},
		{"key under:a.example A", "add a 5 A 10.0.0.1 | delete c.b.a A", true},
		{"key under:a.example A", "add xa 5 A 10.0.0.1", false},
		{"key under:. *", "delete a", true},
		{"key *.example *", "delete a", false},
		{"key @ MX", "delete @ MX", true},
		{"key @ MX", "delete a MX", false},
		{"key * *", "delete @ DNSKEY", false},
		{"key zone:Example A", "add @ 5 A 10.0.0.1 | delete b.a A", true},
		{"key zone:example A", "delete a TXT", false},
		{"key zone:. *", "yx a", false},
		{"key zone:a.example *", "delete a", false},
		{"key zone:example A | key zone:example TXT | key a.example MX | key a.example SRV", "delete a A | delete a TXT | delete a MX", true},
		{"key a.example A | key under:b.example TXT | other a.example TXT", "delete a TXT", false},
		{"key *.example A | key match:*.example TXT", "delete * A | delete a TXT", true},
		{"key *.example A | key match:*.example TXT", "delete a A", false},
		{"key match:a.* A", "yx a", true},
		{"other * *", "yx a", false},
		{"key a.elsewhere *", "yx a", false},
	} {
		m := testkit.AsReceived(t, testkit.Update("example", c.lines))
		if _, failure := Read(m, rightsBy(strings.Split(c.rule, "|")...)); (failure == nil) != c.allowed || failure != nil && failure.Rcode != dns.RcodeRefused {
			t.Errorf("%q under %q gives %v", c.lines, c.rule, failure)
		}
	}
}

// FuzzRequest holds that whatever is taken gives a zone that a file could have, and that a restart gives again.
func FuzzRequest(f *testing.F) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 30 {
		packet, err := testkit.RandomUpdate(rng, "example").Pack()
		testkit.Check(f, err)
		f.Add(packet)
	}
	file := zonetest.Zone(f, "example", "@ 5 NS a | a 5 A 10.0.0.1 | b 5 CNAME a | c 5 NS a | a.c 5 TXT x")
	f.Fuzz(func(t *testing.T, packet []byte) {
		message, m := new(dns.Msg), &model{t: t}
		if message.Unpack(packet) != nil {
			return
		}
		request, failure := Read(message, anything)
		if failure != nil {
			return
		}
		batch := NewBatch(file, &m.edits, DefaultLimits)
		outcome, _ := batch.Add(request)
		if line := outcome.Made.String() + outcome.Ignored.String(); strings.ContainsFunc(line, unicode.IsControl) {
			t.Errorf("the log would get %q", line)
		}
		changed := len(outcome.Made) > 0
		change := batch.Finish()
		step, err := file.Apply(change.Removed, change.Added)
		testkit.Check(t, err)
		if changed != record.SerialAfter(step.To.Serial(), 1) {
			t.Errorf("the serial is %d, and the zone has changed: %t", step.To.Serial(), changed)
		}
		for r := range step.To.Records() {
			testkit.Check(t, r.Validate())
		}
		m.save(change.Edits)
		if m.load(file); withoutSerial(m.served) != withoutSerial(step.To) {
			t.Errorf("a restart gives\n%s\nwant\n%s", withoutSerial(m.served), withoutSerial(step.To))
		}
	})
}

func TestForgettingGivesANameTheFilesRecordsAgain(t *testing.T) {
	forgotten := 0
	for seed := range uint64(60) {
		rng, m, editor := rand.New(rand.NewPCG(seed, 24)), &model{t: t}, &model{t: t}
		editor.edit("")
		for range 3 { // the file changes under the updates, which puts some aside
			editor.commit(DefaultLimits, testkit.RandomUpdate(rng, "example"), testkit.RandomUpdate(rng, "example"))
			m.load(editor.served.Fold())
			m.commit(DefaultLimits, testkit.RandomUpdate(rng, "example"), testkit.RandomUpdate(rng, "example"))
		}
		for _, name := range m.edits.Names() {
			before, batch := m.served, NewBatch(m.served, &m.edits, DefaultLimits)
			first, _ := batch.Forget(m.file, name)
			if second, difference := batch.Forget(m.file, name); first == nil || second != nil || !difference.IsEmpty() {
				t.Fatalf("seed %d: %s is not forgotten exactly once", seed, name)
			}
			change := batch.Finish()
			step, err := m.served.Apply(change.Removed, change.Added)
			testkit.Check(t, err)
			m.served = step.To
			m.save(change.Edits)
			if hasChanged := withoutSerial(before) != withoutSerial(m.served); hasChanged != (before.Serial() != m.served.Serial()) {
				t.Fatalf("seed %d: the serial does not follow the change at %s", seed, name)
			}
			forgotten++
		}
		if got, want := withoutSerial(m.served), withoutSerial(m.file); !strings.EqualFold(got, want) || m.edits.Len() > 0 {
			t.Fatalf("seed %d: %d edits are left, and the zone is\n%s\nwant\n%s", seed, m.edits.Len(), got, want)
		}
	}
	if forgotten < 100 {
		t.Errorf("only %d names had updates", forgotten)
	}
}

func TestTheOutcomeHasOnlyWhatTookEffect(t *testing.T) {
	const (
		addB    = "add b.example. 5 IN A 10.0.0.2"
		isAlias = ", as a CNAME cannot stand beside other data"
		isVital = ", as the zone must keep its SOA and an NS record"
	)
	z := zonetest.Zone(t, "example", "@ 5 NS ns | a 5 A 10.0.0.1 | c 5 CNAME a")
	for lines, want := range map[string][2]string{
		"add c 5 TXT x":             {"", `add c.example. 5 IN TXT "x"` + isAlias},
		"add a 5 CNAME c":           {"", "add a.example. 5 IN CNAME c.example." + isAlias},
		"delete @ NS":               {"", "delete example. NS" + isVital},
		"delete @ NS NS":            {"", "delete example. 0 IN NS NS.example." + isVital},
		"delete @ SOA":              {"", "delete example. SOA" + isVital},
		"add @ 5 SOA . . 1 2 3 4 5": {"", "add example. 5 IN SOA . . 1 2 3 4 5, as its serial is not above the zone's"},
		"add a 5 SOA . . 9 2 3 4 5": {"", "add a.example. 5 IN SOA . . 9 2 3 4 5, as an SOA belongs at the apex"},
		"add * 5 NS ns":             {"", "add *.example. 5 IN NS ns.example., as a wildcard cannot have that type"},

		"add a 5 A 10.0.0.1 | delete a TXT | delete a A 10.0.0.9 | delete x | delete @": {},
		"add x 5 TXT x | delete x TXT": {},
		"add a 6 A 10.0.0.1":           {"add a.example. 6 IN A 10.0.0.1; "},
		"add c 5 CNAME b":              {"add c.example. 5 IN CNAME b.example.; "},
		"delete c | add c 5 TXT x":     {`delete c.example. ANY; add c.example. 5 IN TXT "x"; `},
		"add a 5 A 10.0.0.1 | delete a A 10.0.0.9 | add a 5 A 10.0.0.3": {"add a.example. 5 IN A 10.0.0.3; "},
		"delete a A | add a 5 A 10.0.0.1 | add a 5 TXT x":               {`add a.example. 5 IN TXT "x"; `},
	} {
		message := testkit.AsReceived(t, testkit.Update("example", lines+" | add b 5 A 10.0.0.2"))
		request, failure := Read(message, anything)
		if failure != nil {
			t.Fatalf("%s: %v", lines, failure)
		}
		outcome, _ := NewBatch(z, new(Edits), DefaultLimits).Add(request)
		if made, ignored := outcome.Made.String(), outcome.Ignored.String(); made != want[0]+addB || ignored != want[1] {
			t.Errorf("%s\nmakes %s\nand ignores %s", lines, made, ignored)
		}
	}
}
