package zone_test

import (
	"fmt"
	"testing"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonetest"
)

func TestDescend(t *testing.T) {
	z := zonetest.Zone(t, "example", "a.empty 1 TXT x | cut 1 NS x. | glue.cut 1 A 192.0.2.1 | moved 1 DNAME x.")
	for name, want := range map[string]struct {
		node    string
		outcome zone.Outcome
	}{
		"A.Empty": {"a.empty", zone.Found}, "empty": {"empty", zone.Found}, "x.b.empty": {"empty", zone.Missing},
		"cut": {"cut", zone.Delegated}, "glue.cut": {"cut", zone.Delegated}, "moved": {"moved", zone.Found}, "x.moved": {"moved", zone.Redirected},
	} {
		if node, outcome := z.Descend(dnsname.MustParse(name + ".example")); node.Name().String() != want.node+".example." || outcome != want.outcome {
			t.Errorf("%s ends at %s with %d", name, node.Name(), outcome)
		}
	}
}

func TestApplyRefuses(t *testing.T) {
	z := zonetest.Zone(t, "example", "a 1 A 192.0.2.1")
	before := zonetest.Dump(z)
	for want, c := range map[string][2]string{
		"A record of a.example. that we lack": {"a 1 A 192.0.2.2", ""},
		"CNAME beside other data":             {"", "a 1 CNAME x."},
		"cannot hold the A record of other.":  {"", "other. 1 A 192.0.2.1"},
		"cannot hold the SOA record":          {"", "a 1 SOA a. b. 1 2 3 4 5"},
		"without an SOA":                      {zonetest.SOA(1), ""},
	} {
		_, err := z.Apply(zonetest.Records(t, "example", c[0]), zonetest.Records(t, "example", c[1]))
		testkit.Contains(t, fmt.Sprint(err), want)
	}
	if zonetest.Dump(z) != before {
		t.Error("the zone has changed")
	}
}

func TestAStepNamesWhatItTouches(t *testing.T) {
	z := zonetest.Zone(t, "example", "a.b.sub 1 TXT x | c.sub 1 TXT x | other 1 TXT x")
	for want, c := range map[string][2]string{
		"[example. new.example.]":                                 {"", "new 1 TXT x"},
		"[example. a.b.sub.example. b.sub.example. sub.example.]": {"a.b.sub 1 TXT x", ""},
		"[example. sub.example. a.b.sub.example. c.sub.example.]": {"", "sub 1 NS x."},
	} {
		if step := zonetest.Edit(t, z, c[0], c[1]); fmt.Sprint(step.Names) != want || step.To.Base() != z || step.To.Size() != step.To.Fold().Size() {
			t.Errorf("%q touches %v", c, step.Names)
		}
	}
}

func TestVersions(t *testing.T) {
	next := func(v zone.Version, text string) zone.Version {
		return v.Next(zone.Step{To: zonetest.Zone(t, "example", text)})
	}
	first := next(zone.Version{}, "a 1 TXT x")
	if same := next(first, "a 1 TXT x"); same.Revision != first.Revision || same.Zone.Serial() != 1 {
		t.Errorf("no change gives %+v", same)
	}
	v := next(first, "a 1 TXT y")
	if !v.Stale {
		t.Error("an edit that keeps the serial is not stale")
	}
	for i := range 120 {
		if v = v.Next(zonetest.Edit(t, v.Zone, "", "")); len(v.History) != min(i, 100) {
			t.Fatalf("after %d changes the history has %d", i+1, len(v.History))
		}
	}
}
