package testkit

import (
	"fmt"
	"math/rand/v2"
	"strings"
)

// The labels are few and start one another, so that random names collide and complete.
var labels = []string{"a", "b", "ab", "abc", "B", "ba", "*"}

// Pick returns one of the choices.
func Pick[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

// RandomName returns a name with up to depth labels more than suffix, which may be empty.
func RandomName(rng *rand.Rand, suffix string, depth int) string {
	for range rng.IntN(depth + 1) {
		suffix = Pick(rng, labels...) + "." + suffix
	}
	return suffix
}

// RandomZone returns the lines of a valid zone that is dense in aliases, cuts
// and wildcards. Its targets lie under top.
func RandomZone(rng *rand.Rand, origin, top string) []string {
	lines := []string{origin + " 300 IN SOA ns.other. admin.other. 1 1 1 1 60", origin + " 300 IN NS ns.other."}
	types := map[string]map[string]bool{strings.ToLower(origin): {"SOA": true}}
	for range rng.IntN(30) {
		owner, target := RandomName(rng, origin, 3), RandomName(rng, top, 3)
		rtype := Pick(rng, "A", "A", "A", "AAAA", "TXT", "MX", "MB", "MG", "MD", "CNAME", "CNAME", "DNAME", "NS")
		held := types[strings.ToLower(owner)]
		if held["CNAME"] || rtype == "CNAME" && held != nil || rtype == "DNAME" && held[rtype] || rtype == "NS" && owner[0] == '*' {
			continue
		}
		if held == nil {
			held = map[string]bool{}
			types[strings.ToLower(owner)] = held
		}
		held[rtype] = true
		data := map[string]string{
			"A": fmt.Sprint("192.0.2.", rng.IntN(3)), "AAAA": fmt.Sprint("2001:db8::", 1+rng.IntN(2)),
			"TXT": `"` + Pick(rng, labels...) + `"`, "MX": fmt.Sprint(rng.IntN(2), " ", target),
		}[rtype]
		if data == "" {
			data = target
		}
		lines = append(lines, fmt.Sprintf("%s 300 IN %s %s", owner, rtype, data))
	}
	return lines
}

// RandomType returns a type to ask a RandomZone for.
func RandomType(rng *rand.Rand) string {
	return Pick(rng, "A", "A", "AAAA", "TXT", "MX", "NS", "CNAME", "DNAME", "DS", "ANY", "MAILA", "MAILB")
}
