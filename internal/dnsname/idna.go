package dnsname

import (
	"strings"
	"unicode"

	"golang.org/x/net/idna"
)

// ToASCII gives each label that is not ASCII its xn-- form. One that IDNA
// forbids, as a service's name with blanks, stays as its bytes.
func ToASCII(text string) string {
	labels := strings.Split(text, ".")
	for i, label := range labels {
		if strings.ContainsFunc(label, func(c rune) bool { return c > unicode.MaxASCII }) {
			if converted, err := idna.Lookup.ToASCII(label); err == nil {
				labels[i] = converted
			}
		}
	}
	return strings.Join(labels, ".")
}
