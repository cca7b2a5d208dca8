package delegation

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/wire"
)

func TestWhatAReplySaysOfTheDS(t *testing.T) {
	ds := "an kid.example. 100 DS 1 13 2 " + strings.Repeat("ab", 32)
	const signature = "an kid.example. 100 RRSIG DS 13 2 7200 20300101000000 20200101000000 1 example. YQ=="
	for reply, want := range map[string]string{
		"NOERROR aa | " + ds:                                 "1 100 <nil>",
		"NOERROR | " + ds + " | " + signature:                "1 7200 <nil>",
		"NOERROR | " + ds:                                    "1 86400 <nil>",
		"NOERROR aa | ns example. 1 SOA a. b. 1 2 3 4 5":     "0 0 <nil>",
		"NOERROR aa | ns kid.example. 1 SOA a. b. 1 2 3 4 5": "0 0 it answers from the zone itself",
		"NOERROR | ns example. 1 NS a.":                      "0 0 it only refers",
		"SERVFAIL":                                           "0 0 it answered SERVFAIL",
		"NOERROR aa | " + strings.Replace(ds, "kid", "x", 1): "0 0 <nil>",
	} {
		packet, err := testkit.Reply(new(dns.Msg).SetQuestion("kid.example.", dns.TypeDS), reply).Pack()
		testkit.Check(t, err)
		m, err := wire.Parse(packet)
		testkit.Check(t, err)
		seen := read(m, dnsname.MustParse("kid.example"))
		if got := fmt.Sprint(len(seen.DS), seen.TTL, seen.Err); !strings.HasPrefix(got, want) {
			t.Errorf("%s gives %s", reply, got)
		}
	}
}
