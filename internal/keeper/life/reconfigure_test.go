package life

import (
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/publish"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/internal/zonetest"
)

// file is a stanza that serves example.
type file struct{ path, view, storage string }

func newRoster(t *testing.T, previous *Roster, log func(line string)) *Roster {
	r := NewRoster(t.Context(), Options{Log: printable.NewLog(log, log, log), Now: time.Now, Tick: time.Second}, previous)
	t.Cleanup(r.Close)
	return r
}

func claimFile(t *testing.T, r *Roster, f file) *Claim {
	block := publish.NewBlock(new(atomic.Pointer[zonedb.DB]), publish.Hooks{}) // it is never opened
	s, err := r.AddStanza(&Source{File: f.path, Storage: f.storage}, f.view, block)
	testkit.Check(t, err)
	return s.ClaimFile(dnsname.MustParse("example"), dns.ClassINET, f.path)
}

// openFilesAfter returns a roster that follows another, and the zone of each file.
func openFilesAfter(t *testing.T, previous *Roster, files []file) (r *Roster, zones []*Zone) {
	r = newRoster(t, previous, func(line string) { t.Log(line) })
	var claims []*Claim
	for _, f := range files {
		claims = append(claims, claimFile(t, r, f))
	}
	for _, c := range claims {
		_, err := c.Open(nil, nil)
		testkit.Check(t, err)
		zones = append(zones, c.Zone)
	}
	r.Commit()
	return r, zones
}

func TestAClaimTakesTheZoneThatSuitsItBest(t *testing.T) {
	const fresh = -1
	a, b, inView, stored := file{path: "a"}, file{path: "b"}, file{path: "a", view: "v"}, file{path: "a", storage: t.TempDir()}
	for _, c := range []struct {
		what          string
		before, after []file
		// want has, for each file after, the one before whose zone it takes.
		want []int
	}{
		{"the same file", []file{a}, []file{a}, []int{0}},
		{"another file", []file{a}, []file{b}, []int{0}},
		{"a storage is added", []file{a}, []file{stored}, []int{0}},
		{"another view", []file{a}, []file{inView}, []int{fresh}},
		{"stanzas change places", []file{a, b, inView}, []file{inView, b, a}, []int{2, 1, 0}},
		{"a new stanza comes first", []file{a}, []file{b, a}, []int{fresh, 0}},
		{"twins without a storage", []file{a}, []file{a, a}, []int{0, fresh}},
		{"twins with one storage", []file{stored}, []file{stored, stored}, []int{0, 0}},
		{"a stanza goes", []file{a, b}, []file{b}, []int{1}},
	} {
		t.Run(c.what, func(t *testing.T) {
			previous, before := openFilesAfter(t, nil, c.before)
			_, after := openFilesAfter(t, previous, c.after)
			for i, z := range after {
				if got := slices.Index(before, z); got != c.want[i] {
					t.Errorf("file %d has the zone of %d, want %d", i, got, c.want[i])
				}
			}
			for i, z := range before {
				if z.isClosed == slices.Contains(c.want, i) {
					t.Errorf("closed is %t for the zone of %d", z.isClosed, i)
				}
			}
		})
	}
}

// One block may find that a file has gone just after another has found that it is back, and before that has fed its zone.
func TestAZoneStaysOpenForAStanzaThatHasOnlyClaimedIt(t *testing.T) {
	shared := file{path: "db", storage: t.TempDir()}
	r := newRoster(t, nil, func(line string) { t.Log(line) })
	leaving := claimFile(t, r, shared)
	_, err := leaving.Open(nil, nil)
	testkit.Check(t, err)
	r.Commit()

	coming := claimFile(t, r, shared)
	_, err = coming.Open(nil, nil)
	testkit.Check(t, err)
	leaving.Release()
	output, read := coming.stanza.Block.NewOutput(), zonetest.Zone(t, "example", "")
	coming.Attach(output, coming.stanza.EmptyEntry(coming.origin, coming.path))
	coming.Load(Read{Zone: read, At: time.Now()})
	if output.Last == nil || output.Last.Zone != read {
		t.Error("the stanza that has come does not serve the zone")
	}
}
