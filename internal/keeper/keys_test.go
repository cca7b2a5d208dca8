package keeper

import (
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/keys"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/internal/zonetest"
)

const hourlyZone = "$TTL 3600\n@ SOA a. b. 1 3600 600 1209600 60\n NS a.\n"

// keyStory is a signed zone on a fake clock.
type keyStory struct {
	*testKeeper
	t      *testing.T
	dir    string
	source life.Source
}

// tellKeyStory does not start the zone, so that the story can first change its source.
func tellKeyStory(t *testing.T, story func(*keyStory)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		s := &keyStory{t: t, dir: testkit.Files{"db": hourlyZone}.Write(t, t.TempDir())}
		s.source = life.Source{Policy: policyOf(zonedb.File, "example"), File: s.dir + "/db", Storage: s.dir + "/data"}
		s.source.Signing.On, s.source.Reverse = true, nil
		story(s)
		s.Close()
	})
}

func (s *keyStory) restart() {
	s.t.Helper()
	if s.testKeeper != nil {
		s.Close()
	}
	s.testKeeper = openByHand(s.t, s.source)
}

func (s *keyStory) zone() *life.Zone { return s.ZoneOf(s.at("example")) }

func (s *keyStory) wait(span time.Duration) {
	for end := time.Now().Add(span); time.Now().Before(end); time.Sleep(10 * time.Minute) {
		s.zone().TryAgain()
		synctest.Wait()
	}
}

func (s *keyStory) offeredTags() (tags []uint16) {
	for _, key := range zonetest.Keys(s.at("example").Zone, dns.TypeCDNSKEY) {
		tags = append(tags, key.KeyTag())
	}
	return tags
}

func TestTheFirstCDSWaitsForTheCachesToForgetTheUnsignedZone(t *testing.T) {
	tellKeyStory(t, func(s *keyStory) {
		s.source.Signing.On = false
		s.writeZone("www 2d A 10.0.0.1\n")
		s.restart()
		s.source.Signing.On = true
		s.writeZone("") // the caches still have the longer TTL
		s.restart()
		s.wait(2 * day)
		if offered := s.offeredTags(); offered != nil || !strings.Contains(s.zone().Facts().Keys.Awaited, "unsigned zone") {
			s.t.Errorf("it offers %v, and awaits %q", offered, s.zone().Facts().Keys.Awaited)
		}
		s.wait(3 * time.Hour)
		if s.offeredTags() == nil {
			s.t.Error("it offers no key")
		}
	})
}

// writeZone gives the zone's file these records beside those of the apex.
func (s *keyStory) writeZone(records string) {
	testkit.Files{"db": hourlyZone + records}.Write(s.t, s.dir)
}

func TestViewsOfferANewKeyTogether(t *testing.T) {
	tellKeyStory(t, func(s *keyStory) {
		testkit.Files{"slow": hourlyZone + "www 3d A 10.0.0.1\n"}.Write(s.t, s.dir)
		quick, slow := s.source, s.source
		slow.File = s.dir + "/slow"
		config := Config{Log: printable.NewLog(func(string) {}, func(string) {}, func(string) {})}
		for view, source := range map[string]*life.Source{"quick": &quick, "slow": &slow} {
			config.Blocks = append(config.Blocks, BlockConfig{
				Sources: []*life.Source{source}, View: view, DB: new(atomic.Pointer[zonedb.DB]), Listing: func(*zonedb.DB) {},
				WhyUnreachable:  func(dnsname.Name) string { return "" },
				SecondariesHave: func(*zonedb.Entry, uint32) bool { return true },
				Announce:        func(*zonedb.Entry, bool) {},
			})
		}
		k, err := Prepare(config, nil)
		testkit.Check(s.t, err)
		testkit.Check(s.t, k.Commit())
		s.testKeeper = &testKeeper{Keeper: k, Block: k.blocks[slices.IndexFunc(k.blocks, func(b *Block) bool { return b.View == "quick" })]}
		old := s.offeredTags()
		testkit.Check(s.t, s.roll(keys.RollOrder{Algorithm: dns.ED25519}))
		time.Sleep(day)
		if offered := s.offeredTags(); !slices.Equal(offered, old) {
			s.t.Errorf("the quick view offers %v, which the other's caches do not know", offered)
		}
		time.Sleep(3 * day)
		if offered := s.offeredTags(); slices.Equal(offered, old) {
			s.t.Errorf("it still offers %v, and awaits %s", offered, s.zone().Facts().Keys.Awaited)
		}
	})
}
