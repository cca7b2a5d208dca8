package keeper

import (
	"io/fs"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/keys"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// testKeeper is a keeper and its first block. Its secondaries get their transfers from the test, unless that has a primary.
type testKeeper struct {
	*Keeper
	*Block

	mu        sync.Mutex
	logged    []string
	announced []*zonedb.Entry
}

func blockOf(view string, sources ...life.Source) BlockConfig {
	block := BlockConfig{
		View: view, DB: new(atomic.Pointer[zonedb.DB]), Receives: []dnsname.Name{dnsname.Root},
		Listing:         func(*zonedb.DB) {},
		WhyUnreachable:  func(dnsname.Name) string { return "" },
		SecondariesHave: func(*zonedb.Entry, uint32) bool { return true },
		Secondaries:     func(*zonedb.Entry) []netip.AddrPort { return nil },
		Announce:        func(*zonedb.Entry, bool) {},
	}
	for _, s := range sources {
		block.Sources = append(block.Sources, &s)
	}
	return block
}

// prepareWith gives the configuration a log, and a first block with the sources.
func prepareWith(t testing.TB, config Config, past *testKeeper, sources ...life.Source) (*testKeeper, error) {
	k := new(testKeeper)
	log := func(line string) {
		k.mu.Lock()
		defer k.mu.Unlock()
		k.logged = append(k.logged, line)
	}
	block := blockOf("", sources...)
	block.Announce = func(e *zonedb.Entry, isNew bool) {
		k.mu.Lock()
		defer k.mu.Unlock()
		if isNew {
			k.announced = append(k.announced, e)
		}
	}
	var previous *Keeper
	if past != nil {
		previous = past.Keeper
	}
	var err error
	config.Blocks, config.Log = slices.Insert(config.Blocks, 0, block), printable.NewLog(log, log, log)
	k.Keeper, err = Prepare(config, previous)
	if err != nil {
		return nil, err
	}
	k.Block = k.blocks[0]
	t.Cleanup(k.Close)
	return k, nil
}

func open(t testing.TB, past *testKeeper, sources ...life.Source) *testKeeper {
	t.Helper()
	return openWith(t, Config{Reloaded: past != nil}, past, sources...)
}

func openWith(t testing.TB, config Config, past *testKeeper, sources ...life.Source) *testKeeper {
	t.Helper()
	k, err := prepareWith(t, config, past, sources...)
	testkit.Check(t, err)
	testkit.Check(t, k.Commit())
	return k
}

func (k *testKeeper) lines() []string {
	k.mu.Lock()
	defer k.mu.Unlock()
	return slices.Clone(k.logged)
}

// linesWith returns those of the log that have a text.
func (k *testKeeper) linesWith(text string) []string {
	return slices.DeleteFunc(k.lines(), func(line string) bool { return !strings.Contains(line, text) })
}

// versionsOf returns those that have been announced as new.
func (k *testKeeper) versionsOf(origin string) (versions []*zone.Zone) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, e := range k.announced {
		if e.Origin.Equal(dnsname.MustParse(origin)) {
			versions = append(versions, e.Zone)
		}
	}
	return versions
}

func (k *testKeeper) expectState(t testing.TB, origin string, state control.State, cause string) {
	t.Helper()
	if k.at(origin) == nil {
		t.Fatalf("there is no zone %s, and the log has %q", origin, k.lines())
	}
	got, isWell := k.Status(k.at(origin)), cause == ""
	if got.State != state || !strings.Contains(got.Cause, cause) || (got.Cause == "") != isWell || got.Since.IsZero() != isWell {
		t.Errorf("%s is %v since %v, for %q; want %v, for %q", origin, got.State, got.Since, got.Cause, state, cause)
	}
}

func (k *testKeeper) at(origin string) *zonedb.Entry {
	return k.DB.Load().At(dnsname.MustParse(origin))
}

