package keeper

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keydir"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/internal/zonetest"
)

const hourlyZone = "$TTL 3600\n@ SOA a. b. 1 3600 600 1209600 60\n NS a.\n"

// keyStory is a signed zone on a fake clock.
type keyStory struct {
	*testKeeper
	t      *testing.T
	dir    string
	source Source
}

// tellKeyStory does not start the zone, so that the story can first change its source.
func tellKeyStory(t *testing.T, story func(*keyStory)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		s := &keyStory{t: t, dir: testkit.Files{"db": hourlyZone}.Write(t, t.TempDir())}
		s.source = Source{Policy: policyOf(zonedb.File, "example"), File: s.dir + "/db", Storage: s.dir + "/data"}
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
	s.testKeeper = open(s.t, nil, s.source)
	s.tendByHand()
}

func (s *keyStory) zone() *Zone { return s.zoneOf(s.at("example")) }

func (s *keyStory) wait(span time.Duration) {
	for end := time.Now().Add(span); time.Now().Before(end); time.Sleep(10 * time.Minute) {
		s.zone().tend()
		synctest.Wait()
	}
}

// addKSK returns the path of the key's files without their suffix, and its DNSKEY record.
func (s *keyStory) addKSK() (path, public string) {
	name, public, private := zonetest.KeyFiles(s.t, dns.ED25519, 257, nil)
	s.source.Signing.KeyDir = s.dir + "/keys"
	testkit.Files{name + ".key": public, name + ".private": private}.Write(s.t, s.dir+"/keys")
	return s.dir + "/keys/" + name, public
}

func (s *keyStory) keyFiles() []*signer.Key {
	files, err := keydir.Read(s.zone().keyDir(), s.zone().origin, keydir.Keys{})
	testkit.Check(s.t, err)
	return files.List
}

func (s *keyStory) removeKey(path string) {
	testkit.Check(s.t, os.Remove(path+".key"))
	testkit.Check(s.t, os.Remove(path+".private"))
}

func (s *keyStory) tags(rtype uint16) (tags []uint16) {
	for _, key := range zonetest.Keys(s.at("example").Zone, rtype) {
		tags = append(tags, key.KeyTag())
	}
	return tags
}

func (s *keyStory) expectKeys(count int, when string) {
	s.t.Helper()
	if tags := s.tags(dns.TypeDNSKEY); len(tags) != count {
		s.t.Fatalf("%s the keys are %v, not %d of them:\n%s", when, tags, count, strings.Join(s.lines(), "\n"))
	}
}

func (s *keyStory) rollWhole() {
	testkit.Check(s.t, s.zone().obey(RollOrder{}, false))
	s.finishRoll()
}

func (s *keyStory) finishRoll() {
	s.wait(5 * time.Hour)
	testkit.Check(s.t, s.zone().obey(RollOrder{IsConfirmation: true}, false))
	s.wait(5 * time.Hour)
	s.expectKeys(1, "after a rollover")
}

func TestAKeyOfOursInTheSourceIsStillMissed(t *testing.T) {
	tellKeyStory(t, func(s *keyStory) {
		old, public := s.addKSK()
		testkit.Files{"db": hourlyZone + public + "\n"}.Write(s.t, s.dir)
		s.restart()
		s.Close()
		s.removeKey(old)
		s.addKSK()
		if _, err := prepare(s.t, nil, s.source); err == nil || !strings.Contains(err.Error(), "put the files there") {
			s.t.Errorf("the start gives %v", err)
		}
	})
}

func TestRemovedFilesCountAsTheOperatorsWordOnlyAfterADay(t *testing.T) {
	for name, c := range map[string]struct {
		end  string
		wait time.Duration
		left int
	}{"in time": {"Delete", 2 * day, 1}, "too soon": {"Delete", 6 * time.Hour, 2}, "only inactive": {"Inactive", 2 * day, 2}} {
		t.Run(name, func(t *testing.T) {
			tellKeyStory(t, func(s *keyStory) {
				old, _ := s.addKSK()
				s.restart()
				s.wait(day)
				s.addKSK()
				ended := testkit.ReadFile(s.t, old+".private") + c.end + ": " + time.Now().UTC().Format("20060102150405") + "\n"
				testkit.Check(s.t, os.WriteFile(old+".private", []byte(ended), 0o600))
				s.wait(c.wait)
				s.removeKey(old)
				s.wait(3 * day)
				s.expectKeys(c.left, "in the end")
			})
		})
	}
}

func TestAWithdrawalBringsNoOldKeyBack(t *testing.T) {
	misnamed := func(name string) string { return strings.Replace(name, ".+", "+", 1) + ".key" }
	for name, markOf := range map[string]func(string) string{"well named": strings.Clone, "misnamed": misnamed} {
		t.Run(name, func(t *testing.T) {
			tellKeyStory(t, func(s *keyStory) {
				s.restart()
				used := s.tags(dns.TypeDNSKEY)
				s.rollWhole()
				used = append(used, s.tags(dns.TypeDNSKEY)...)
				testkit.Files{markOf(s.zone().dynamic.keys.Signer().Offered()[0].Name) + ".withdrawn": ""}.Write(s.t, s.dir+"/data/keys")
				s.wait(time.Minute)
				s.expectKeys(1, "after the withdrawal")
				if now := s.tags(dns.TypeDNSKEY)[0]; slices.Contains(used, now) {
					s.t.Errorf("the key is %d, one of %v", now, used)
				}
				if log := strings.Join(s.lines(), "\n"); !strings.Contains(log, "has been withdrawn") {
					s.t.Errorf("the log has no word of it:\n%s", log)
				}
			})
		})
	}
}

