package keeper

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/cryptotest"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/keys"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/internal/zonetest"
)

var years = flag.Int("years", 8, "the seeds of a year of an operator's mistakes with keys")

const parentTTL = 12 * time.Hour

// year is a signed zone with a careless operator, a secondary that lags, a parent that follows CDS when it likes,
// and validators that have cached any of that.
type year struct {
	*testKeeper
	t      *testing.T
	rng    *rand.Rand
	dir    string
	source life.Source
	story  []string

	// secondary is what that serves, and lagEnd when it next follows.
	secondary *zone.Zone
	lagEnd    time.Time
	// served has each version, and each DS set of the parent's, with the last time at which a cache may have taken it.
	served []seen
	dsSets []seenDS
	// parentWakes is when the parent next looks at CDS.
	parentWakes time.Time
	validated   map[*zone.Zone]bool
	rollovers   int
}

type seenDS struct {
	ds    []record.Record
	until time.Time
}

func TestNoValidatorFailsInAYearOfMistakes(t *testing.T) {
	for seed := range uint64(*years) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			// The keys' tags decide which of them the operator picks, so they come from the seed too.
			cryptotest.SetGlobalRandom(t, seed)
			synctest.Test(t, func(t *testing.T) { newYear(t, seed).pass() })
		})
	}
}

func newYear(t *testing.T, seed uint64) *year {
	y := &year{t: t, rng: rand.New(rand.NewPCG(seed, 25)), dir: t.TempDir(), validated: map[*zone.Zone]bool{}}
	y.source = life.Source{Policy: policyOf(zonedb.File, "example"), File: y.dir + "/db", Storage: y.dir + "/data", Signing: keys.Signing{On: true}}
	y.source.Reverse = nil
	if seed%2 == 0 {
		y.source.Signing.KeyDir = y.dir + "/keys"
		y.addKey(dns.ED25519, testkit.Pick[uint16](y.rng, 256, 257), nil)
	} else {
		y.source.Rollover.Lifetime = 40 * day
	}
	if seed%4 < 2 {
		y.source.Rollover.Parents = []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:1")}
	}
	testkit.Files{"db": y.zoneText()}.Write(t, y.dir)
	y.start(nil)
	y.parentWakes = time.Now().Add(10 * day)
	return y
}

func (y *year) zoneText() string {
	return fmt.Sprintf("$TTL 7200\n@ SOA a. b. 1 3600 600 1209600 60\n NS a.\nwww %d A 10.0.0.1\n", testkit.Pick(y.rng, 60, 86400, 4*86400))
}

func (y *year) zone() *life.Zone { return y.ZoneOf(y.at("example")) }

func (y *year) tell(text string) { y.story = append(y.story, time.Now().Format("Jan 2 15:04 ")+text) }

func (y *year) fail(text string) {
	y.t.Helper()
	y.tell(text)
	y.t.Fatal(strings.Join(y.story[max(0, len(y.story)-25):], "\n"))
}

// start puts the keys back that the operator has thrown away, if the server asks for them.
func (y *year) start(past *testKeeper) {
	config := Config{Context: withParent(y.t.Context(), parentTTL, y.parentsDS), Reloaded: past != nil, Tick: byHand}
	k, err := prepareWith(y.t, config, past, y.source)
	if err != nil {
		y.tell(err.Error())
		if !strings.Contains(err.Error(), "put the files there") && !strings.Contains(err.Error(), "has no key for it") {
			y.fail("the start fails for another reason")
		}
		for _, path := range y.glob("bin/*") {
			testkit.Check(y.t, os.Rename(path, filepath.Join(y.keyDir(), filepath.Base(path))))
		}
		time.Sleep(time.Minute)
		k, err = prepareWith(y.t, config, past, y.source)
		testkit.Check(y.t, err)
	}
	k.secondariesHave = func(serial uint32) bool {
		return y.secondary != nil && !record.SerialAfter(serial, y.secondary.Serial())
	}
	testkit.Check(y.t, k.Commit())
	if past != nil {
		past.Close()
	}
	y.testKeeper = k
}

func (y *year) keyDir() string {
	if y.source.Signing.KeyDir != "" {
		return y.source.Signing.KeyDir
	}
	return y.dir + "/data/keys"
}

func (y *year) glob(pattern string) []string {
	paths, err := filepath.Glob(filepath.Join(y.dir, pattern))
	testkit.Check(y.t, err)
	return paths
}

func (y *year) addKey(algorithm uint8, flags uint16, times map[string]time.Time) {
	name, public, private := zonetest.KeyFiles(y.t, algorithm, flags, times)
	if len(y.glob("*/"+name+".key")) == 0 {
		testkit.Files{name + ".key": public, name + ".private": private}.Write(y.t, y.keyDir())
		y.tell(fmt.Sprint("add ", name, " ", flags, " ", times))
	}
}

