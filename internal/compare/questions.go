// Package compare finds where two servers answer differently for a zone. It chooses the questions, judges each pair of
// replies, and counts the differences by kind. It sends nothing itself.
package compare

import (
	"iter"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

// missingLabel is one that no zone is likely to have.
const missingLabel = "authq-missing"

// Copies is one or more versions of a zone, such as that of each server.
type Copies []*zone.Zone

// Questions yields what to ask about the names of all the copies, in no promised order.
func (c Copies) Questions() iter.Seq[wire.Question] {
	return func(yield func(wire.Question) bool) {
		parents := map[string]bool{c[0].Origin().Key(): true}
		for name := range c.names() {
			parents[name.Parent().Key()] = true
		}
		for name := range c.names() {
			for _, q := range c.questionsAbout(name, parents[name.Key()]) {
				if !yield(q) {
					return
				}
			}
		}
	}
}

// Count returns the number of the questions.
func (c Copies) Count() (count int) {
	for range c.Questions() {
		count++
	}
	return count
}

// names yields each name once. It has the empty non-terminals, but not the hashes of NSEC3.
func (c Copies) names() iter.Seq[dnsname.Name] {
	return func(yield func(dnsname.Name) bool) {
		for i, z := range c {
			for node := range z.Nodes() {
				isHash := !node.Set(dns.TypeNSEC3).Empty() && c.typesAt(node.Name()) == nil
				isRepeat := slices.ContainsFunc(c[:i], func(earlier *zone.Zone) bool { return earlier.Find(node.Name()).Exists() })
				if !isHash && !isRepeat && !yield(node.Name()) {
					return
				}
			}
		}
	}
}

// questionsAbout returns those for a name and, where something below it has a say, for missing names there.
func (c Copies) questionsAbout(name dnsname.Name, isParent bool) (questions []wire.Question) {
	ask := func(name dnsname.Name, types ...uint16) {
		if len(name) > dnsname.MaxLen {
			return
		}
		slices.Sort(types)
		for _, qtype := range slices.Compact(types) {
			questions = append(questions, wire.Question{Name: name, Type: qtype, Class: c[0].Class()})
		}
	}
	types := withALackingOne(c.typesAt(name))
	switch {
	case name.Equal(c[0].Origin()): // a server may sign what the file has unsigned
		types = append(types, dns.TypeDNSKEY, dns.TypeCDS, dns.TypeCDNSKEY)
	case slices.Contains(types, dns.TypeNS):
		types = append(types, dns.TypeDS)
	}
	ask(name, types...)

	missing := child(missingLabel, name)
	switch wild := c.typesAt(child("*", name)); {
	case wild != nil:
		ask(missing, withALackingOne(wild)...)
		ask(child(missingLabel, missing), wild[0])
	case isParent || slices.Contains(types, dns.TypeNS) || slices.Contains(types, dns.TypeDNAME):
		ask(missing, dns.TypeA)
	}
	return questions
}

// typesAt returns those that any copy has at a name, without signatures and proofs. It may repeat one.
func (c Copies) typesAt(name dnsname.Name) (types []uint16) {
	for _, z := range c {
		if node := z.Find(name); node.Exists() {
			for set := range node.Sets() {
				if !isProof(set) {
					types = append(types, set.Type)
				}
			}
		}
	}
	return types
}

func isProof(set record.Set) bool {
	return set.Type == dns.TypeRRSIG || set.Type == dns.TypeNSEC || set.Type == dns.TypeNSEC3
}

// withALackingOne adds the likeliest type that is not there. At an alias that is A, so that it is followed.
func withALackingOne(types []uint16) []uint16 {
	for _, qtype := range []uint16{dns.TypeA, dns.TypeAAAA, dns.TypeTXT, dns.TypeMX, dns.TypeSRV, dns.TypeNULL} {
		if !slices.Contains(types, qtype) {
			return append(slices.Clone(types), qtype)
		}
	}
	return types
}

// child puts a label before a name. The result may be too long.
func child(label string, parent dnsname.Name) dnsname.Name {
	return slices.Concat([]byte{byte(len(label))}, []byte(label), parent)
}

// isElsewhere reports whether a name belongs to another zone.
func (c Copies) isElsewhere(name dnsname.Name) bool {
	if !name.Within(c[0].Origin()) {
		return true
	}
	return slices.ContainsFunc(c, func(z *zone.Zone) bool {
		_, outcome := z.Descend(name)
		return outcome == zone.Delegated
	})
}
