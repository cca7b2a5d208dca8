package history

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/journal"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonetest"
)

var (
	epoch  = time.Unix(1_800_000_000, 0)
	byUser = control.Author{User: "operator"}
	byFile = control.Author{File: "db"}
)

// entryOf reads "REMOVED > ADDED".
func entryOf(t testing.TB, by control.Author, text string) *Entry {
	removed, added, _ := strings.Cut(text, ">")
	e := Of(zone.Difference{Removed: zonetest.Records(t, "example", removed), Added: zonetest.Records(t, "example", added)})
	e.By = by
	return e
}

// stored gives the entries the numbers from 1 on, a day and a serial apart.
func stored(entries ...*Entry) []byte {
	data := AppendStart(nil)
	for i, e := range entries {
		e.Number, e.Serial, e.Time = uint64(i+1), uint32(i+2), epoch.AddDate(0, 0, i)
		data = e.AppendTo(data)
	}
	return data
}

func pastOf(t testing.TB, changes ...string) Past {
	var entries []*Entry
	for _, text := range changes {
		entries = append(entries, entryOf(t, byUser, text))
	}
	p, _, err := Parse(stored(entries...))
	testkit.Check(t, err)
	return p
}

// told gives "NUMBER -OWNER/DATA +OWNER/DATA" for each entry that has a change.
func told(entries ...*Entry) string {
	var words []string
	for _, e := range slices.DeleteFunc(entries, (*Entry).IsEmpty) {
		words = append(words, fmt.Sprint(e.Number))
		for r, isAdded := range e.records() {
			sign := map[bool]string{false: "-", true: "+"}[isAdded]
			words = append(words, fmt.Sprintf("%s%s/%s", sign, r.Owner.Label(), r.AppendDataText(nil)))
		}
	}
	return strings.Join(words, " ")
}

func selected(p Past, q Query) string { return told(slices.Collect(p.Select(q))...) }

