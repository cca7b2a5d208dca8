package update

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonetest"
)

const commandedZone = "@ 60 NS a.other. | www 60 A 192.0.2.1 | www 60 A 192.0.2.2 | www 90 TXT x | ftp 60 CNAME www"

// commandOf reads "VERB NAME [TTL] [TYPE [DATA, ...]]". NAME is relative, and those in DATA are not.
func commandOf(t *testing.T, line string) Command {
	words := strings.Fields(line)
	name, err := (&record.Parser{Origin: origin}).AppendName(nil, []byte(words[1]), origin)
	testkit.Check(t, err)
	c := Command{Verb: Verb(words[0]), Name: dnsname.Name(name)}
	if words = words[2:]; len(words) == 0 {
		return c
	}
	if ttl, err := record.ParsePeriod([]byte(words[0])); err == nil {
		c.TTL, words = &ttl, words[1:]
	}
	c.Type, _ = record.ParseType([]byte(words[0]))
	for text := range strings.FieldsFuncSeq(strings.Join(words[1:], " "), func(c rune) bool { return c == ',' }) {
		data, err := record.ParseData(c.Type, dns.ClassINET, text)
		testkit.Check(t, err)
		c.Data = append(c.Data, data)
	}
	return c
}

func prepare(c Command, z *zone.Zone) (zone.Difference, *Request, error) {
	d, err := c.Difference(z)
	if err != nil {
		return d, nil, err
	}
	request, err := RequestFor(z, d)
	return d, request, err
}

func textOf(d zone.Difference) string {
	var lines []string
	for sign, records := range map[string][]record.Record{"-": d.Removed, "+": d.Added} {
		for _, r := range records {
			lines = append(lines, fmt.Sprintf("%s%s %d %s", sign, r.Owner.Label(), r.TTL, r.AppendDataText(nil)))
		}
	}
	slices.Sort(lines)
	return strings.Join(lines, " | ")
}

func TestWhatACommandChanges(t *testing.T) {
	z := zonetest.Zone(t, "example", commandedZone)
	for line, want := range map[string]string{
		"add WWW A 192.0.2.3":             "+www 60 192.0.2.3",
		"add new A 192.0.2.3":             "+new 300 192.0.2.3",
		"add www 5 TXT y":                 `+www 5 "x" | +www 5 "y" | -www 90 "x"`,
		"set www A 192.0.2.2, 192.0.2.3":  "+www 60 192.0.2.3 | -www 60 192.0.2.1",
		"set www A 192.0.2.2, 192.0.2.1":  "",
		"set new 0 TXT y, y":              `+new 0 "y"`,
		"set www 5 TXT x":                 `+www 5 "x" | -www 90 "x"`,
		"set ftp CNAME WWW.example":       "",
		"set ftp CNAME a.other":           "+ftp 60 a.other. | -ftp 60 www.example.",
		"set @ NS b.other":                "+example 60 b.other. | -example 60 a.other.",
		"delete www A 192.0.2.1":          "-www 60 192.0.2.1",
		"delete www TXT":                  `-www 90 "x"`,
		"delete www":                      `-www 60 192.0.2.1 | -www 60 192.0.2.2 | -www 90 "x"`,
		"delete ftp CNAME WWW.EXAMPLE.":   "-ftp 60 www.example.",
		"add _dsboot.a 5 CDS 0 0 0 00":    "+_dsboot 5 0 0 0 00",
		"add *.a 5 MX 1 a.other, 2 other": "+* 5 1 a.other. | +* 5 2 other.",
	} {
		if d, _, err := prepare(commandOf(t, line), z); err != nil || textOf(d) != want {
			t.Errorf("%s gives %s, %v; want %s", line, textOf(d), err, want)
		}
	}
}

