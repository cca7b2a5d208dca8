package update

import (
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
)

func TestPatternsMatchWhatTheirRegularExpressionDoes(t *testing.T) {
	rng := rand.New(rand.NewPCG(26, 0))
	randomName := func(labels ...string) string {
		var name strings.Builder
		for range 1 + rng.IntN(5) {
			name.WriteString(testkit.Pick(rng, labels...) + ".")
		}
		return name.String()
	}
	matched := 0
	for range 20_000 {
		var rules, expressions []string
		for range 1 + rng.IntN(3) {
			text := randomName("a", "b", "*")
			rules = append(rules, "key match:"+text+" A")
			expressions = append(expressions, strings.NewReplacer("*.", `([^.]+\.)*`, ".", `\.`).Replace(text))
		}
		rights, name := rightsBy(rules...), randomName("a", "A", "b", "ab", "*")
		rights.Origin = dnsname.MustParse(name)
		want := regexp.MustCompile("(?i)^(" + strings.Join(expressions, "|") + ")$").MatchString(name)
		if got := rights.allow(record.Record{Owner: rights.Origin, Type: dns.TypeA}); got != want || want && !rights.exist() {
			t.Fatalf("%q give %v for %s, and bear on that zone is %v", rules, got, name, rights.exist())
		}
		if want {
			matched++
		}
	}
	if matched < 1000 {
		t.Errorf("only %d names matched", matched)
	}
}
