package keys

import (
	"errors"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

func TestTheFirstKeyIsMadeBySigningAndNotByACheck(t *testing.T) {
	s := newStory(t)
	testkit.Check(t, s.open())
	s.ring.LogWarnings(s.moment())
	if _, err := os.Stat(s.settings.Dir); err == nil {
		t.Error("the check has written a key")
	}
	s.holdError = errors.New("the disk is full")
	_, err := s.ring.SignerFor(s.input, s.moment())
	s.expectError(err, "cannot write its key", "the disk is full")
	s.holdError = nil
	s.sign()
	first := s.tags(dns.TypeDNSKEY)
	s.start()
	if again := s.tags(dns.TypeDNSKEY); len(first) != 1 || !slices.Equal(again, first) {
		t.Errorf("the keys are %v, and after a restart %v", first, again)
	}
}

func TestNoKeyIsMadeInTheOperatorsDirectory(t *testing.T) {
	s := newStory(t)
	s.settings.Signing.KeyDir = s.settings.Dir
	s.expectError(s.open(), "has no key for it", "dnssec-keygen")
	s.addKSK()
	s.start()
	s.expectError(s.order(RollOrder{}), "yours to make")
}

func TestGeneratedKeysThatAreGoneAreWrittenAgain(t *testing.T) {
	s := newStory(t)
	s.start()
	path := s.pathOf(s.offered()) + ".private"
	want := testkit.ReadFile(t, path)
	testkit.Check(t, os.RemoveAll(s.settings.Dir))
	s.holdError = errors.New("the disk is full")
	s.round()
	s.expectTrouble("cannot be written again", "the keys in memory go on signing")
	s.holdError = nil
	s.round()
	s.expectAtRest()
	if testkit.ReadFile(t, path) != want {
		t.Error("the key's file has changed")
	}
}

func TestAKeyOfOursInTheSourceIsStillMissed(t *testing.T) {
	s := newStory(t)
	old, public := s.addKSK()
	_, data, _ := strings.Cut(public, "DNSKEY")
	s.setInput("@ 3600 DNSKEY " + strings.TrimSpace(data))
	s.start()
	s.removeKey(old)
	s.addKSK()
	s.round()
	s.expectTrouble("the next start will fail")
	s.expectError(s.open(), "put the files there")
}

func TestRemovedFilesCountAsTheOperatorsWordOnlyAfterADay(t *testing.T) {
	for name, c := range map[string]struct {
		end  string
		wait time.Duration
		left int
	}{
		"in time":       {"Delete", 2 * day, 1},
		"too soon":      {"Delete", 6 * time.Hour, 2},
		"only inactive": {"Inactive", 2 * day, 2},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStory(t)
			old, _ := s.addKSK()
			s.start()
			s.wait(day)
			s.addKSK()
			s.setToNow(old, c.end)
			s.wait(c.wait)
			s.removeKey(old)
			s.wait(3 * day)
			s.expectKeys(c.left, "in the end")
		})
	}
}

func TestAWithdrawalBringsNoOldKeyBack(t *testing.T) {
	misnamed := func(name string) string { return strings.Replace(name, ".+", "+", 1) + ".key" }
	for name, markOf := range map[string]func(string) string{"well named": strings.Clone, "misnamed": misnamed} {
		t.Run(name, func(t *testing.T) {
			s := newStory(t)
			s.start()
			used := s.tags(dns.TypeDNSKEY)
			s.beginRoll()
			s.finishRoll()
			used = append(used, s.tags(dns.TypeDNSKEY)...)
			testkit.Files{markOf(s.offered().Name) + ".withdrawn": ""}.Write(t, s.settings.Dir)
			s.round()
			s.expectKeys(1, "after the withdrawal")
			if now := s.tags(dns.TypeDNSKEY)[0]; slices.Contains(used, now) {
				t.Errorf("the key is %d, one of %v", now, used)
			}
			testkit.Contains(t, strings.Join(s.log, "\n"), "has been withdrawn")
		})
	}
}
