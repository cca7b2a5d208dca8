package tsig

import (
	"encoding/hex"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/wire"
)

const secret = "c2VjcmV0"

func packed(t *testing.T) []byte {
	packet, err := testkit.Query("example SOA").Pack()
	testkit.Check(t, err)
	return packet
}

func macOf(t *testing.T, packet []byte) string {
	m := new(dns.Msg)
	testkit.Check(t, m.Unpack(packet))
	return m.IsTsig().MAC
}

func verify(s *Session, packet []byte) error {
	m, err := wire.Parse(packet)
	if err != nil {
		return err
	}
	return s.Verify(m, packet)
}

func TestSignaturesAreThoseOfMiekgDNS(t *testing.T) {
	for algorithm := range hashes {
		if algorithm == dns.HmacMD5 { // which miekg/dns lacks; nsupdate checks it in the tests of the binary
			continue
		}
		key, err := NewKey("Key", algorithm, secret)
		testkit.Check(t, err)
		plain := packed(t)
		query, asker := key.Ask(slices.Clone(plain))
		if len(query) != len(plain)+asker.Room() {
			t.Errorf("%s: %d bytes became %d, with room for %d", algorithm, len(plain), len(query), asker.Room())
		}
		ours := macOf(t, query)
		testkit.Check(t, dns.TsigVerify(query, secret, "", false))
		queryMAC, err := hex.DecodeString(ours)
		testkit.Check(t, err)
		answerer, theirs := key.Answer(queryMAC), ours
		for i := range 3 {
			reply, before := answerer.Sign(packed(t)), ours
			ours = macOf(t, reply)
			testkit.Check(t, dns.TsigVerify(reply, secret, before, i > 0))
			reply, theirs, err = dns.TsigGenerate(testkit.Query("example SOA").SetTsig("KEY.", algorithm, fudge, time.Now().Unix()), secret, theirs, i > 0)
			testkit.Check(t, err)
			testkit.Check(t, verify(asker, reply))
		}
	}
}

func TestWhatIsNotProperlySignedIsRefused(t *testing.T) {
	key, err := NewKey("key", dns.HmacSHA256, secret)
	testkit.Check(t, err)
	query, asker := key.Ask(packed(t))
	queryMAC, _ := hex.DecodeString(macOf(t, query))
	good := key.Answer(queryMAC).Sign(packed(t))
	const idLen = 2 // which the signature has a copy of
	classAndTTL := len(packed(t)) + len(key.name) + 2
	for i := idLen; i < len(good); i++ {
		bad := slices.Clone(good)
		if bad[i] ^= 1; (i < classAndTTL || i >= classAndTTL+6) && verify(key.Answer(queryMAC), bad) == nil {
			t.Errorf("a change of byte %d went unnoticed", i)
		}
	}
	old, _, err := dns.TsigGenerate(testkit.Query("example SOA").SetTsig("key.", dns.HmacSHA256, fudge, time.Now().Unix()-1000), secret, macOf(t, query), false)
	testkit.Check(t, err)
	testkit.Contains(t, fmt.Sprint(verify(key.Answer(queryMAC), old)), "set both clocks")
	testkit.Contains(t, fmt.Sprint(verify(key.Answer(queryMAC), packed(t))), "is not signed")
	testkit.Check(t, verify(asker, good))
	for range mostUnsigned {
		testkit.Check(t, verify(asker, packed(t)))
	}
	testkit.Contains(t, fmt.Sprint(asker.Complete(), verify(asker, packed(t))), "is not signed with the key", "follows 99 unsigned")
}
