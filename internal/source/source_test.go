package source

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/testkit"
)

const zoneText = "$TTL 1\n@ SOA a. b. 1 2 3 4 5\n NS a.\n"

func describe(changes []Change) (lines []string) {
	for _, c := range changes {
		lines = append(lines, fmt.Sprint(c.File.Origin, " ", len(c.Zones), c.Err != nil && !c.Gone, c.Gone, c.Untouched))
	}
	return lines
}

func TestAWatcherFollowsADirectory(t *testing.T) {
	dir := testkit.Files{"db.a": zoneText, "sub/db.b": zoneText, "db.bad": "x", ".db.hidden": zoneText, "db.c~": zoneText}.Write(t, t.TempDir())
	newWatcher := func() *Watcher {
		return &Watcher{Interval: time.Hour, Directory: &Directory{Path: dir, Pattern: regexp.MustCompile(`db\.(.*)`), Template: "${1}", Within: []dnsname.Name{dnsname.Root}}}
	}
	expect := func(changes []Change, want ...string) {
		t.Helper()
		if got := describe(changes); !slices.Equal(got, want) {
			t.Errorf("got %q", got)
		}
	}
	first := newWatcher().Load(func(*File) []stamp.Stamp { return nil })
	expect(first, "a. 1 false false false", "bad. 0 true false false", "b. 1 false false false")
	w := newWatcher()
	known := map[string][]stamp.Stamp{first[0].File.Path: first[0].Files}
	expect(w.Load(func(f *File) []stamp.Stamp { return known[f.Path] }), "a. 0 false false true", "bad. 0 true false false", "b. 1 false false false")

	testkit.Check(t, os.RemoveAll(dir+"/sub"))
	testkit.Files{"db.a": zoneText + "x TXT x", "db.new": zoneText}.Write(t, dir)
	changes, waiting := w.poll(t.Context())
	if expect(changes); !waiting {
		t.Error("an edit is not left to settle")
	}
	for _, f := range w.Files {
		f.since = f.since.Add(-writerPatience)
	}
	changes, _ = w.poll(t.Context())
	expect(changes, "a. 1 false false false", "b. 0 false true false", "new. 1 false false false")
}
