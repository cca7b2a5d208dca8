package corefile

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
)

func blockOf(t *testing.T, plugins string) *Block {
	t.Helper()
	blocks, err := Parse("Corefile", []byte("example.org other.org {\n"+plugins+"\n}\n"))
	testkit.Check(t, err)
	return blocks[0]
}

func TestABlockTellsWhatItsPluginsDo(t *testing.T) {
	describe := func(b *Block) string {
		return fmt.Sprintf("view=%q size=%d nsid=%d lower=%t signed=%t updates=%t others=%v", b.View(), b.UDPSize(1232),
			b.NSIDRoom(), b.NeedsLowerCase(), b.RequiresSignedQueries(), b.SharesUpdates(), b.OthersZones())
	}
	for plugins, want := range map[string]string{
		"authority db":                      `view="" size=1232 nsid=0 lower=false signed=false updates=false others=[]`,
		"view in {\nexpr true\n}":           `view="in"`,
		"bufsize 600":                       "size=600",
		"nsid two words":                    "nsid=13",
		"rewrite name a b":                  "lower=false",
		"rewrite name a b\ncache":           "lower=true",
		"rewrite CNAME exact a b":           "lower=true",
		"tsig {\nrequire AXFR IXFR\n}":      "signed=false",
		"tsig {\nrequire AXFR SOA\n}":       "signed=true",
		"tsig {\nrequire_opcode query\n}":   "signed=true",
		"tsig {\nrequire_opcode UPDATE\n}":  "signed=false",
		"dynupdate":                         "updates=true",
		"stranger":                          "updates=true",
		"file db {\nreload 1s\n}\nfile x a": "others=[example.org. other.org. a.]",
		"secondary b {\ntransfer from x\n}": "others=[b.]",
	} {
		testkit.Contains(t, describe(blockOf(t, plugins)), want)
	}
}

func TestOnlyPluginsThatMayAnswerOrRefuseDivert(t *testing.T) {
	b := blockOf(t, "tsig {\nrequire AXFR\n}")
	for name, want := range map[string]bool{
		"acl": true, "hosts": true, "rewrite": true, "forward": true, "stranger": true,
		"tsig": false, "cache": false, "log": false, "reload": false,
	} {
		if b.MayDivert(name) != want {
			t.Errorf("MayDivert(%q) is %t", name, !want)
		}
	}
}

func TestASecretIsFoundOnItsOwnLine(t *testing.T) {
	b := blockOf(t, "tsig {\nsecrets file\nsecret Second. x\n}")
	if got := b.PlaceOfSecret("second.") + " " + b.PlaceOfSecret("filed."); got != "Corefile:4 Corefile:2" {
		t.Error(got)
	}
}

func TestTheTransferRuleWithTheLongestZoneCounts(t *testing.T) {
	rules := blockOf(t, "transfer {\nto *\n}\ntransfer in.example.org {\nto 127.0.0.2:54\nsource 127.0.0.3\n}").TransferRules()
	inner, stranger := rules.For(dnsname.MustParse("A.in.example.org.")), netip.MustParseAddr("127.0.0.9")
	if got := fmt.Sprint(inner.To, inner.Source); got != "[127.0.0.2:54] 127.0.0.3" {
		t.Error(got)
	}
	if inner.Allows(stranger) || !inner.Allows(inner.To[0].Addr()) || !rules.For(dnsname.MustParse("other.org.")).Allows(stranger) {
		t.Error("the wrong clients may transfer")
	}
	if rules.For(dnsname.MustParse("elsewhere.")) != nil {
		t.Error("a zone outside the block has a rule")
	}
}

func TestANetworkInTheFirstLineStandsForAllItsZones(t *testing.T) {
	const plugins = "transfer {\nto *\n}\nfile db\nhosts\n"
	blocks, err := Parse("Corefile", []byte("tls://10.0.0.0/23 Example.org:54 2001:db8::/31 {\n"+plugins+"}"))
	testkit.Check(t, err)
	b := blocks[0]
	zones := []string{
		"0.0.10.in-addr.arpa.", "1.0.10.in-addr.arpa.", "example.org.", "8.b.d.0.1.0.0.2.ip6.arpa.", "9.b.d.0.1.0.0.2.ip6.arpa.",
	}
	if got := b.OthersZones(); !slices.Equal(got, zones) {
		t.Errorf("file has the zones %v", got)
	}
	for _, zone := range zones {
		if b.TransferRules().For(dnsname.MustParse(zone)) == nil {
			t.Errorf("%s has no rule for transfers", zone)
		}
		if b.Spoilers([]string{zone}) == nil {
			t.Errorf("hosts does not bear on %s", zone)
		}
	}
	if b.Name != "tls://10.0.0.0/23" {
		t.Errorf("the block is called %s", b.Name)
	}
}

func TestSharedZones(t *testing.T) {
	for lines, want := range map[string]string{
		"forward . 127.0.0.1\nrewrite edns0 nsid set": "[]", "rewrite NAME a b": "[.]", "hosts {\n192.0.2.1 a\n}": "[example.]",
		"hosts file a.example\ntemplate IN A b.example": "[a.example. b.example.]",
	} {
		blocks, err := Parse("Corefile", []byte("example {\n"+lines+"\n}"))
		if err != nil || fmt.Sprint(blocks[0].SharedZones()) != want {
			t.Errorf("%q: want %s, and have the error %v", lines, want, err)
		}
	}
}
