package keydir

import (
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
)

func TestKeysThatAreSetAsideTakeThePlaceOfNoOthers(t *testing.T) {
	dir := testkit.Files{"Ka.b.+013+00001.private": "", "Kb.a.+013+00001.private": ""}.Write(t, t.TempDir())
	d := new(Directories).At(dir)
	names := []string{"KA.+013+00001.key", "Ka.+013+00001.private", "Ka+013+00002.key.withdrawn"}
	for _, folder := range []string{"purged-19700101T000000Z", "purged-19700101T000000Z-2"} {
		var want []string
		for _, name := range names {
			testkit.Files{name: ""}.Write(t, dir)
			want = append(want, filepath.Join(dir, folder, name))
		}
		moved, err := d.SetAside(dnsname.MustParse("a"), time.Unix(0, 0))
		if err != nil || !slices.Equal(moved, want) {
			t.Errorf("got %q, %v", moved, err)
		}
	}
}
