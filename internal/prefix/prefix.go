// Package prefix finds all the names that start with what someone has typed. One completion query does not:
// once a label matches whole, it leaves out the longer ones, so that "web" hides "web2".
package prefix

import (
	"bytes"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/legacy"
)

// Complete sends a completion query.
type Complete func(legacy.Completion) (legacy.Matches, error)

// Search returns the owners under the query's target that start with its partial name, once each and in canonical
// order. A partial name with a final dot has only whole labels. With an error come the names found before it.
func Search(complete Complete, query legacy.Completion) (names []dnsname.Name, truncated bool, err error) {
	endsWhole := dns.IsFqdn(query.Partial)
	typed, err := dnsname.Parse(dns.Fqdn(query.Partial))
	if err != nil {
		return nil, false, err
	}
	// While the last label matches whole, ask again with a character less.
	for partial := typed; ; partial = shortened(partial) {
		query.Partial = partial.String()
		var matches legacy.Matches
		if matches, err = complete(query); err != nil {
			break
		}
		truncated = truncated || matches.Truncated
		matchedWhole := false
		for _, rr := range matches.Records {
			name := dnsname.MustParse(rr.Header().Name)
			if hasLabels(name, typed) || !endsWhole && startsWith(name, typed) {
				names = append(names, name)
			}
			matchedWhole = matchedWhole || hasLabels(name, partial)
		}
		// Without its last label, the partial name matches all that the text could.
		if !matchedWhole || endsWhole || partial.IsRoot() || partial.Labels() < typed.Labels() {
			break
		}
	}
	slices.SortFunc(names, dnsname.Compare)
	return slices.CompactFunc(names, dnsname.Name.Equal), truncated, err
}

// hasLabels reports whether the first labels of name are those of partial.
func hasLabels(name, partial dnsname.Name) bool { return hasPrefix(name, partial[:len(partial)-1]) }

// startsWith is hasLabels, but the last label of partial, which is not the root, may be the start of a longer one.
func startsWith(name, partial dnsname.Name) bool {
	whole, last := split(partial)
	return hasPrefix(name, whole) && hasPrefix(name[len(whole):].Label(), last)
}

func hasPrefix(text, prefix []byte) bool {
	return dnsname.CompareFold(text[:min(len(text), len(prefix))], prefix) == 0
}

// shortened takes the last character from a name that is not the root.
func shortened(partial dnsname.Name) dnsname.Name {
	whole, last := split(partial)
	name := bytes.Clone(whole)
	if len(last) > 1 {
		name = append(append(name, byte(len(last)-1)), last[:len(last)-1]...)
	}
	return append(name, 0)
}

// split returns the wire form of all labels but the last, and the text of that.
func split(name dnsname.Name) (whole, last []byte) {
	suffix := name.Suffix(1)
	return name[:len(name)-len(suffix)], suffix.Label()
}
