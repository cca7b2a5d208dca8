package update

import (
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
)

func TestAPatternMatchesWhatItsRegularExpressionDoes(t *testing.T) {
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
		text, name := randomName("a", "b", "*"), randomName("a", "A", "b", "ab", "*")
		p, err := parsePattern(text)
		testkit.Check(t, err)
		expression := strings.NewReplacer("*.", `([^.]+\.)*`, ".", `\.`).Replace(text)
		want := regexp.MustCompile("(?i)^" + expression + "$").MatchString(name)
		if got := p.matches(dnsname.MustParse(name)); got != want || want && !dnsname.MustParse(name).Within(p.fixedEnd()) {
			t.Fatalf("%s gives %v for %s, and ends with %s", text, got, name, p.fixedEnd())
		}
		if want {
			matched++
		}
	}
	if matched < 1000 {
		t.Errorf("only %d names matched", matched)
	}
}
