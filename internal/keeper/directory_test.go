package keeper

import (
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zonetest"
)

func TestAFileGoesAndReturnsInTwoBlocksThatShareItsDirectoryAndStorage(t *testing.T) {
	// The second block looks less often, so it sees the file go before, while or after the first sees it return.
	for away := range 8 {
		synctest.Test(t, func(t *testing.T) {
			dir := testkit.Files{"db.example": fileHead, "db.other": fileHead}.Write(t, t.TempDir())
			quick, slow := directorySource(t, dir), directorySource(t, dir)
			quick.Storage = t.TempDir()
			slow.Storage, slow.Reload = quick.Storage, 3*time.Second
			k := openWith(t, Config{Blocks: []BlockConfig{blockOf("", slow)}}, nil, quick)
			testkit.Check(t, os.Remove(dir+"/db.example"))
			pass(time.Duration(2+away) * time.Second)
			if k.at("example") != nil {
				t.Errorf("the zone is still there after %d s", 2+away)
			}
			for _, name := range []string{"returned", "edited"} {
				testkit.Files{"db.example": fileHead + name + " TXT x\n"}.Write(t, dir)
				pass(10 * time.Second)
				for i, b := range k.Blocks() {
					e := b.DB.Load().At(dnsname.MustParse("example"))
					if e == nil || e.Zone == nil || !strings.Contains(zonetest.Dump(e.Zone), name) {
						t.Fatalf("block %d lacks the %s file, which was away for %d s", i, name, 2+away)
					}
				}
			}
		})
	}
}
