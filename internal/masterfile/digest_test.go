package masterfile

import (
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
)

var wrongDigest = "@ ZONEMD 1 1 1 " + strings.Repeat("ab", 48) + "\n"

func hasDigest(zones []*zone.Zone) bool { return !zones[0].Apex().Set(dns.TypeZONEMD).Empty() }

func TestADigestIsLeftOutOnlyIfTheLoadChangesTheZone(t *testing.T) {
	const (
		stays, goes = "db:4: warning: the ZONEMD does not match", "db:4: warning: the ZONEMD is left out"
		malformed   = "a DS 1 13 2 abcd\n"
	)
	for _, c := range []struct {
		text    string
		dialect zone.Dialect
		want    string
	}{
		{www, zone.RFC1034, stays},
		{lines(2*maxMessages, "h%d.other. TXT x"), zone.RFC1034, stays},
		{malformed, zone.RFC1034, goes},
		{malformed + "@ RRSIG SOA 13 2 60 20800101000000 20190101000000 1 @ AAEC", zone.RFC1034, stays},
		{www + " 5 A 192.0.2.2", zone.RFC1034, goes},
		{"www 5 A 192.0.2.1", zone.RFC882, goes},
	} {
		result := load(t, testkit.Files{"db": head + wrongDigest + c.text}, Options{Dialect: c.dialect})
		testkit.Contains(t, messagesOf(result), c.want)
		failsCheck := slices.ContainsFunc(result.Messages, func(m Message) bool { return m.WrongDigest })
		if has := hasDigest(result.Zones); has != (c.want == stays) || failsCheck != has {
			t.Errorf("%.80q: has a digest: %t; fails the check: %t", c.text, has, failsCheck)
		}
	}
}

func TestASalvageLeavesTheDigestOut(t *testing.T) {
	load(t, testkit.Files{"db": head + wrongDigest + www + " CNAME other.\n"}, Options{})
	if salvaged, ok := Salvage("db", origin, Options{}); !ok || hasDigest(salvaged.Zones) {
		t.Errorf("the salvage gives %t, or has a digest", ok)
	}
}
