package audit

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zonedb"
)

// Kind is what is wrong with a record. The names stand in operators' files of accepted findings, so they never change.
type Kind string

// The kinds. The manual says what each means.
const (
	Missing     Kind = "missing"
	NoAddress   Kind = "no-address"
	Alias       Kind = "alias"
	Loop        Kind = "loop"
	NoServer    Kind = "no-server"
	Undelegated Kind = "undelegated"
	Hidden      Kind = "hidden"
	NoGlue      Kind = "no-glue"
	NSDiffers   Kind = "ns-differs"
	GlueDiffers Kind = "glue-differs"
	DSDiffers   Kind = "ds-differs"
	StalePTR    Kind = "stale-ptr"
	NoPTR       Kind = "no-ptr"
	OneServer   Kind = "one-server"
	// Outside is for a target that is not ours. Whoever finds out that it no longer exists makes it Gone.
	Outside Kind = "outside"
	Gone    Kind = "gone"
)

// Kinds has them all.
var Kinds = []Kind{
	Missing, NoAddress, Alias, Loop, NoServer, Undelegated, Hidden, NoGlue, NSDiffers, GlueDiffers, DSDiffers, StalePTR,
	NoPTR, OneServer, Outside, Gone,
}

// Level is how much a finding matters. An audit finds those up to some level.
type Level uint8

// The levels.
const (
	Fault Level = iota
	Note
	Information
)

// Level returns that of the findings of a kind.
func (k Kind) Level() Level {
	switch k {
	case NoPTR, OneServer:
		return Note
	case Outside:
		return Information
	}
	return Fault
}

// Finding is one thing to say of one record.
type Finding struct {
	Kind Kind
	View string
	// Zone has the record.
	Zone   *zonedb.Entry
	Record record.Record
	// Target is the name in the record that the finding is about or, for Hidden, the child's origin. It may be nil.
	Target dnsname.Name
	Cause  string
}

// identity is the same for a finding in two versions of its zone, whatever becomes of its TTL and its cause. One that is about
// a target stays the same while the rest of the record changes, as an MX's preference or the other terms of an SPF policy may.
type identity struct {
	kind                   Kind
	class                  uint16
	origin, record, target string
}

func (f *Finding) identity() identity {
	r := f.Record
	if r.Type == dns.TypeSOA || f.Target != nil && f.Kind != Hidden {
		return identity{f.Kind, r.Class, f.Zone.Origin.Key(), string(r.Owner.AppendKey(nil, r.Type)), f.Target.Key()}
	}
	return identity{f.Kind, r.Class, f.Zone.Origin.Key(), r.Key(), ""}
}

// Without returns the findings that others lack. Both lists are of one view.
func Without(findings, others []Finding) []Finding {
	isAmongOthers := make(map[identity]bool, len(others))
	for _, f := range others {
		isAmongOthers[f.identity()] = true
	}
	return slices.DeleteFunc(slices.Clone(findings), func(f Finding) bool { return isAmongOthers[f.identity()] })
}

// Merge sorts the findings of several views, so that those of a zone stand together. It drops those that come twice,
// and those of a view that hold for the clients outside all views too. It reuses the slice.
func Merge(findings []Finding) []Finding {
	slices.SortFunc(findings, func(a, b Finding) int {
		if order := compare(&a, &b); order != 0 {
			return order
		}
		return cmp.Compare(a.View, b.View)
	})
	merged := findings[:0]
	for _, f := range findings {
		if last := len(merged) - 1; last >= 0 && compare(&merged[last], &f) == 0 {
			if view := merged[last].View; view == "" || view == f.View {
				continue
			}
		}
		merged = append(merged, f)
	}
	return merged
}

func compare(a, b *Finding) int {
	if a.Zone != b.Zone {
		x, y := a.Zone, b.Zone
		order := cmp.Or(dnsname.Compare(x.Origin, y.Origin), cmp.Compare(x.Class, y.Class), cmp.Compare(x.Path, y.Path))
		if order != 0 {
			return order
		}
	}
	if order := dnsname.Compare(a.Record.Owner, b.Record.Owner); order != 0 {
		return order
	}
	return cmp.Or(cmp.Compare(a.Record.Type, b.Record.Type), bytes.Compare(a.Record.Data, b.Record.Data),
		cmp.Compare(a.Kind, b.Kind), bytes.Compare(a.Target, b.Target))
}
