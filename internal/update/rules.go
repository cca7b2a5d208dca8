// Package update is RFC 2136 without its wiring: it reads a request, judges it by the rules, applies
// it to a zone, and keeps what updates have done apart from the file that they were made on top of.
package update

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

// Rule lets one key change some types at some names.
type Rule struct {
	key string
	// Name is nil for the apex of whichever zone is updated.
	Name dnsname.Name
	// under takes in all names below too.
	under bool
	// types is nil for all. ANY stands for the removal of all sets at a name.
	types []uint16
}

// ParseRule reads KEY NAME TYPE...
func ParseRule(words []string) (rule Rule, err error) {
	if len(words) < 3 {
		return rule, errors.New("want KEY NAME TYPE..., as in: update acme. _acme-challenge.example.org. TXT")
	}
	name, under := strings.CutPrefix(words[1], "under:")
	if rule.key, rule.under = dns.CanonicalName(words[0]), under || name == "*"; name != "@" && name != "*" {
		if rule.Name, err = dnsname.Parse(name); err != nil || name == "" {
			return rule, fmt.Errorf("%q is not a name, @, * or under:NAME", words[1])
		}
	}
	if slices.Equal(words[2:], []string{"*"}) {
		return rule, nil
	}
	for _, word := range words[2:] {
		rtype, known := record.ParseType([]byte(word))
		switch {
		case word == "*":
			return rule, errors.New("* stands for all types, and so must stand alone")
		case !known || !record.IsDataType(rtype) && rtype != dns.TypeANY:
			return rule, fmt.Errorf("%q is not a type of record, ANY or *", word)
		case record.IsSignersOwn(rtype, rule.Name == nil && !rule.under):
			return rule, fmt.Errorf("%s records belong to the signing of a zone, and cannot be updated", word)
		}
		rule.types = append(rule.types, rtype)
	}
	return rule, nil
}

// Key returns the name of the rule's key.
func (r Rule) Key() string { return r.key }

// BearsOn reports whether the rule matches any name of a zone.
func (r Rule) BearsOn(origin dnsname.Name) bool {
	return r.Name == nil || r.Name.Within(origin) || r.under && origin.Within(r.Name)
}

func (r Rule) allows(origin dnsname.Name, change record.Record) bool {
	name := r.Name
	if name == nil {
		name = origin
	}
	return (change.Owner.Equal(name) || r.under && change.Owner.Within(name)) && (r.types == nil || slices.Contains(r.types, change.Type))
}
