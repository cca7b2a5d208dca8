package keydir

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
)

func TestAZoneGetsOneKeyThatOnlyItsOwnerCanRead(t *testing.T) {
	dir, origin := filepath.Join(t.TempDir(), "keys"), dnsname.MustParse(`\.\./Odd.example`)
	d := new(Directories).At(dir)
	if none, err := d.Read(origin, Keys{}); err != nil || none.List != nil {
		t.Fatalf("got %v and %v", none, err)
	}
	var readers sync.WaitGroup
	for range 4 {
		readers.Go(func() {
			if err := (Keys{}).Make(d, origin, dns.ED25519, 60, nil, time.Now()); err != nil && !errors.Is(err, ErrChanged) {
				t.Error(err)
			}
		})
	}
	readers.Wait()
	paths, err := filepath.Glob(dir + "/*")
	testkit.Check(t, err)
	for _, path := range append(paths, dir) {
		if info, err := os.Stat(path); err != nil || info.Mode().Perm()&0o077 != 0 || len(paths) != 2 {
			t.Errorf("%s of %q has the mode %v", path, paths, info.Mode())
		}
	}
	known, err := d.Read(origin, Keys{})
	testkit.Check(t, errors.Join(err, os.Remove(paths[1])))
	if keys, err := d.Read(origin, known); !errors.Is(err, fs.ErrNotExist) || !keys.Equal(known) {
		t.Errorf("half a key gives %v", err)
	}
}
