package keeper

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zonedb"
)

const fileHead = "$TTL 5\n@ SOA a. b. 1 2 3 4 5\n NS a.\n"

// updatedSource takes all updates for the zone of the file db in dir.
func updatedSource(t testing.TB, dir string) life.Source {
	rule, err := update.ParseRule([]string{"key", "*", "*"})
	testkit.Check(t, err)
	return life.Source{Policy: policyOf(zonedb.File, "example"), File: dir + "/db", Storage: dir + "/data", Rules: []update.Rule{rule}}
}

func (k *testKeeper) update(t testing.TB, lines string) {
	t.Helper()
	m := testkit.AsReceived(t, testkit.Update("example", lines))
	if failure := k.Update(k.at("example"), m, "key.", netip.IPv6Loopback()); failure != nil {
		t.Fatal(failure)
	}
	k.derived.Await(t.Context())
}

func (k *testKeeper) edit(t testing.TB, text string) {
	testkit.Files{"db": text}.Write(t, filepath.Dir(k.Sources[0].File))
	k.files[0].LookNow()
	k.derived.Await(t.Context())
}

func TestAnEditOfASignedZoneWithUpdatesKeepsTheRest(t *testing.T) {
	const text = fileHead + "$GENERATE 1-2000 h$ TXT x\n"
	s := updatedSource(t, testkit.Files{"db": text}.Write(t, t.TempDir()))
	s.Signing.On = true
	k := open(t, nil, s)
	k.update(t, "add updated 5 TXT x | delete h7")
	before := k.at("example").Zone
	k.edit(t, text+"edited TXT x\n")
	after := k.at("example").Zone
	if after.Base() != before.Base() || after.Len() != before.Len()+4 {
		t.Errorf("it was made anew, or went from %d records to %d", before.Len(), after.Len())
	}
	if after.Serial() <= before.Serial() {
		t.Errorf("the serial went from %d to %d", before.Serial(), after.Serial())
	}
}

func TestACrowdedAddressDoesNotMakeOtherUpdatesRebuildTheReverseZone(t *testing.T) {
	text := fileHead + "@ A 10.0.0.1\n$GENERATE 1-5000 host$ A 10.0.0.1\n"
	k := open(t, nil, updatedSource(t, testkit.Files{"db": text}.Write(t, t.TempDir())))
	before := k.at(reverseZones[0]).Zone
	k.update(t, "add other 5 A 10.0.0.2")
	after := k.at(reverseZones[0]).Zone
	if got := fmt.Sprint(after.SinceBase().Names); after.Base() != before || got != "[0.0.10.in-addr.arpa. 2.0.0.10.in-addr.arpa.]" {
		t.Errorf("it was made anew, or has changed at %s", got)
	}
}

func TestAZoneGoesThroughItsStates(t *testing.T) {
	k := open(t, nil, updatedSource(t, t.TempDir()))
	expect := func(state control.State, cause string) {
		t.Helper()
		h := k.Status(k.at("example"))
		if h.State != state || !strings.Contains(h.Cause, cause) || (h.Cause == "") != (cause == "") || h.Since.IsZero() != (cause == "") {
			t.Errorf("got %+v, want %v", h, state)
		}
	}
	expect(control.Down, "no such file")
	k.edit(t, fileHead)
	expect(control.Serving, "")
	k.edit(t, fileHead+"bad A 1\n")
	expect(control.Stale, "db:4: ")
	k.edit(t, fileHead)
	expect(control.Serving, "")

	k, err := prepare(t, nil, secondariesOf("", "example"))
	testkit.Check(t, err)
	if state := k.Status(k.Sources[0].EmptyEntry(dnsname.MustParse("example"), "")).State; state != control.Loading {
		t.Errorf("a secondary starts as %v", state)
	}
	testkit.Check(t, k.Commit())
	testkit.Eventually(t, "its first refresh fails", func() bool { return k.Status(k.at("example")).State == control.Down })
	expect(control.Down, "primary 127.0.0.1:1: ")
}
