package main

import (
	"fmt"
	"strings"
	"unicode"

	"github.com/miekg/dns"
	"golang.org/x/net/idna"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

func parseType(text string) (uint16, error) {
	rtype, ok := record.ParseType([]byte(text))
	if !ok {
		return 0, fmt.Errorf("%q is not a record type", text)
	}
	return rtype, nil
}

func parseClass(text string) (uint16, error) {
	if text == "*" || strings.EqualFold(text, "ANY") {
		return dns.ClassANY, nil
	}
	class, ok := record.ParseClass([]byte(text))
	if !ok {
		return 0, fmt.Errorf("%q is not a class; they are IN, CH, HS, CS and ANY", text)
	}
	return class, nil
}

// toASCII gives each label that is not ASCII its xn-- form. One that IDNA
// forbids, as a service's name with blanks, stays as its bytes.
func toASCII(text string) string {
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

// parseName returns the name as miekg/dns spells it.
func parseName(text string) (string, error) {
	name, err := dnsname.Parse(toASCII(text))
	if err != nil {
		return "", err
	}
	return name.String(), nil
}
