package keys

import (
	"errors"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/delegation"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zonetest"
)

func (s *story) watchParent() {
	s.settings.Rollover.Parents = []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:1")}
}

// loseMemory leaves the next start only the keys.
func (s *story) loseMemory() {
	testkit.Check(s, os.Remove(s.settings.HistoryPath))
	s.served = nil
}

// retireKSK follows the manual's recipe, and returns the path of the old key. The parent keeps its DS.
func (s *story) retireKSK() (old string) {
	old, _ = s.addKSK()
	s.start()
	s.updateParent(time.Hour)
	s.wait(day)
	s.addKSK()
	s.setToNow(old, "Inactive", "Delete")
	s.wait(2 * day)
	return old
}

func TestARetiredKSKStaysOnANewReplicaUntilItIsConfirmed(t *testing.T) {
	s := newStory(t)
	s.retireKSK()
	s.loseMemory()
	s.start()
	s.wait(30 * day)
	s.expectKeys(2, "before the confirmation")
	s.expectTrouble("the parent to replace the DS", "--confirm")
	s.finishRoll()
	s.expectAtRest()
}

func TestALongRetiredKSKGoesWithItsFiles(t *testing.T) {
	s := newStory(t)
	old := s.retireKSK()
	s.loseMemory()
	s.start()
	s.removeKey(old)
	s.wait(5 * time.Hour)
	s.expectKeys(1, "without its files")
	s.expectAtRest()
}

func TestANewReplicaKeepsARetiredKSKForAsLongAsTheParentHasItsDS(t *testing.T) {
	s := newStory(t)
	s.watchParent()
	s.retireKSK()
	s.loseMemory()
	s.start()
	s.expectKeys(2, "before the parent has answered")
	s.wait(3 * day)
	s.expectKeys(2, "while the parent has the old DS")
	s.updateParent(time.Hour)
	s.wait(5 * time.Hour)
	s.expectKeys(1, "with the new DS")
	s.expectAtRest()
}

func TestAKeyReturnsWithinAnHourOfItsDS(t *testing.T) {
	s := newStory(t)
	s.watchParent()
	s.start()
	s.updateParent(time.Hour)
	oldDS, old := s.parent, s.offered()
	testkit.Check(t, s.order(RollOrder{Algorithm: dns.ED25519}))
	s.wait(5 * time.Hour)
	s.updateParent(time.Hour)
	s.wait(10 * time.Hour)
	s.expectKeys(1, "after the rollover")

	s.parent = oldDS
	s.wait(time.Hour + time.Minute)
	if !signer.SignsWithAny(s.served, []*signer.Key{old}) || s.served.Apex().Signatures(dns.TypeSOA).Len() != 2 {
		t.Errorf("the keys are %v, and the old one must sign all for its algorithm", s.ring.Signer().Plan)
	}
	if broken := s.ring.Report().Trust.Break; broken != "" {
		t.Error(broken)
	}
}

func TestSecondariesAreSparedOnlyWhileValidatorsMayNeedTheirKeys(t *testing.T) {
	lost := newStory(t)
	lost.start()
	lost.updateParent(time.Hour)
	theirs := lost.ring.Signer().Own()

	s := newStory(t)
	s.watchParent()
	s.start()
	expect := func(when string, isBroken, isMissed, sparesUnseen bool) {
		t.Helper()
		trust := s.ring.Report().Trust
		if trust.Missed(s.ring.Signer().Own()) != nil {
			t.Errorf("%s our own key is missed", when)
		}
		got := []bool{trust.Break != "", trust.Missed(theirs) != nil, trust.SparesUnseen()}
		if want := []bool{isBroken, isMissed, sparesUnseen}; !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", when, got, want)
		}
	}
	expect("before an answer", false, true, false)
	s.wait(time.Hour)
	expect("without any DS", false, false, false)
	s.parent = lost.parent
	s.wait(2 * time.Hour)
	expect("with the other key's DS", true, true, true)
	s.parent = delegation.Sighting{Err: errors.New("planted")}
	s.wait(time.Hour)
	expect("while the parent is silent", true, true, true)
	s.expectTrouble("cannot be asked")
	s.start()
	expect("after a restart meanwhile", true, true, true)

	s.parent = lost.parent
	s.obey(s.ring.GiveUp(nil, s.moment()))
	s.start()
	s.round()
	expect("once that key is given up", true, false, false)
	s.updateParent(time.Hour)
	s.wait(20 * time.Minute)
	expect("with our DS", false, false, false)
	s.expectAtRest()
}

