package dryrun

import (
	"slices"
	"strings"
	"testing"

	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/core/dnsserver"

	"github.com/authority/authority/internal/testkit"
)

func TestWhatWouldSendOrWriteIsTakenOut(t *testing.T) {
	for lines, want := range map[string]string{
		"forward . 127.0.0.2 tls://a.invalid {\nexcept b c\n}":  "forward . 127.0.0.2 tls://127.0.0.1 { except b c }",
		"forward a ::1 {\nforce_tcp\n} forward b a.invalid":     "forward a ::1 { force_tcp } forward b dns://127.0.0.1",
		"forward { a.invalid\n}":                                "forward { dns://127.0.0.1 }",
		"forward \"a\nb\" a.invalid":                            "forward a\nb dns://127.0.0.1",
		"tls a b {\nkeylog secrets\n}":                          "tls a b { }",
		"tls keylog b { keylog secrets\n}":                      "tls keylog b { }",
		"dynupdate {\ndatabase a\nfile b\n}":                    "dynupdate { file b }",
		"dynupdate { database a\nfile b\n}":                     "dynupdate { file b }",
		"dnssec {\nkey aws_secretsmanager a b\nkey file c\n}":   "dnssec { key file c }",
		"dnssec { cache_capacity 1 key aws_secretsmanager a\n}": "dnssec { cache_capacity 1 }",
		"dnssec {\nkey aws_secretsmanager\n}":                   "dnssec { key aws_secretsmanager }",
		"route53 example.:Z1":                                   "",
		"stranger":                                              "",
		"file database":                                         "file database",
	} {
		blocks, err := caddyfile.Parse("Corefile", strings.NewReader(". {\n"+lines+"\n}"), nil)
		testkit.Check(t, err)
		directive := strings.Fields(lines)[0]
		kept := harmless(directive, statementsOf("Corefile", directive, blocks[0].Tokens[directive]))
		if got := strings.Join(statement{tokens: tokensOf(kept)}.words(), " "); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestTheCheckKnowsExactlyThePluginsOfCoreDNS(t *testing.T) {
	known := slices.Sorted(slices.Values(slices.Concat(local, remote)))
	want := slices.Sorted(slices.Values(slices.Concat(dnsserver.Directives, []string{"authority"})))
	if !slices.Equal(known, want) {
		t.Errorf("the check knows\n%v\nand CoreDNS has\n%v\nRead the setup and start-up of any new plugin.", known, want)
	}
}
