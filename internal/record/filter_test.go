package record

import (
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
)

func TestAFilterFindsTextAsItIsTyped(t *testing.T) {
	r := Record{Type: dns.TypeTXT, Class: dns.ClassINET, TTL: 777, Data: []byte("\x08Caf\xc3\xa9 Ab")}
	r.Owner = dnsname.MustParse("WWW.xn--bcher-kva.example")
	for text, want := range map[string]bool{
		"": true, "ww.XN": true, "bücher": true, "café a": true, `\195`: true, "777": false, "txt": false, `example."caf`: false,
	} {
		if NewFilter(text, 0).Matches(r) != want {
			t.Errorf("%q does not give %v", text, want)
		}
	}
	if NewFilter("www", dns.TypeA).Matches(r) || !NewFilter("www", dns.TypeTXT).Matches(r) {
		t.Error("the type does not count")
	}
}
