//go:build earlier

package test

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

// These tests hold the server against an earlier release, before a new one.

var earlierPath = flag.String("earlier", "", "the absolute path of the earlier release's coredns")

func runEarlier(s *server) *server {
	s.argv = []string{*earlierPath}
	return s.run()
}

func TestRandomCorefilesAnswerAsInTheEarlierRelease(t *testing.T) {
	t.Parallel()
	forward := startForwarder(t)
	for seed := range *corefileSeeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			primary := prepare(t, ".:{PORT} {\ntransfer {\nto *\n}\nauto {\ndirectory primary\n}\n}", nil)
			c := comparison{t: t, site: newSite(seed, primary.address, forward), allow: func(string) {}}
			if c.transfers > 0 {
				c.files.Write(t, primary.dir)
				primary.run()
			}
			corefile := oneWord.ReplaceAllString(c.corefile(), "authority")
			earlier, now := runEarlier(prepare(t, corefile, c.files)), start(t, corefile, c.files)
			c.awaitTransfers(earlier, now)
			c.awaitTransfers(now, earlier)
			for i := 0; i < 400 && !t.Failed(); i++ {
				c.rd = !c.sometimes(3)
				source, name := testkit.Pick(c.rng, "127.0.0.1", "127.0.0.2"), c.name()
				qtype := testkit.Pick(c.rng, "A", "A", "A", "AAAA", "MX", "SRV", "HTTPS", "TXT", "CNAME", "NS", "SOA")
				want, got := c.ask(earlier.from(source), name, qtype), c.ask(now.from(source), name, qtype)
				// A cache sets AA in all that it has kept.
				if !got.says(want) || !same(got.extra, want.extra) || got.aa != want.aa && !strings.Contains(corefile, "cache") {
					t.Errorf("%s %s from %s, RD %v:\nearlier %+v\nnow     %+v\nwith\n%s", name, qtype, source, c.rd, want, got, corefile)
				}
			}
		})
	}
}

func TestWhatTheEarlierReleaseHasStoredOpens(t *testing.T) {
	t.Parallel()
	for _, options := range []string{"", "sign", "sign nsec3"} {
		primary := runEarlier(prepare(t, updatedCorefile("", options), files{"db": head + lines(1000, "h# TXT #")}))
		secondary := prepareSecondary(t, "primary "+primary.address)
		before := primary.serial("example")
		for i := range 3 {
			primary.update(fmt.Sprintf("add new%d 60 TXT x", i))
		}
		runEarlier(secondary).await("new2.example TXT", `"x"`)
		whole := func(s *server) []string { return slices.Sorted(slices.Values(transferOf(t, s.address, "example."))) }
		want, changes := whole(primary), transferOf(t, primary.address, "example.", before)
		primary.stop(syscall.SIGKILL)
		secondary.stop(syscall.SIGTERM)
		for _, s := range []*server{secondary, primary} { // the secondary has only its copy
			s.argv = []string{corednsPath}
			if got := whole(s.run()); !slices.Equal(got, want) {
				t.Errorf("with %q, %d records are served, and not the same %d", options, len(got), len(want))
			}
		}
		if got := transferOf(t, primary.address, "example.", before); !slices.Equal(got, changes) {
			t.Errorf("with %q, the history has %d records, want %d", options, len(got), len(changes))
		}
		primary.update("add later 60 TXT x")
	}
}
