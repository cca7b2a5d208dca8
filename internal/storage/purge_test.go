package storage

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
)

// storeAllKinds gives a zone files of each kind, and returns their paths.
func storeAllKinds(t *testing.T, d *Directory, origin dnsname.Name) (paths []string) {
	files := testkit.Files{}
	for _, kind := range []string{"file-in", "secondary-ch", "member-0123456789ab"} {
		config := Config{Origin: origin}
		d.Place(&config, kind)
		files[filepath.Base(config.CopyPath)] = "; authority-copy 1\n" + origin.String() + "\t5\tIN\tSOA\ta. b. 1 2 3 4 5\n"
		for _, path := range []string{config.JournalPath, config.CopyPath + ".refreshed", config.JournalPath + ".bad2"} {
			files[filepath.Base(path)] = ""
		}
	}
	for _, suffix := range []string{".updates", ".updates.lost", ".began", ".published", ".novel"} {
		files[updatesName(origin, "view")+suffix] = ""
	}
	files[updatesStem(origin)+".novel"] = ""
	files.Write(t, d.path)
	for name := range files {
		paths = append(paths, filepath.Join(d.path, name))
	}
	slices.Sort(paths)
	return paths
}

func TestAPurgeTakesAllOfAZoneAndNothingOfOneWithALikeName(t *testing.T) {
	long := strings.Repeat(strings.Repeat("a", 50)+".", 2)
	stem := updatesStem(dnsname.MustParse("example"))
	origins := []string{
		"example", "example.org", "example.file-in", stem, stem + ".org",
		"0/25.arpa", "0_25.arpa", ".", "_", long + "a", long + "b",
	}
	for _, purged := range origins {
		d, stored := directoryWith(t, nil), map[string][]string{}
		for _, origin := range origins {
			stored[origin] = storeAllKinds(t, d, dnsname.MustParse(origin))
		}
		remains, err := d.FindRemains(dnsname.MustParse(purged))
		testkit.Check(t, err)
		removed, err := remains.Remove()
		testkit.Check(t, err)
		if slices.Sort(removed); !slices.Equal(removed, stored[purged]) || remains.Doubtful != nil {
			t.Errorf("a purge of %s removes %q, and doubts %q", purged, removed, remains.Doubtful)
		}
	}
}

func TestAPurgeKeepsACopyThatDoesNotTellWhoseItIs(t *testing.T) {
	for origin, isInDoubt := range map[string]bool{"0/25.arpa": true, "0-25.arpa": false} {
		d, config := directoryWith(t, nil), Config{Origin: dnsname.MustParse(origin)}
		d.Place(&config, "file-in")
		testkit.Check(t, os.WriteFile(config.CopyPath, []byte("damaged"), 0o644))
		remains, err := d.FindRemains(config.Origin)
		testkit.Check(t, err)
		removed, err := remains.Remove()
		testkit.Check(t, err)
		if (remains.Doubtful != nil) != isInDoubt || (removed == nil) != isInDoubt {
			t.Errorf("a purge of %s removes %q, and doubts %q", origin, removed, remains.Doubtful)
		}
	}
}
