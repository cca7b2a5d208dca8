package cookie

import (
	"bytes"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/authority/authority/internal/testkit"
)

func TestACookieHoldsForItsClientAndAnHour(t *testing.T) {
	secrets, err := Parse(strings.Repeat("ab", 16) + "\n")
	testkit.Check(t, err)
	for _, client := range []netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")} {
		now := time.Unix(1<<32-100, 0) // the stamp wraps around
		first, valid := secrets.Answer([]byte("12345678"), client, now)
		if valid {
			t.Error("a client's own cookie is valid")
		}
		for age, want := range map[int][2]bool{-301: {}, -300: {true, true}, 1799: {true, true}, 1800: {true}, 3600: {true}, 3601: {}} {
			if reply, valid := secrets.Answer(first[:], client, now.Add(time.Duration(age)*time.Second)); [2]bool{valid, reply == first} != want {
				t.Errorf("at the age of %d it is valid: %t, and kept: %t", age, valid, reply == first)
			}
		}
		for i := range first {
			bad := first
			if bad[i]++; isValid(secrets.Answer(bad[:], client, now)) {
				t.Errorf("byte %d does not count", i)
			}
		}
		fresh := Random()
		rolled := slices.Concat(fresh, secrets)
		if next, valid := rolled.Answer(first[:], client, now); !valid || !isValid(fresh.Answer(next[:], client, now)) || isValid(secrets.Answer(first[:], client.Next(), now)) {
			t.Error("a second secret is not accepted and replaced, or another client is")
		}
	}
}

func isValid(_ [Len]byte, valid bool) bool { return valid }

func TestOnlyASealedTextOpensAndOnlyInItsContext(t *testing.T) {
	old, next := Random(), Random()
	sealed := old.Seal([]byte("a hidden name"), []byte("here"))
	if text, ok := append(next, old...).Open(sealed, []byte("here")); !ok || string(text) != "a hidden name" || bytes.Contains(sealed, []byte("hidden")) {
		t.Errorf("%q opens as %q", sealed, text)
	}
	forged := bytes.Clone(sealed)
	forged[nonceLen] ^= 1
	_, byOthers := next.Open(sealed, []byte("here"))
	_, elsewhere := old.Open(sealed, []byte("there"))
	_, changed := old.Open(forged, []byte("here"))
	_, cut := old.Open(sealed[:3], []byte("here"))
	if byOthers || elsewhere || changed || cut {
		t.Error("it opens:", byOthers, elsewhere, changed, cut)
	}
}
