package dryrun

import (
	"strings"
	"testing"

	"github.com/coredns/caddy/caddyfile"

	"github.com/authority/authority/internal/testkit"
)

func TestWhatWouldSendOrWriteIsTakenOut(t *testing.T) {
	for lines, want := range map[string]string{
		"forward . 127.0.0.2 tls://a.invalid {\nexcept b.invalid\n}": "forward . 127.0.0.2 tls://127.0.0.1 { except b.invalid }",
		"tls a b {\nkeylog secrets\n}":                               "tls a b { keylog /dev/null }",
		"dynupdate {\ndatabase a\nfile b\n}":                         "dynupdate { file b }",
		"route53 example.:Z1":                                        "",
		"file database":                                              "file database",
	} {
		blocks, err := caddyfile.Parse("Corefile", strings.NewReader(". {\n"+lines+"\n}"), nil)
		testkit.Check(t, err)
		directive := strings.Fields(lines)[0]
		var words []string
		for _, token := range harmless("Corefile", directive, blocks[0].Tokens[directive]) {
			words = append(words, token.Text)
		}
		if got := strings.Join(words, " "); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