func TestAKeyWithoutTheSEPFlagMayHaveTheDS(t *testing.T) {
	for _, isRetired := range []bool{true, false} {
		s := newStory(t)
		name, public, private := zonetest.KeyFiles(t, dns.ED25519, 256, nil)
		testkit.Files{name + ".key": public, name + ".private": private}.Write(t, s.settings.Dir)
		s.settings.Signing.KeyDir = s.settings.Dir
		s.start()
		theirs := s.ring.Signer().Own()
		s.wait(day)
		if isRetired {
			s.setToNow(s.pathOf(theirs[0]), "Inactive", "Delete")
		}
		s.wait(day)
		ksk, _ := s.addKSK()
		s.setToNow(ksk, "Publish", "Activate")
		s.now = s.now.Add(day)
		s.loseMemory()
		s.start()
		stillSigns, trust := s.served.Apex().Signatures(dns.TypeDNSKEY).Len() == 2, s.ring.Report().Trust
		if stillSigns != isRetired || (trust.Missed(theirs) == nil) != stillSigns {
			t.Errorf("retired: %v; it still signs the keys: %v, and %v are missed", isRetired, stillSigns, trust.Missed(theirs))
		}
	}
}

func TestCDSFollowsTheParentToAKeyThatIsPutBack(t *testing.T) {
	lost, s := newStory(t), newStory(t)
	lost.start()
	lost.updateParent(time.Hour)
	s.parent = lost.parent
	s.watchParent()
	s.start()
	interim := s.offered()
	s.wait(time.Hour)
	testkit.Check(t, os.CopyFS(s.settings.Dir, os.DirFS(lost.settings.Dir)))
	s.round()
	if got := s.tags(dns.TypeCDNSKEY); !slices.Equal(got, []uint16{lost.offered().Tag()}) {
		t.Errorf("CDNSKEY has %v, and the interim key is %d", got, interim.Tag())
	}
	s.wait(day)
	if remarks := strings.Join(s.ring.Report().Remarks, "\n"); !strings.Contains(remarks, interim.Name+" still signs") {
		t.Errorf("the remarks are %q", remarks)
	}
	s.removeKey(s.pathOf(interim))
	s.wait(time.Hour)
	s.expectKeys(1, "without the interim key's files")
	s.expectAtRest()
}

func TestARolloverWaitsForTheOtherSigner(t *testing.T) {
	other, s := newStory(t), newStory(t)
	other.start()
	s.setInput(strings.Replace(other.offered().Text(), "IN", "3600", 1))
	s.start()
	s.wait(day)
	s.expectError(s.order(RollOrder{Step: ConfirmPublished}), "nothing is awaited")
	s.beginRoll()
	s.wait(20 * day)
	s.start()
	s.expectTrouble("other signer to publish: example. IN DNSKEY 257", "--published")
	s.expectError(s.order(RollOrder{Step: ConfirmDS}), "too early")
	testkit.Check(t, s.order(RollOrder{Step: ConfirmPublished}))
	s.expectAwaited("the caches to learn the new key")
	s.wait(5 * time.Hour)
	testkit.Check(t, s.order(RollOrder{Step: ConfirmDS, DSTTL: time.Hour}))
	s.wait(5 * time.Hour)
	s.expectKeys(2, "beside the other signer's")
	s.expectAtRest()
}

func TestSyncTimesAreFollowedOrExplained(t *testing.T) {
	s := newStory(t)
	first, _ := s.addKSK()
	s.now = s.now.Add(day)
	s.setToNow(first, "SyncPublish")
	s.now = s.now.Add(-day)
	expect := func(when string, count int, remark string) {
		t.Helper()
		remarks := s.ring.Report().Remarks
		if got := len(s.tags(dns.TypeCDNSKEY)); got != count || (remarks == nil) != (remark == "") {
			t.Fatalf("%s there are %d CDNSKEY records, and the remarks %q", when, got, remarks)
		}
		if remark != "" {
			testkit.Contains(t, remarks[0], remark)
		}
	}
	s.start()
	expect("before SyncPublish", 0, "no CDS records")
	s.wait(day + time.Hour)
	expect("after SyncPublish", 1, "")
	second, _ := s.addKSK()
	s.wait(day)
	expect("beside a key without times", 1, "a newer KSK has no SyncPublish time")
	s.setToNow(second, "SyncPublish")
	s.wait(time.Hour)
	expect("with two in sync", 2, "")
	s.setToNow(first, "SyncDelete")
	s.setToNow(second, "SyncDelete")
	s.wait(time.Hour)
	expect("after SyncDelete", 0, "no CDS records")
}
