package keys

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

// endsByHand are the ways in which an operator may end a key.
var endsByHand = [][]string{{"Delete"}, {"Inactive", "Delete"}}

func TestAHistoryFromAnOldBackupBringsNoOldKeyBack(t *testing.T) {
	for _, labels := range append([][]string{nil}, endsByHand...) {
		t.Run(fmt.Sprint(labels), func(t *testing.T) {
			s := newStory(t)
			s.start()
			old, backup := s.pathOf(s.offered()), testkit.ReadFile(t, s.settings.HistoryPath)
			s.beginRoll()
			s.setToNow(old, labels...)
			s.finishRoll()
			want := s.tags(dns.TypeDNSKEY)
			testkit.Check(t, os.WriteFile(s.settings.HistoryPath, []byte(backup), 0o600))
			s.start()
			keys, offered := s.tags(dns.TypeDNSKEY), s.tags(dns.TypeCDNSKEY)
			if !slices.Equal(keys, want) || !slices.Equal(offered, want) {
				t.Errorf("it publishes %v and offers %v, want %v", keys, offered, want)
			}
		})
	}
}

func TestAnEndByHandAndASuccessorThatIsPutBackAreNoMissedRollover(t *testing.T) {
	for _, labels := range endsByHand {
		t.Run(fmt.Sprint(labels), func(t *testing.T) {
			s := newStory(t)
			s.start()
			inUse := s.offered()
			s.beginRoll()
			public := s.pathOf(slices.DeleteFunc(s.ring.Signer().Own(), inUse.SharesTagWith)[0]) + ".key"
			testkit.Check(t, os.Rename(public, public+".aside"))
			s.wait(5 * time.Hour)
			s.expectKeys(1, "without the successor")

			s.setToNow(s.pathOf(inUse), labels...)
			testkit.Check(t, os.Rename(public+".aside", public))
			s.start()
			s.expectKeys(2, "while the parent may have the old key's DS")
		})
	}
}

func TestTheFirstCDSWaitsForTheCachesToForgetTheUnsignedZone(t *testing.T) {
	s := newStory(t)
	s.setInput("www 172800 A 10.0.0.1")
	s.served = s.input
	s.setInput("") // the caches still have the longer TTL
	s.start()
	s.wait(2 * day)
	s.expectAwaited("unsigned zone")
	if offered := s.tags(dns.TypeCDNSKEY); offered != nil {
		t.Errorf("it offers %v", offered)
	}
	s.wait(3 * time.Hour)
	if s.tags(dns.TypeCDNSKEY) == nil {
		t.Error("it offers no key")
	}
}

func TestTheLongestTTLFollowsUpdates(t *testing.T) {
	const long = "www 172800 A 10.0.0.1"
	s := newStory(t)
	s.start()
	before := s.ring.Signer().Need
	s.edit("", long)
	s.round()
	if need := s.ring.Signer().Need; need != before+2*day-time.Hour {
		t.Errorf("signatures must last %v with the record, and %v before", need, before)
	}
	s.edit(long, "")
	s.round()
	if need := s.ring.Signer().Need; need != before {
		t.Errorf("signatures must last %v without the record, want %v", need, before)
	}
}

func TestTheHistoryIsStoredOnceItCanBe(t *testing.T) {
	s := newStory(t)
	s.start()
	s.round()
	want := testkit.ReadFile(t, s.settings.HistoryPath)
	testkit.Check(t, os.Remove(s.settings.HistoryPath))
	testkit.Check(t, s.ring.ReadHistory()) // which keeps that in memory
	s.holdError = errors.New("the disk is full")
	s.round()
	s.expectError(s.next.SaveError, "cannot save", "the disk is full")
	s.holdError = nil
	testkit.Check(t, s.ring.Save())
	if got := testkit.ReadFile(t, s.settings.HistoryPath); got != want {
		t.Errorf("the history is\n%s\nwant\n%s", got, want)
	}
}