func (y *year) soon() time.Time {
	return time.Now().Add(testkit.Pick(y.rng, -day, 0, 0, time.Hour, 3*day))
}

// act is something that an operator does, right or wrong.
func (y *year) act() {
	relative, _ := filepath.Rel(y.dir, y.keyDir())
	var key string
	if keys := y.glob(relative + "/*.private"); keys != nil {
		key = testkit.Pick(y.rng, keys...)
	}
	switch y.rng.IntN(9) {
	case 0:
		y.tell("restart")
		y.Close()
		time.Sleep(testkit.Pick(y.rng, 0, time.Minute, 2*day))
		y.observe()
		y.start(nil)
	case 1:
		y.tell("reload")
		y.start(y.testKeeper)
	case 2:
		y.tell("edit")
		y.edit(y.t, y.zoneText())
	case 3, 4:
		algorithm := testkit.Pick[uint8](y.rng, dns.ED25519, dns.ED25519, dns.ECDSAP256SHA256)
		if y.source.Signing.KeyDir == "" && y.rng.IntN(4) > 0 {
			y.tell(fmt.Sprint("roll: ", y.roll(keys.RollOrder{Algorithm: algorithm})))
			break
		}
		times := testkit.Pick(y.rng, nil, map[string]time.Time{"Publish": y.soon(), "Activate": y.soon()})
		y.addKey(algorithm, testkit.Pick[uint16](y.rng, 256, 257), times)
	case 5, 6, 7:
		if key != "" {
			line := testkit.Pick(y.rng, "Inactive", "Delete", "Delete") + ": " + y.soon().UTC().Format("20060102150405") + "\n"
			testkit.Check(y.t, os.WriteFile(key, []byte(testkit.ReadFile(y.t, key)+line), 0o600))
			y.tell(filepath.Base(key) + " " + strings.TrimSpace(line))
		}
	case 8:
		y.throwAway(key)
	}
}

// throwAway spares a key with a Delete time whose DS the parent has, unless the server can see that.
// Removing its files would count as the operator's word.
func (y *year) throwAway(private string) {
	name := strings.TrimSuffix(private, ".private")
	hasTag := func(set seenDS) bool {
		return slices.ContainsFunc(set.ds, func(r record.Record) bool {
			return strings.HasSuffix(name, fmt.Sprintf("+%05d", r.RR().(*dns.DS).KeyTag))
		})
	}
	if private == "" {
		return
	}
	mayCountAsWord := y.source.Rollover.Parents == nil && strings.Contains(testkit.ReadFile(y.t, private), "Delete")
	if mayCountAsWord && slices.ContainsFunc(y.dsSets, hasTag) {
		return
	}
	y.tell("remove " + filepath.Base(name))
	testkit.Check(y.t, os.MkdirAll(y.dir+"/bin", 0o700))
	for _, path := range []string{name + ".key", private} {
		testkit.Check(y.t, os.Rename(path, y.dir+"/bin/"+filepath.Base(path)))
	}
}

func (y *year) pass() {
	for end := time.Now().Add(365 * day); time.Now().Before(end); {
		y.tend()
		if y.rng.IntN(15) == 0 {
			y.act()
			y.tend()
		}
		time.Sleep(testkit.Pick(y.rng, 5*time.Minute, time.Hour, 14*time.Hour))
	}
	if y.rollovers < 2 {
		y.fail(fmt.Sprint("the DS has changed only ", y.rollovers, " times"))
	}
	y.Close()
}

func (y *year) tend() {
	y.observe()
	y.zone().TryAgain()
	synctest.Wait()
	y.observe()
	y.followCDS()
	y.validate()
	if left := time.Until(signer.ValidityOf(y.at("example").Zone.Nodes(), time.Now()).Until); left < 14*day {
		y.fail(fmt.Sprint("a signature ends in ", left, ", before a secondary's copy would expire"))
	}
}

// observe notes what the primary and the secondary have served until now.
func (y *year) observe() {
	now, current := time.Now(), y.at("example").Zone
	if current == nil {
		y.fail("the zone is down")
	}
	y.note(y.secondary, now)
	if len(y.served) > 0 {
		y.note(y.served[len(y.served)-1].Zone, now)
	}
	if now.After(y.lagEnd) {
		y.secondary = current
		if y.rng.IntN(20) == 0 {
			y.lagEnd = now.Add(testkit.Pick(y.rng, time.Hour, 3*day))
		}
	}
	if y.note(current, now) {
		y.tell(fmt.Sprintf("serial %d: %s", current.Serial(), y.zone().Facts().Keys.Awaited))
	}
	y.served = slices.DeleteFunc(y.served, func(v seen) bool { return now.Sub(v.until) > 5*day })
}

