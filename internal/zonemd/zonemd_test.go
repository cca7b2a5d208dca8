package zonemd_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonemd"
	"github.com/authority/authority/internal/zonetest"
)

// example returns a zone of the RFC, in which each pair of words replaces one text by another.
func example(t *testing.T, name string, edits ...string) *zone.Zone {
	t.Helper()
	text := strings.NewReplacer(edits...).Replace(testkit.ReadFile(t, "testdata/"+name+".zone"))
	result := masterfile.Read(strings.NewReader(text), name, dnsname.MustParse("example"), masterfile.Options{Printed: true})
	testkit.Check(t, result.Err())
	return result.Zones[0]
}

func TestVerifyByTheExamplesOfRFC8976(t *testing.T) {
	const holds, differs = "<nil>", "does not match"
	for _, c := range []struct {
		name  string
		edits []string
		want  string
	}{
		{"complex", nil, holds},
		{"complex", []string{"MAIL1", "mail1", "sortme", "SortMe"}, holds},
		{"complex", []string{"I'm occluded", "I'm Occluded"}, differs},
		{"complex", []string{"777", "778"}, differs},
		{"complex", []string{"6c6f7765 )", "6c6f7766 )"}, differs},
		{"complex", []string{"admin 2018031900", "admin 2018031901"}, "is for serial 2018031900, but the zone has 2018031901"},
		{"complex", []string{"86400  IN  ZONEMD  2018031900 1 1", "86400 ZONEMD 2018031900 240 1"}, "is not verified"},
		{"multiple", nil, holds},
		{"multiple", []string{"62e6cf51", "00000000"}, holds},
		{"multiple", []string{"08cfa111", "00000000"}, holds},
		{"multiple", []string{"62e6cf51", "00000000", "08cfa111", "00000000"}, differs},
		{"multiple", []string{" 241 1 ", " 1 1 ", " 1 2 ", " 240 2 "}, "several records with the hash algorithm 1"},
	} {
		if got := fmt.Sprint(zonemd.Verify(example(t, c.name, c.edits...))); !strings.Contains(got, c.want) {
			t.Errorf("%s with %q gives %s, want %s", c.name, c.edits, got, c.want)
		}
	}
}

func apply(t *testing.T, z *zone.Zone, removed, added []record.Record) *zone.Zone {
	t.Helper()
	step, err := z.Apply(removed, added)
	testkit.Check(t, err)
	return step.To
}

func TestVerifyAZoneThatHasComeByChanges(t *testing.T) {
	missing := zonetest.Records(t, "example", "ns1 3600 A 203.0.113.63")
	lacking := apply(t, example(t, "complex"), missing, nil)
	if zonemd.Verify(lacking) == nil {
		t.Error("the digest holds without a record")
	}
	testkit.Check(t, zonemd.Verify(apply(t, lacking, nil, missing)))
}

func TestOnlyTheApexOfAnUnsignedZoneLosesItsDigest(t *testing.T) {
	const signature = " 13 1 60 20800101000000 20190101000000 1 @ AAEC"
	z := zonetest.Edit(t, example(t, "complex"), "", "@ 60 RRSIG ZONEMD"+signature).To
	left := zonetest.Dump(apply(t, z, zonemd.Removable(z), nil))
	if strings.Count(left, "zonemd") != 1 || !strings.Contains(left, "non-apex") {
		t.Errorf("left are:\n%s", left)
	}
	if records := zonemd.Removable(zonetest.Edit(t, z, "", "@ 60 RRSIG SOA"+signature).To); records != nil {
		t.Errorf("a signed zone loses %v", records)
	}
}

func TestAZoneWithoutADigestCostsNoMemory(t *testing.T) {
	z := zonetest.Zone(t, "example", "a 5 A 192.0.2.1")
	allocations := testing.AllocsPerRun(10, func() {
		if zonemd.Verify(z) != nil || zonemd.Removable(z) != nil || zonemd.HasOtherSerial(z) {
			t.Error("a digest was found")
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}