// setToNow gives a generated key times by hand, as dnssec-settime would.
func (s *keyStory) setToNow(key *signer.Key, labels ...string) {
	keyDir, name := s.dir+"/data/keys", key.Name+".private"
	text := testkit.ReadFile(s.t, filepath.Join(keyDir, name))
	for _, label := range labels {
		text += label + ": " + time.Now().UTC().Format("20060102150405") + "\n"
	}
	testkit.Files{name: text}.Write(s.t, keyDir)
}

// endsByHand are the ways in which an operator may end a key.
var endsByHand = [][]string{{"Delete"}, {"Inactive", "Delete"}}

func TestAHistoryFromAnOldBackupBringsNoOldKeyBack(t *testing.T) {
	for _, labels := range append([][]string{nil}, endsByHand...) {
		t.Run(fmt.Sprint(labels), func(t *testing.T) {
			tellKeyStory(t, func(s *keyStory) {
				s.restart()
				path, old := s.zone().historyPath(), s.keyFiles()[0]
				backup := testkit.ReadFile(s.t, path)
				testkit.Check(s.t, s.zone().obey(RollOrder{}, false))
				s.setToNow(old, labels...)
				s.finishRoll()
				want := s.tags(dns.TypeDNSKEY)
				s.Close()
				testkit.Files{filepath.Base(path): backup}.Write(s.t, filepath.Dir(path))
				s.restart()
				if keys, offered := s.tags(dns.TypeDNSKEY), s.tags(dns.TypeCDNSKEY); !slices.Equal(keys, want) || !slices.Equal(offered, want) {
					s.t.Errorf("it publishes %v and offers %v, want %v", keys, offered, want)
				}
			})
		})
	}
}

func TestAnEndByHandAndASuccessorThatIsPutBackAreNoMissedRollover(t *testing.T) {
	for _, labels := range endsByHand {
		t.Run(fmt.Sprint(labels), func(t *testing.T) {
			tellKeyStory(t, func(s *keyStory) {
				s.restart()
				inUse := s.keyFiles()[0]
				testkit.Check(s.t, s.zone().obey(RollOrder{}, false))
				successor := slices.DeleteFunc(slices.Clone(s.keyFiles()), inUse.SharesTagWith)[0]
				public := filepath.Join(s.zone().keyDir(), successor.Name+".key")
				testkit.Check(s.t, os.Rename(public, s.dir+"/aside"))
				s.wait(5 * time.Hour)
				s.expectKeys(1, "without the successor")
				s.Close()

				s.setToNow(inUse, labels...)
				testkit.Check(s.t, os.Rename(s.dir+"/aside", public))
				s.restart()
				s.expectKeys(2, "while the parent may have the old key's DS")
			})
		})
	}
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

func TestTheTTLOfTheOldDSOutlastsARestart(t *testing.T) {
	tellKeyStory(t, func(s *keyStory) {
		s.source.Rollover.Parents = []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:1")}
		restartUnder := func(ttl time.Duration) {
			s.restart()
			var ds []record.Record
			for r := range s.at("example").Zone.Apex().Set(dns.TypeCDS).Records() {
				r.Type = dns.TypeDS
				ds = append(ds, r.Clone())
			}
			synctest.Wait()
			s.ctx = withParent(s.ctx, ttl, func() []record.Record { return ds })
		}
		restartUnder(2 * day)
		testkit.Check(s.t, s.zone().obey(RollOrder{}, false))
		s.wait(5 * time.Hour)
		restartUnder(time.Minute)
		s.wait(2 * day)
		s.expectKeys(2, "within the old TTL")
		s.wait(day)
		s.expectKeys(1, "after the old TTL")
	})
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
		if offered := s.tags(dns.TypeCDNSKEY); offered != nil || !strings.Contains(s.zone().keyReport().Awaited, "unsigned zone") {
			s.t.Errorf("it offers %v, and awaits %q", offered, s.zone().keyReport().Awaited)
		}
		s.wait(3 * time.Hour)
		if s.tags(dns.TypeCDNSKEY) == nil {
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
		config := Config{Log: Log{func(string) {}, func(string) {}, func(string) {}}}
		for view, source := range map[string]*Source{"quick": &quick, "slow": &slow} {
			config.Blocks = append(config.Blocks, BlockConfig{
				Sources: []*Source{source}, View: view, DB: new(atomic.Pointer[zonedb.DB]), Listing: func(*zonedb.DB) {},
				WhyUnreachable:  func(dnsname.Name) string { return "" },
				SecondariesHave: func(*zonedb.Entry, uint32) bool { return true },
				Announce:        func(*zonedb.Entry, bool) {},
			})
		}
		k, err := Prepare(config, nil)
		testkit.Check(s.t, err)
		testkit.Check(s.t, k.Commit())
		s.testKeeper = &testKeeper{Keeper: k, Block: k.blocks[slices.IndexFunc(k.blocks, func(b *Block) bool { return b.View == "quick" })]}
		old := s.tags(dns.TypeCDNSKEY)
		testkit.Check(s.t, s.zone().obey(RollOrder{Algorithm: dns.ED25519}, false))
		time.Sleep(day)
		if offered := s.tags(dns.TypeCDNSKEY); !slices.Equal(offered, old) {
			s.t.Errorf("the quick view offers %v, which the other's caches do not know", offered)
		}
		time.Sleep(3 * day)
		if offered := s.tags(dns.TypeCDNSKEY); slices.Equal(offered, old) {
			s.t.Errorf("it still offers %v, and awaits %s", offered, s.zone().keyReport().Awaited)
		}
	})
}