func (k *testKeeper) transfer(t testing.TB, step zone.Step) {
	s := k.secondaries.At(step.To.Origin(), dns.ClassINET)
	testkit.Check(t, s.Transferred(replica.Transfer{Step: step, Kind: "AXFR", Refreshed: time.Now()}))
	k.derived.Await(t.Context())
}

func (k *testKeeper) roll(order keys.RollOrder) error {
	_, err := k.ZoneOf(k.at("example")).Roll(order, false)
	return err
}

func policyOf(layer zonedb.Layer, origins ...string) zonedb.Policy {
	p := zonedb.Policy{Layer: layer, Inverse: zonedb.Networks{{}}, Reverse: zonedb.Networks{netip.MustParsePrefix("10.0.0.0/23")}}
	for _, origin := range origins {
		p.Origins = append(p.Origins, dnsname.MustParse(origin))
	}
	return p
}

func secondariesOf(storage string, origins ...string) life.Source {
	return life.Source{Policy: policyOf(zonedb.Secondary, origins...), Config: replica.Config{Class: dns.ClassINET, Primaries: []replica.Primary{{Host: "127.0.0.1", Port: 1}}}, Storage: storage}
}

var reverseZones = []string{"0.0.10.in-addr.arpa", "1.0.10.in-addr.arpa"}

const fileHead = "$TTL 5\n@ SOA a. b. 1 2 3 4 5\n NS a.\n"

// updatedSource takes all updates for the zone of the file db in dir.
func updatedSource(t testing.TB, dir string) life.Source {
	rule, err := update.ParseRule([]string{"key", "*", "*"})
	testkit.Check(t, err)
	return life.Source{Policy: policyOf(zonedb.File, "example"), File: dir + "/db", Storage: dir + "/data", Rules: update.NewRules(rule)}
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

// fileSource serves a zone from the file db.ORIGIN in dir, without a storage or reverse zones.
func fileSource(dir, origin string) life.Source {
	s := life.Source{Policy: policyOf(zonedb.File, origin), File: dir + "/db." + origin}
	s.Reverse = nil
	return s
}

// directorySource serves the files db.ORIGIN in dir, and looks at them each second.
func directorySource(t testing.TB, dir string) life.Source {
	directory, err := source.NewDirectory(dir, `db\.(.*)`, "{1}")
	testkit.Check(t, err)
	s := life.Source{Policy: policyOf(zonedb.Directory, "."), Directory: directory, Reload: time.Second}
	s.Reverse = nil
	return s
}

// pass lets simulated time go by, and the work that is due at its end be done.
func pass(span time.Duration) {
	time.Sleep(span)
	synctest.Wait()
}

// faultyDisk is the machine's, but has a fault strike before it opens or looks at a file whose path has a text.
type faultyDisk struct {
	disk.System
	text  string
	fault atomic.Pointer[func()]
}

func mountFaultyDisk(t *testing.T, dir, text string) *faultyDisk {
	d := &faultyDisk{text: text}
	t.Cleanup(disk.Mount(dir, d))
	return d
}

// setFault takes nil for none.
func (d *faultyDisk) setFault(fault func()) { d.fault.Store(&fault) }

// hangFor has each call wait until that much simulated time has passed from now.
func (d *faultyDisk) hangFor(span time.Duration) {
	end := time.Now().Add(span)
	d.setFault(func() { time.Sleep(time.Until(end)) })
}

func (d *faultyDisk) strike(path string) {
	if fault := d.fault.Load(); fault != nil && *fault != nil && strings.Contains(path, d.text) {
		(*fault)()
	}
}

func (d *faultyDisk) OpenFile(path string, flags int, mode fs.FileMode) (disk.File, error) {
	d.strike(path)
	return d.System.OpenFile(path, flags, mode)
}

func (d *faultyDisk) Stat(path string) (fs.FileInfo, error) {
	d.strike(path)
	return d.System.Stat(path)
}
