package life

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/testkit"
)

func sweep(t *testing.T, c *Claim) {
	_, err := (&sweeper{roster: c.stanza.roster, dir: c.stanza.Dir}).sweep()
	testkit.Check(t, err)
}

func TestWhichCopiesASweepRemoves(t *testing.T) {
	a, b := copied{primary: "a"}, copied{primary: "b"}
	catalogAt := func(primary string) copied { return copied{origin: "cat", primary: primary} }
	memberAt := func(primary string) copied { return copied{primary: primary, isMember: true} }
	for _, c := range []struct {
		what string
		// All copies before are transferred, and of those after a restart only the confirmed.
		before, confirmed, waiting []copied
		// gone has the indexes in before.
		gone []int
	}{
		{"the same source", []copied{a}, []copied{a}, nil, nil},
		{"a new primary works", []copied{a}, []copied{b}, nil, []int{0}},
		{"a new primary does not work", []copied{a}, nil, []copied{b}, nil},
		{"it works in one view of two", []copied{a}, []copied{{view: "x", primary: "b"}}, []copied{b}, nil},
		{"a zone is no longer named", []copied{a}, []copied{{origin: "other", primary: "a"}}, nil, nil},
		{"two origins have one file name", []copied{{origin: `a\032b`, primary: "a"}}, []copied{{origin: "a_b", primary: "a"}}, nil, nil},
		{"an odd origin", []copied{{origin: `a\009b`, primary: "a"}}, []copied{{origin: `a\009b`, primary: "b"}}, nil, []int{0}},
		{"a member was dropped", []copied{catalogAt("a"), memberAt("a")}, []copied{catalogAt("a")}, nil, []int{1}},
		{"its catalog is not confirmed", []copied{catalogAt("a"), memberAt("a")}, nil, []copied{catalogAt("a")}, nil},
		{"the new primary has dropped it", []copied{catalogAt("a"), memberAt("a")}, []copied{catalogAt("b")}, nil, []int{0, 1}},
		{"the new primary has yet to give it", []copied{memberAt("a")}, []copied{catalogAt("b")}, []copied{memberAt("b")}, nil},
		{"it is of a catalog that is left out", []copied{memberAt("a")}, []copied{catalogAt("b")}, nil, nil},
		{
			"another catalog is not confirmed", []copied{catalogAt("a"), memberAt("a")},
			[]copied{catalogAt("b")}, []copied{{origin: "cat", view: "x", primary: "c"}}, nil,
		},
	} {
		t.Run(c.what, func(t *testing.T) {
			dir := t.TempDir()
			r, before := openCopies(t, nil, dir, c.before...)
			transfer(t, before...)
			r.Close()
			_, after := openCopies(t, nil, dir, slices.Concat(c.confirmed, c.waiting)...)
			transfer(t, after[:len(c.confirmed)]...)
			sweep(t, after[0])
			for i, old := range before {
				if exists := stamp.Take(old.files.config.CopyPath).Exists; exists == slices.Contains(c.gone, i) {
					t.Errorf("exists is %t for copy %d", exists, i)
				}
			}
		})
	}
}

func TestASweepRemovesDebrisAndLeavesAllElse(t *testing.T) {
	const hash = ".0123456789abcdef"
	kept := []string{
		"a.file-in" + hash + ".zone", "a.member-1" + hash + ".zone.bad", "a.secondary" + hash + ".journal",
		"a.signed" + hash + ".zone", "db.secondary.zone", "lock",
	}
	debris := []string{"b.member-1" + hash + ".journal", "c.member-1" + hash + ".zone.refreshed", "d.secondary" + hash + ".zone"}
	dir := t.TempDir()
	for _, name := range slices.Concat(kept, debris) {
		testkit.Check(t, os.WriteFile(filepath.Join(dir, name), nil, 0o644))
	}
	_, claims := openCopies(t, nil, dir, copied{primary: "a"})
	sweep(t, claims[0])
	entries, err := os.ReadDir(dir)
	testkit.Check(t, err)
	if !slices.EqualFunc(entries, kept, func(e os.DirEntry, name string) bool { return e.Name() == name }) {
		t.Errorf("the storage has %v", entries)
	}
}
