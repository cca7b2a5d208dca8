package keeper

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/keeper/keys"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/internal/zonetest"
)

const day = 24 * time.Hour

// seen is a version, and the last time at which a cache may have taken from it.
type seen struct {
	*zone.Zone
	until time.Time
}

func TestAYearWithRestartsAndRollovers(t *testing.T) {
	for _, nsec3 := range []bool{false, true} {
		t.Run(fmt.Sprint("nsec3=", nsec3), func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) { simulateAYear(t, nsec3) })
		})
	}
}

func simulateAYear(t *testing.T, nsec3 bool) {
	const longestTTL, keyTTL, dsTTL = day, time.Hour, 12 * time.Hour
	dir, started := t.TempDir(), time.Now()
	testkit.Files{"db": "$TTL 86400\n@ SOA a. b. 1 2 3 4 3600\n NS a.\n*.w A 10.0.0.1\nsub NS a.\n$GENERATE 1-8 h$ TXT x"}.Write(t, dir)
	addKey := func(algorithm uint8, flags uint16, days ...int) {
		times := map[string]time.Time{}
		for i, count := range days {
			times[[]string{"Publish", "Activate", "Inactive", "Delete"}[i]] = started.Add(time.Duration(count) * day)
		}
		name, public, private := zonetest.KeyFiles(t, algorithm, flags, times)
		testkit.Files{"keys/" + name + ".key": public, "keys/" + name + ".private": private}.Write(t, dir)
	}
	addKey(dns.ED25519, 257, 0, 0, 165, 165)
	addKey(dns.ED25519, 256, 0, 0, 60, 62)
	addKey(dns.ED25519, 256, 58, 60, 280, 280)
	addKey(dns.ED25519, 257, 160, 160, 280, 280)
	addKey(dns.ECDSAP256SHA256, 257, 270, 270)
	s := life.Source{Policy: policyOf(zonedb.File, "example"), File: dir + "/db", Storage: dir + "/data", Signing: keys.Signing{On: true, NSEC3: nsec3, KeyDir: dir + "/keys"}}
	s.Reverse = nil
	start := func() *testKeeper {
		return openWith(t, Config{Tick: byHand}, nil, s)
	}
	k := start()

	// The parent follows CDNSKEY six hours late, and caches keep what it had for its TTL.
	var versions []seen
	validated, keysSeen, days := map[[2]*zone.Zone]bool{}, map[uint16]bool{}, map[int]bool{}
	for hour := 0; time.Since(started) < 365*day; hour++ {
		time.Sleep(time.Hour)
		before := k.at("example").Zone
		switch now := time.Since(started); {
		case now == 100*day || now == 320*day: // off for longer than the signatures last
			k.Close()
			time.Sleep(33 * day)
			k, versions = start(), nil
		case hour%200 == 0:
			k.ZoneOf(k.at("example")).TryAgain()
			before = k.at("example").Zone
			k.Close()
			if k = start(); zonetest.Dump(k.at("example").Zone) != zonetest.Dump(before) && !hasDue(before) {
				t.Fatalf("a restart after %v has signed anew", now)
			}
		}
		k.ZoneOf(k.at("example")).TryAgain()
		if now := time.Since(started); now == 163*day || now == 275*day { // the parent has long followed CDS
			testkit.Check(t, k.roll(keys.RollOrder{Step: keys.ConfirmDS, DSTTL: dsTTL}))
		}
		z, now := k.at("example").Zone, time.Now()
		if z != before && z.Serial() != before.Serial() && !record.SerialAfter(z.Serial(), before.Serial()) {
			t.Fatalf("the serial went from %d to %d", before.Serial(), z.Serial())
		}
		first := signer.ValidityOf(z.Nodes(), now).Until
		if told := k.Status(k.at("example")).SignaturesEnd; first.Sub(now) < 13*day || !told.Equal(first) {
			t.Fatalf("after %v the first signature ends in %v, and the metric has %v", now.Sub(started), first.Sub(now), told.Sub(now))
		}
		if len(versions) == 0 || versions[len(versions)-1].Serial() != z.Serial() {
			versions, days[int(now.Sub(started)/day)] = append(versions, seen{Zone: z}), true
		}
		versions[len(versions)-1].until, z = now.Add(time.Hour), versions[len(versions)-1].Zone
		versions = slices.DeleteFunc(versions, func(v seen) bool { return now.Sub(v.until) > longestTTL })
		for _, cached := range versions {
			age, pairs := now.Sub(cached.until), [][2]*zone.Zone{{cached.Zone, z}}
			if age < keyTTL {
				pairs = append(pairs, [2]*zone.Zone{z, cached.Zone})
			}
			for _, pair := range pairs {
				if validated[pair] {
					continue
				}
				validated[pair] = true
				for node, set := range zonetest.SignedSets(pair[0]) {
					hasLeftTheCache := pair[0] != z && age >= time.Duration(set.TTL)*time.Second
					if !hasLeftTheCache && !zonetest.Validates(node, set, zonetest.Keys(pair[1], dns.TypeDNSKEY), now) {
						t.Fatalf("after %v, the keys of serial %d do not validate %s of serial %d", now.Sub(started), pair[1].Serial(), set.First(), pair[0].Serial())
					}
				}
			}
			if age < 6*time.Hour+dsTTL && !zonetest.Validates(z.Apex(), z.Apex().Set(dns.TypeDNSKEY), zonetest.Keys(cached.Zone, dns.TypeCDNSKEY), now) {
				t.Fatalf("after %v, the DS that serial %d asked for leads to no key", now.Sub(started), cached.Serial())
			}
		}
		for _, key := range zonetest.Keys(z, dns.TypeDNSKEY) {
			keysSeen[key.KeyTag()] = true
		}
		if lines := k.linesWith("held back"); len(lines) > 0 {
			t.Fatalf("after %v: %s", now.Sub(started), lines[0])
		}
	}
	if last := zonetest.Keys(k.at("example").Zone, dns.TypeDNSKEY); len(keysSeen) != 5 || len(last) != 1 || last[0].Algorithm != dns.ECDSAP256SHA256 || len(days) < 150 {
		t.Errorf("%d keys were published and %d are left; there were new signatures on %d days", len(keysSeen), len(last), len(days))
	}
	k.Close()
}

// byHand is a tick so long that the keeper has no rounds of its own, of which a year has too many.
const byHand = 100 * day

func hasDue(z *zone.Zone) bool {
	return new(signer.Signer).Due(z, time.Now()) != nil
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

func TestTheFirstCDSOfAViewWaitsForTheCachesOfTheOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := testkit.Files{"db.example": fileHead, "slow": fileHead + "www 3d TXT x\n"}.Write(t, t.TempDir())
		quick := fileSource(dir, "example")
		quick.Storage = dir + "/data"
		load := func(past *testKeeper) *testKeeper {
			slow := quick
			slow.File = dir + "/slow"
			return openWith(t, Config{Tick: time.Minute, Reloaded: past != nil, Blocks: []BlockConfig{blockOf("slow", slow)}}, past, quick)
		}
		k := load(nil)
		quick.Signing.On = true
		k = load(k)
		pass(3 * day)
		if zonetest.Keys(k.at("example").Zone, dns.TypeCDNSKEY) != nil {
			t.Error("a key is offered while caches may have the other view's unsigned records")
		}
		pass(3 * day)
		if zonetest.Keys(k.at("example").Zone, dns.TypeCDNSKEY) == nil {
			t.Errorf("no key is offered, as it awaits %q", k.Status(k.at("example")).Awaits)
		}
	})
}