func TestWhatAnUpdateWouldIgnoreIsAnErrorForACommand(t *testing.T) {
	z := zonetest.Zone(t, "example", commandedZone)
	for line, want := range map[string]string{
		"add www A 192.0.2.1":            "is there already",
		"add ftp CNAME a.other":          "only one such record",
		"set new CNAME a.other, b.other": "only one such record",
		"add ftp TXT x":                  "a CNAME cannot stand beside other data",
		"set www CNAME a.other":          "a CNAME cannot stand beside other data",
		"add * NS a.other":               "a wildcard cannot have that type",
		"set @ SOA a. b. 1 1 1 1 1":      "its serial is not above",
		"add www SOA a. b. 2 1 1 1 1":    "an SOA belongs at the apex",
		"delete @":                       "must keep its SOA and an NS record",
		"delete @ SOA":                   "must keep its SOA and an NS record",
		"delete @ NS":                    "must keep its SOA and an NS record",
		"delete new":                     "has no records",
		"delete www MX":                  "has no MX record",
		"delete www A 192.0.2.3":         "there is no record www.example. A 192.0.2.3",
		"delete www NSEC":                "belongs to the signing",
		"delete www ANY":                 "no type that a zone can have",
		"add www DS 1 13 2 abcd":         "is malformed",
		"add www A":                      "needs a type and data",
		"add www 2147483648 TXT y":       "a TTL is at most",
		"add a.other. TXT y":             "outside the zone",
	} {
		if _, _, err := prepare(commandOf(t, line), z); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v, want %q", line, err, want)
		}
	}
}

func TestARequestFailsOnceItsSetsHaveChanged(t *testing.T) {
	z := zonetest.Zone(t, "example", commandedZone)
	for _, c := range []struct {
		line, meanwhile string
		fails           bool
	}{
		{"set www A 192.0.2.9", "www 60 A 192.0.2.3", true},
		{"delete www TXT", "www 90 TXT y", true},
		{"add new TXT x", "new 60 TXT y", true},
		{"add new TXT x", "new 60 CNAME www", true},
		{"add new CNAME a.other", "new 60 TXT y", true},
		{"set www A 192.0.2.9", "www 90 TXT y", false},
		{"add new CNAME a.other", "below.new 60 TXT y", false},
	} {
		_, request, err := prepare(commandOf(t, c.line), z)
		testkit.Check(t, err)
		_, failure := NewBatch(zonetest.Edit(t, z, "", c.meanwhile).To, new(Edits), DefaultLimits).Add(request)
		if (failure != nil) != c.fails || c.fails && !failure.IsUnmet() {
			t.Errorf("%s after %s gives %v", c.line, c.meanwhile, failure)
		}
	}
}

func randomCommand(rng *rand.Rand, serial uint32) string {
	verb, name := testkit.Pick(rng, "add", "set", "delete"), testkit.Pick(rng, "@", "www", "WWW", "ftp", "*", "a.www")
	rtype := testkit.Pick(rng, "A", "NS", "CNAME", "DNAME", "TXT", "SOA")
	var data []string
	for range 1 + rng.IntN(2) {
		one, known := map[string]string{
			"A":   fmt.Sprint("192.0.2.", rng.IntN(3)),
			"SOA": fmt.Sprintf("a. b. %d 1 1 1 %d", serial+uint32(rng.IntN(2)), rng.Uint32()),
		}[rtype]
		if !known {
			one = testkit.Pick(rng, "a.other", "A.other", "b.other", "c.other")
		}
		data = append(data, one)
	}
	if verb == "delete" {
		return strings.Join([]string{verb, name, rtype, data[0]}[:2+rng.IntN(3)], " ")
	}
	return strings.Join([]string{verb, name, testkit.Pick(rng, "", "60", "90"), rtype, strings.Join(data, ",")}, " ")
}

func TestARequestMakesExactlyTheDifferenceOfItsCommand(t *testing.T) {
	made := 0
	for seed := range uint64(100) {
		rng, z := rand.New(rand.NewPCG(seed, 0)), zonetest.Zone(t, "example", commandedZone)
		for range 50 {
			line := randomCommand(rng, z.Serial())
			d, request, err := prepare(commandOf(t, line), z)
			if err != nil {
				continue
			}
			batch := NewBatch(z, new(Edits), DefaultLimits)
			outcome, failure := batch.Add(request)
			if failure != nil || textOf(outcome.Difference) != textOf(d) {
				t.Fatalf("seed %d: %s gives %s, %v; want %s", seed, line, textOf(outcome.Difference), failure, textOf(d))
			}
			want, err := z.Apply(d.Removed, d.Added)
			testkit.Check(t, err)
			change := batch.Finish()
			got, err := z.Apply(change.Removed, change.Added)
			testkit.Check(t, err)
			if z, made = got.To, made+1; withoutSerial(z) != withoutSerial(want.To) {
				t.Fatalf("seed %d: %s gives\n%s\nwant\n%s", seed, line, withoutSerial(z), withoutSerial(want.To))
			}
		}
	}
	if made < 1000 {
		t.Errorf("only %d commands were not refused", made)
	}
}
