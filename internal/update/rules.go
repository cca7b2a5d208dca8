// Package update is RFC 2136 without its wiring: it reads a request, judges it by the rules, applies
// it to a zone, and keeps what updates have done apart from the file that they were made on top of.
package update

import (
	"bytes"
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
	Name  dnsname.Name
	reach reach
	// pattern may be nil. If not, it ends with Name, and only the names that match it count.
	pattern pattern
	types   types
}

// reach is how far a rule goes from its name.
type reach uint8

const (
	oneName reach = iota
	// subtree takes in all names below too.
	subtree
	// oneZone takes in those of the zone that has the name.
	oneZone
)

// ParseRule reads KEY NAME TYPE...
func ParseRule(words []string) (rule Rule, err error) {
	if len(words) < 3 {
		return rule, errors.New("want KEY NAME TYPE..., as in: update acme. _acme-challenge.example.org. TXT")
	}
	rule.key = dns.CanonicalName(words[0])
	if err := rule.setNames(words[1]); err != nil {
		return rule, err
	}
	if slices.Equal(words[2:], []string{"*"}) {
		rule.types.isAll = true
		return rule, nil
	}
	for _, word := range words[2:] {
		rtype, known := record.ParseType([]byte(word))
		switch {
		case word == "*":
			return rule, errors.New("* stands for all types, and so must stand alone")
		case !known || !record.IsDataType(rtype) && rtype != dns.TypeANY:
			return rule, fmt.Errorf("%q is not a type of record, ANY or *", word)
		case record.IsSignersOwn(rtype, rule.Name == nil && rule.reach == oneName):
			return rule, fmt.Errorf("%s records belong to the signing of a zone, and cannot be updated", word)
		}
		rule.types.listed = append(rule.types.listed, rtype)
	}
	return rule, nil
}

func (r *Rule) setNames(word string) (err error) {
	if text, isPattern := strings.CutPrefix(word, "match:"); isPattern {
		if r.pattern, err = parsePattern(text); err != nil {
			return fmt.Errorf("%q is no pattern such as match:_acme-challenge.*.example.org.: %w", word, err)
		}
		r.Name = r.pattern.fixedEnd()
		if len(r.Name) < len(r.pattern) {
			r.reach = subtree
		}
		return nil
	}
	if name, isZone := strings.CutPrefix(word, "zone:"); isZone {
		r.reach = oneZone
		if r.Name, err = dnsname.Parse(name); err != nil || name == "" || name == "@" || strings.Contains(name, "*") {
			return fmt.Errorf("%q does not name one zone, as zone:example.org. does", word)
		}
		return nil
	}
	name, under := strings.CutPrefix(word, "under:")
	if under || name == "*" {
		r.reach = subtree
	}
	if name == "@" || name == "*" {
		return nil
	}
	if r.Name, err = dnsname.Parse(name); err != nil {
		return fmt.Errorf("%q is not a name, @, *, zone:NAME, under:NAME or match:PATTERN", word)
	}
	return nil
}

// Hint is "" unless the rule has a name that is seldom meant as it stands.
func (r Rule) Hint() string {
	if r.Name != nil && bytes.IndexByte(r.Name.Label(), ':') >= 0 {
		return fmt.Sprintf("%s is taken as one name; zone:, under: and match: are written in lower case", r.Name)
	}
	if r.Name == nil || len(pattern(r.Name).fixedEnd()) == len(r.Name) {
		return ""
	}
	return fmt.Sprintf("the * in %s stands for itself, as in a wildcard record; for any labels there, write match:%[1]s", r.Name)
}

// Key returns the name of the rule's key.
func (r Rule) Key() string { return r.key }

// ReachesBelow reports whether the rule may match names below its own, in whichever zone they are.
func (r Rule) ReachesBelow() bool { return r.reach == subtree }

// NamesAZone reports whether the rule is for the zone of its name alone.
func (r Rule) NamesAZone() bool { return r.reach == oneZone }
