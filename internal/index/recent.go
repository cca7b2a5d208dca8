package index

import (
	"slices"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/zone"
)

// The names that have changed since the zone's base are few, and stand in one
// tree by their wire form. A query goes through those that start with its partial name.

func compareWireForms(a, b dnsname.Name) int { return dnsname.CompareFold(a, b) }

func (x *Completion) next(step zone.Step) *Completion {
	next := *x
	next.current = step.To
	for _, name := range step.Names {
		if isVisible(step.To, step.To.Find(name)) && !name.IsWildcard() {
			next.recent = next.recent.With(name, compareWireForms)
		} else {
			next.recent = next.recent.Without(name, compareWireForms)
		}
	}
	return &next
}

func (x *Completion) appendRecentSpans(spans []Span, q Query) []Span {
	if x.recent.Empty() || q.Inexact && q.Partial.IsRoot() {
		return spans
	}
	prefix := slices.Clone(q.Partial[:len(q.Partial)-1])
	if !q.Inexact {
		return x.appendRecent(spans, prefix, 0, q)
	}
	lengthAt := len(q.Partial) - len(q.Partial.Suffix(1))
	for added := 1; prefix[lengthAt] < dnsname.MaxLabel; added++ {
		prefix[lengthAt]++
		spans = x.appendRecent(spans, prefix, added, q)
	}
	return spans
}

func (x *Completion) appendRecent(spans []Span, prefix []byte, added int, q Query) []Span {
	first := len(spans)
	for name := range x.recent.From(func(name dnsname.Name) int { return dnsname.CompareFold(name, prefix) }) {
		if dnsname.CompareFold(name[:min(len(name), len(prefix))], prefix) != 0 {
			break
		}
		if !name.Within(q.Target) {
			continue
		}
		labels := name.Labels()
		i := first + slices.IndexFunc(spans[first:], func(s Span) bool { return s.Labels == labels })
		if i < first {
			i, spans = len(spans), append(spans, Span{Labels: labels, Added: added})
		}
		spans[i].recent = append(spans[i].recent, name)
	}
	return spans
}

// recentIn returns the func that overlaid wants.
func recentIn(spans []Span) func(after dnsname.Name) dnsname.Name {
	var names []dnsname.Name
	for _, span := range spans {
		names = append(names, span.recent...)
	}
	slices.SortFunc(names, dnsname.Compare)
	return func(dnsname.Name) (name dnsname.Name) {
		if len(names) > 0 {
			name, names = names[0], names[1:]
		}
		return name
	}
}