func (y *year) note(z *zone.Zone, now time.Time) (isNew bool) {
	if z == nil {
		return false
	}
	i := slices.IndexFunc(y.served, func(v seen) bool { return v.Serial() == z.Serial() })
	if i < 0 {
		y.served = append(y.served, seen{z, now})
		return true
	}
	y.served[i].until = now
	return false
}

func (y *year) parentsDS() []record.Record {
	if y.dsSets == nil {
		return nil
	}
	return y.dsSets[len(y.dsSets)-1].ds
}

// followCDS is the parent's work. The operator tells the server of it, if that does not look itself.
func (y *year) followCDS() {
	now := time.Now()
	if y.dsSets != nil {
		y.dsSets[len(y.dsSets)-1].until = now
	}
	if now.Before(y.parentWakes) {
		return
	}
	y.parentWakes = now.Add(testkit.Pick(y.rng, 0, 0, 0, day, 9*day))
	var ds []record.Record
	for r := range y.at("example").Zone.Apex().Set(dns.TypeCDS).Records() {
		r.Type = dns.TypeDS
		ds = append(ds, r.Clone())
	}
	if fmt.Sprint(ds) != fmt.Sprint(y.parentsDS()) {
		y.dsSets, y.rollovers = append(y.dsSets, seenDS{ds, now}), y.rollovers+1
		y.tell(fmt.Sprintf("the parent takes %.60s", fmt.Sprint(ds)))
	}
	y.dsSets = slices.DeleteFunc(y.dsSets, func(set seenDS) bool { return now.Sub(set.until) > parentTTL })
	if y.source.Rollover.Parents == nil && strings.Contains(y.Status(y.at("example")).Cause, "--confirm") {
		y.tell(fmt.Sprint("confirm: ", y.roll(keys.RollOrder{IsConfirmation: true, DSTTL: parentTTL})))
	}
}

// validate tries each DS set with each DNSKEY set, and that with each set of data, as far as a cache may have them.
func (y *year) validate() {
	now := time.Now()
	isCached := func(v seen, set record.Set) bool { return now.Sub(v.until) <= time.Duration(set.TTL)*time.Second }
	for _, v := range y.served {
		y.verify(v.Zone)
		apex, keys := v.Apex(), zonetest.Keys(v.Zone, dns.TypeDNSKEY)
		if !isCached(v, apex.Set(dns.TypeDNSKEY)) {
			continue
		}
		for _, set := range y.dsSets {
			trusted := slices.DeleteFunc(slices.Clone(keys), func(key *dns.DNSKEY) bool {
				return !slices.ContainsFunc(set.ds, func(r record.Record) bool { return r.RR().(*dns.DS).KeyTag == key.KeyTag() })
			})
			if now.Sub(set.until) <= parentTTL && !isSignedBy(apex, dns.TypeDNSKEY, trusted) {
				y.fail(fmt.Sprintf("the DS %s leads to no key of serial %d", set.ds, v.Serial()))
			}
		}
		for _, data := range y.served {
			for node, set := range zonetest.SignedSets(data.Zone) {
				isAboutKeys := record.IsSignersOwn(set.Type, true) && set.Type != dns.TypeNSEC
				if isCached(data, set) && !isAboutKeys && !isSignedBy(node, set.Type, keys) {
					y.fail(fmt.Sprintf("the keys of serial %d do not validate %s of serial %d", v.Serial(), set.First(), data.Serial()))
				}
			}
		}
	}
}

// verify checks each version's signatures once, so that the rest can go by their tags.
func (y *year) verify(z *zone.Zone) {
	if y.validated[z] {
		return
	}
	y.validated[z] = true
	keys := zonetest.Keys(z, dns.TypeDNSKEY)
	for node, set := range zonetest.SignedSets(z) {
		if !zonetest.Validates(node, set, keys, time.Now()) {
			y.fail(fmt.Sprint(set.First(), " has no valid signature"))
		}
	}
}

func isSignedBy(node zone.Node, rtype uint16, keys []*dns.DNSKEY) bool {
	for r := range node.Signatures(rtype).Records() {
		signature := r.RR().(*dns.RRSIG)
		if signature.ValidityPeriod(time.Now()) && slices.ContainsFunc(keys, func(key *dns.DNSKEY) bool { return key.KeyTag() == signature.KeyTag }) {
			return true
		}
	}
	return false
}

// withParent returns a context in which every server answers as a parent with those DS records.
func withParent(ctx context.Context, ttl time.Duration, ds func() []record.Record) context.Context {
	return transport.InProcess(ctx, func([]byte) []byte {
		var w wire.Writer
		w.Reset(nil, dns.MaxMsgSize)
		for _, r := range ds() {
			r.TTL = uint32(ttl / time.Second)
			w.Record(wire.Answer, r)
		}
		w.Record(wire.Authority, record.Record{Owner: dnsname.Root, Type: dns.TypeSOA, Class: dns.ClassINET, Data: make([]byte, 22)})
		return w.Finish(0, wire.QR|wire.AA)
	})
}
