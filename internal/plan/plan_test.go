package plan

import (
	"cmp"
	"fmt"
	"strings"
	"testing"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zonetest"
)

func TestCachesKeepWhatWasAnsweredBefore(t *testing.T) {
	before := zonetest.Zone(t, "example",
		"a 100 A 192.0.2.1 | *.w 200 A 192.0.2.1 | *.c 400 CNAME a | kid 500 NS ns.other. | d 600 DNAME other. | long 7000 TXT x")
	for _, c := range []struct {
		removed, added string
		want           uint32
	}{
		{"long 7000 TXT x", "", 7000}, {"", "a 100 A 192.0.2.2", 100}, {"a 100 A 192.0.2.1", "a 9000 A 192.0.2.1", 100},
		{"", "new 9000 A 192.0.2.1", 60}, {"", "a 9000 TXT x", 60}, {"", "x.w 5 A 192.0.2.2", 200}, {"", "x.w 5 TXT x", 200},
		{"", "x.c 5 TXT x", 400}, {"", "ns.kid 5 A 192.0.2.2", 500}, {"", "x.d 5 TXT x", 600}, {"", "", 0},
	} {
		if got := Compare(before, zonetest.Edit(t, before, c.removed, c.added).To, Serving{}); got.CacheTime != c.want || got.IsSerialStale {
			t.Errorf("%v: got %+v", c, got)
		}
	}
}

func TestSerialsAndSignaturesAreNoRecordsOfAChange(t *testing.T) {
	const signature = "@ 300 RRSIG SOA 13 1 300 20800101000000 20200101000000 1 @ AAEC"
	const key = "@ 300 DNSKEY 257 3 8 AQID"
	signed := zonetest.Zone(t, "example", "a 5 TXT x | "+signature+" | "+key)
	plain := zonetest.Zone(t, "example", "a 5 TXT x")
	raised := zonetest.Edit(t, plain, "", "").To
	for want, c := range map[string]*control.Change{
		"unchanged -0 +0 stale=false signed=false": Compare(signed, raised, Serving{Signs: true, ChoosesSerial: true}),
		"changed -0 +0 stale=false signed=false":   Compare(plain, raised, Serving{}),
		"changed -0 +0 stale=true signed=false":    Compare(raised, plain, Serving{}),
		"changed -1 +0 stale=true signed=true":     Compare(signed, plain, Serving{}),
		"changed -0 +1 stale=false signed=false":   Compare(plain, zonetest.Zone(t, "example", "a 5 TXT x | b 5 TXT x"), Serving{ChoosesSerial: true}),
		"added -0 +2 stale=false signed=false":     Compare(nil, plain, Serving{}),
		"removed -2 +0 stale=false signed=false":   Compare(signed, nil, Serving{Signs: true}),
	} {
		if got := fmt.Sprintf("%s -%d +%d stale=%v signed=%v", c.Result, len(c.Removed), len(c.Added), c.IsSerialStale, c.IsSignedAnew); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func directoryAt(path string, origins ...string) control.Source {
	s := control.Source{Directory: path, Pattern: `db\.(.*)`, Template: "${1}", Within: []string{"."}}
	for _, origin := range origins {
		s.Files = append(s.Files, control.ZoneFile{Path: path + "/db." + origin, Origin: origin + "."})
	}
	return s
}

func TestFilesGoWhereTheirPathsEndAlike(t *testing.T) {
	named := control.Source{Files: []control.ZoneFile{{Path: "/etc/shared", Origin: "x."}, {Path: "/etc/shared", Origin: "y."}}}
	sources := []control.Source{directoryAt("/srv/in", "a", "b"), directoryAt("/srv/out", "a", "c"), named, named}
	for files, want := range map[string]string{
		"db.b":             "/srv/in/db.b<db.b",
		"shared":           "/etc/shared<shared /etc/shared<shared",
		"out/db.a":         "/srv/out/db.a<out/db.a",
		"out/db.b":         "/srv/out/db.b<out/db.b",
		"edited=c":         "/srv/out/db.c<edited",
		"edited=unknown":   "edited?",
		"db.a":             "db.a could go to /srv/in/db.a or to /srv/out/db.a",
		"db.new":           "db.new could go to /srv/in/db.new or to /srv/out/db.new",
		"*in/db.a *README": "/srv/in/db.a<in/db.a /srv/in/db.b< README?",
		"*in/db.a *in/db.b *out/db.a *out/db.c *out/db.new": "/srv/in/db.a<in/db.a /srv/in/db.b<in/db.b /srv/out/db.a<out/db.a " +
			"/srv/out/db.c<out/db.c /srv/out/db.new<out/db.new",
		"*old/shared *shared":     "shared and old/shared could both go to /etc/shared",
		"*old/shared *etc/shared": "/etc/shared<etc/shared /etc/shared<etc/shared old/shared?",
	} {
		var locals []Local
		for file := range strings.FieldsSeq(files) { // a star marks one that is found in a folder, and = gives its origin
			path, origin, hasOrigin := strings.Cut(strings.TrimPrefix(file, "*"), "=")
			local := Local{Path: path, Full: "/repo/" + path}
			if file[0] == '*' {
				local.Folder = "."
			} else if hasOrigin {
				local.Origin = dnsname.MustParse(origin)
			}
			locals = append(locals, local)
		}
		placements, unplaced, err := Match(locals, sources)
		if err != nil {
			testkit.Contains(t, err.Error(), want)
			continue
		}
		var got []string
		for _, p := range placements {
			got = append(got, p.Path+"<"+cmp.Or(p.Local, new(Local)).Path)
		}
		for _, file := range unplaced {
			got = append(got, file.Path+"?")
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s: got %s, want %s", files, got, want)
		}
	}
}
