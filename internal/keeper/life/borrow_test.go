package life

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/publish"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/internal/zonetest"
)

// copied is a secondary zone with a stanza of its own. Its origin is example. by default, and cat. is a catalog.
type copied struct {
	origin, view, primary, file string
	isMember                    bool
}

// openCopies returns a committed roster that follows another, which may be nil, and the claim of each copy.
func openCopies(t *testing.T, previous *Roster, storage string, copies ...copied) (r *Roster, claims []*Claim) {
	r = newRoster(t, previous, func(line string) { t.Log(line) })
	for _, c := range copies {
		src := &Source{Storage: storage, File: c.file}
		src.Class, src.Primaries = dns.ClassINET, []replica.Primary{{Host: c.primary, Port: 53}}
		if c.isMember || c.origin == "cat" {
			src.MembersWithin = []dnsname.Name{dnsname.Root}
		}
		s, err := r.AddStanza(src, c.view, publish.NewBlock(new(atomic.Pointer[zonedb.DB]), publish.Hooks{}))
		testkit.Check(t, err)
		if origin := dnsname.MustParse(cmp.Or(c.origin, "example")); c.isMember {
			claims = append(claims, s.ClaimMember(origin, "listing"))
		} else {
			claims = append(claims, s.ClaimCopy(origin))
		}
	}
	for _, c := range claims {
		_, err := c.Open(nil, nil)
		testkit.Check(t, err)
	}
	r.Commit()
	for _, c := range claims {
		c.Resume()
		c.Zone.Settle()
	}
	return r, claims
}

// transfer gives each claim a confirmed copy that has a record at the name of its primary.
func transfer(t *testing.T, claims ...*Claim) {
	for _, c := range claims {
		z := zonetest.Zone(t, c.origin.String(), c.stanza.Primaries[0].Host+" 1 TXT x")
		c.TakeTransfer(replica.Transfer{Step: zone.Step{To: z}, Refreshed: time.Now()})
		c.Zone.Settle()
		c.NoteConfirmed()
	}
}

// describeCopy returns the primary that a copy is from, with a question mark if it is borrowed, or a dash for none.
func describeCopy(c *Claim) string {
	state := c.Zone.Copy()
	if state.Zone == nil {
		return "-"
	}
	last := slices.Collect(state.Zone.Records())[state.Zone.Len()-1]
	primary, _, _ := strings.Cut(last.Owner.String(), ".")
	if state.Doubtful {
		return primary + "?"
	}
	return primary
}

func TestWhichCopyASecondaryStartsFrom(t *testing.T) {
	a, b, c := copied{primary: "a"}, copied{primary: "b"}, copied{primary: "c"}
	in := func(view string, c copied) copied {
		c.view = view
		return c
	}
	for _, story := range []struct {
		what string
		// corefiles follow each other, and only the first has transfers. want is for the last.
		corefiles [][]copied
		want      string
	}{
		{"another primary", [][]copied{{a}, {b}}, "[a?]"},
		{"twice", [][]copied{{a}, {b}, {c}}, "[a?]"},
		{"back again", [][]copied{{a}, {b}, {a}}, "[a]"},
		{"in each view", [][]copied{{in("x", a), in("y", b)}, {in("x", c), in("y", c)}}, "[a? b?]"},
		{"another view", [][]copied{{in("x", a)}, {in("y", b)}}, "[-]"},
		{"another view after a borrowing", [][]copied{{in("x", a)}, {in("x", b)}, {in("y", b)}}, "[-]"},
		{"out of a view", [][]copied{{in("x", a)}, {b}}, "[-]"},
		{"into a view", [][]copied{{a}, {in("x", b)}}, "[-]"},
		{"a rival comes", [][]copied{{a}, {a, b}}, "[a -]"},
		{"rivals come", [][]copied{{a}, {b, c}}, "[- -]"},
		{"rivals go", [][]copied{{a, b}, {c}}, "[-]"},
	} {
		for _, way := range []struct{ isReload, hasStorage, hasFile bool }{
			{true, false, false}, {true, true, false}, {true, false, true}, {true, true, true},
			{false, true, false}, {false, false, true}, {false, true, true},
		} {
			if way.hasFile && story.what == "rivals go" { // the DBFILE tells whose copy it is
				continue
			}
			t.Run(fmt.Sprintf("%s %+v", story.what, way), func(t *testing.T) {
				dir, storage := t.TempDir(), ""
				if way.hasStorage {
					storage = dir + "/data"
				}
				var r *Roster
				var claims []*Claim
				for number, copies := range story.corefiles {
					if r != nil && !way.isReload {
						r.Close()
						r = nil
					}
					copies = slices.Clone(copies)
					for i := range copies {
						if way.hasFile {
							copies[i].file = fmt.Sprint(dir, "/db", i)
						}
					}
					if r, claims = openCopies(t, r, storage, copies...); number == 0 {
						transfer(t, claims...)
					}
				}
				var got []string
				for _, c := range claims {
					got = append(got, describeCopy(c))
				}
				if fmt.Sprint(got) != story.want {
					t.Errorf("got %s, want %s", got, story.want)
				}
			})
		}
	}
}

func TestABorrowedCopyIsWrittenOnlyIfTheStorageLacksIt(t *testing.T) {
	for _, hadStorage := range []bool{false, true} {
		dir, first := t.TempDir(), ""
		if hadStorage {
			first = dir
		}
		before, claims := openCopies(t, nil, first, copied{primary: "a"})
		transfer(t, claims...)
		r, claims := openCopies(t, before, dir, copied{primary: "b"})
		before.Close()
		r.Close()
		if isWritten := claims[0].files.config.Written() != 0; isWritten == hadStorage {
			t.Errorf("written is %t", isWritten)
		}
		if _, claims = openCopies(t, nil, dir, copied{primary: "c"}); describeCopy(claims[0]) != "a?" {
			t.Errorf("after a restart, it has %s", describeCopy(claims[0]))
		}
	}
}

func TestAReloadTakesTheCopyOfItsOwnSourceBeforeABorrowedOne(t *testing.T) {
	storage := t.TempDir()
	var r *Roster
	var claims []*Claim
	for _, primary := range []string{"a", "b"} {
		r, claims = openCopies(t, r, storage, copied{primary: primary})
		transfer(t, claims...)
	}
	if _, claims = openCopies(t, r, storage, copied{primary: "a"}); describeCopy(claims[0]) != "a" {
		t.Errorf("it serves the copy of %s", describeCopy(claims[0]))
	}
}