func expect(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func threeChanges(t testing.TB) Past {
	return pastOf(t, "> a 5 A 0.0.0.1 | b 5 A 0.0.0.2", "A 5 A 0.0.0.1 >", "> b 5 TXT x")
}

func TestAQueryGivesTheNewestFirst(t *testing.T) {
	p := threeChanges(t)
	expect(t, selected(p, Query{}), `3 +b/"x" 2 -A/0.0.0.1 1 +a/0.0.0.1 +b/0.0.0.2`)
	expect(t, selected(p, Query{Name: dnsname.MustParse("a.example")}), "2 -A/0.0.0.1 1 +a/0.0.0.1")
	expect(t, selected(p, Query{Before: 3, Limit: 1}), "2 -A/0.0.0.1")
}

func TestTrimmingKeepsTheNewestAndTheLastNumber(t *testing.T) {
	p := threeChanges(t)
	expect(t, selected(p.Newest(epoch.AddDate(0, 0, 1), math.MaxInt), Query{}), `3 +b/"x" 2 -A/0.0.0.1`)
	expect(t, selected(p.Newest(epoch, len(p[2])+len(p[1])-1), Query{}), `3 +b/"x"`)
	none, _, err := Parse(p.Newest(epoch.AddDate(1, 0, 0), math.MaxInt).AppendTo(nil))
	if err != nil || selected(none, Query{}) != "" || none.Last().Number != 3 || !none.Begins().IsZero() {
		t.Errorf("what has all expired leaves %v, %v", none.Last(), err)
	}
}

func TestDamageAtAnyByteCostsOneEntryAtMost(t *testing.T) {
	whole := threeChanges(t).AppendTo(nil)
	for at := range whole {
		damaged := bytes.Clone(whole)
		damaged[at] ^= 0x55
		p, size, err := Parse(damaged)
		if len(p) < 2 || err == nil && size == len(whole) {
			t.Fatalf("byte %d leaves %d entries, and %v", at, len(p), err)
		}
		if p, _, err := Parse(whole[:at]); at >= len(AppendStart(nil)) && (err != nil || len(p) > 2) {
			t.Fatalf("a cut at byte %d leaves %d entries, and %v", at, len(p), err)
		}
	}
	middle := len(whole) / 2
	p, _, err := Parse(slices.Concat(whole[:middle], make([]byte, 1<<20), whole[middle:], make([]byte, 1<<20)))
	if !errors.Is(err, journal.ErrDamaged) || len(p) != 2 {
		t.Errorf("a hole leaves %d entries, and %v", len(p), err)
	}
	if _, _, err := Parse([]byte("authority-history 10\n")); !errors.Is(err, journal.ErrLater) {
		t.Errorf("a later format gives %v", err)
	}
}

func TestALargeChangeLeavesItsCounts(t *testing.T) {
	large := zonetest.Records(t, "example", "a 5 TXT"+strings.Repeat(" "+strings.Repeat("x", 250), 200))
	p, _, err := Parse(stored(Of(zone.Difference{Removed: slices.Repeat(large, 200), Added: large})))
	testkit.Check(t, err)
	found := slices.Collect(p.Select(Query{Name: dnsname.MustParse("any.example")}))
	if len(p[0]) > 100 || len(found) != 1 || !found[0].IsSummary || found[0].RemovedCount != 200 || found[0].AddedCount != 1 {
		t.Errorf("got %d bytes, and %+v", len(p[0]), found)
	}
	if _, _, err := p.ToUndo(0); err == nil || !strings.Contains(err.Error(), "are not kept") {
		t.Errorf("its undo gives %v", err)
	}
}

func TestAnUndoMeetsTheLaterChangesOfItsSets(t *testing.T) {
	p := pastOf(t, "a 5 A 0.0.0.1 | c 5 CNAME t. > b 5 A 0.0.0.2",
		"> a 5 TXT x | b 5 TXT x", "> a 5 CNAME t. | d 5 A 0.0.0.4", "> B 5 A 0.0.0.3 | c 5 TXT y")
	for number, want := range map[uint64]string{1: `4 +B/0.0.0.3 +c/"y" 3 +a/t.`, 2: "", 4: "", 0: ""} {
		undone, later, err := p.ToUndo(number)
		testkit.Check(t, err)
		if expect(t, told(later...), want); undone.Number != cmp.Or(number, 4) {
			t.Errorf("undoing %d takes %d", number, undone.Number)
		}
	}
	for _, number := range []uint64{5, math.MaxUint64} {
		if _, _, err := p.ToUndo(number); err == nil {
			t.Errorf("there is a change %d", number)
		}
	}
}

func TestOurEntriesGoOnFromAnothersPast(t *testing.T) {
	p := pastOf(t, "> old 5 A 0.0.0.9", "a 5 A 0.0.0.1 > a 5 A 0.0.0.2", "> b 5 A 0.0.0.5")
	for _, c := range []struct {
		name, served string
		ours         []*Entry
		want         string
	}{
		{"it has it all", "a 5 A 0.0.0.2 | b 5 A 0.0.0.5", []*Entry{entryOf(t, byFile, "a 5 A 0.0.0.1 > a 5 A 0.0.0.2")}, ""},
		{"the file has gone on", "a 5 A 0.0.0.3 | b 5 A 0.0.0.5", []*Entry{entryOf(t, byFile, "a 5 A 0.0.0.1 > a 5 A 0.0.0.3")},
			"0 -a/0.0.0.2 +a/0.0.0.3"},
		{"the file has gone back", "a 5 A 0.0.0.1 | b 5 A 0.0.0.5", nil, "0 -a/0.0.0.2 +a/0.0.0.1"},
		{"a command stays whole, and the last", "a 5 A 0.0.0.1 | b 5 A 0.0.0.5", []*Entry{entryOf(t, byUser, "> b 5 A 0.0.0.5")},
			"0 -a/0.0.0.2 +a/0.0.0.1 0 +b/0.0.0.5"},
	} {
		if got := told(p.Reconcile(c.ours, 3, zonetest.Zone(t, "example", c.served), epoch)...); got != c.want {
			t.Errorf("%s: got %s", c.name, got)
		}
	}
}

func TestEachWayToAnEntryGivesTheSame(t *testing.T) {
	lines := func(e *Entry) string {
		sorted := e.Sorted()
		return fmt.Sprint(sorted.Removed, sorted.Added)
	}
	z := zonetest.Zone(t, "example", "@ 5 NS ns.other.")
	for seed := range uint64(300) {
		removed, added := zonetest.RandomChange(t, rand.New(rand.NewPCG(seed, 0)), z)
		step, err := z.Apply(removed, added)
		if err != nil {
			continue
		}
		e := Between(z, step.To, nil)
		if got := Between(z, step.To, step.Names); lines(got) != lines(e) {
			t.Fatalf("seed %d: the names give %s, and not %s", seed, lines(got), lines(e))
		}
		replayed, err := z.Apply(e.Removed, e.Added)
		if testkit.Check(t, err); !Between(replayed.To, step.To, nil).IsEmpty() {
			t.Fatalf("seed %d: %s does not lead to the next version", seed, lines(e))
		}
		fromDelta := ofDelta(step.Diff(math.MaxInt), noAlias)
		if replayed, err = z.Apply(fromDelta.Removed, fromDelta.Added); err != nil || !Between(replayed.To, step.To, nil).IsEmpty() {
			t.Fatalf("seed %d: %s does not lead to the next version: %v", seed, lines(fromDelta), err)
		}
		z = step.To
	}
}

func noAlias(record.Record) bool { return false }

func TestSignaturesAndSerialsAreNoChange(t *testing.T) {
	z := zonetest.Zone(t, "example", "a 5 A 0.0.0.1")
	signed := zonetest.Edit(t, z, "", "@ 5 DNSKEY 257 3 13 AA== | a 5 NSEC @ A | a 5 RRSIG A 13 2 5 2 1 7 @ AA==")
	if !Between(z, signed.To, nil).IsEmpty() || !ofDelta(signed.Diff(math.MaxInt), noAlias).IsEmpty() {
		t.Error("they are one")
	}
	retimed, err := z.Apply(nil, zonetest.Records(t, "example", strings.Replace(zonetest.SOA(2), "3600", "7200", 1)))
	testkit.Check(t, err)
	if e := Between(z, retimed.To, nil); e.RemovedCount != 1 || e.AddedCount != 1 {
		t.Errorf("another timer gives %s", told(e))
	}
}

func FuzzParse(f *testing.F) {
	p := threeChanges(f)
	f.Add(p.AppendTo(nil))
	f.Add([]byte(p[0]))
	z := zonetest.Zone(f, "example", "")
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, data := range [][]byte{data, journal.AppendEntry(AppendStart(nil), data)} { // which passes the checksum
			p, size, _ := Parse(data)
			if again, _, err := Parse(p.AppendTo(nil)); err != nil || len(again) != len(p) || size > len(data) {
				t.Fatalf("%d entries are %d when they are written again: %v", len(p), len(again), err)
			}
			for e := range p.Select(Query{}) {
				e.Describe(control.ID{})
			}
			p.Reconcile(nil, 0, z, epoch)
		}
	})
}
