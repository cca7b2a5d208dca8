package zone

import (
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
)

// MaxAliases is how far a lookup follows a chain of CNAME and DNAME records.
const MaxAliases = 16

// Outcome is why a descent ended.
type Outcome uint8

// The outcomes of RFC 1034 4.3.2, step 3, and RFC 6672 3.2.
const (
	// Found comes with the node of the name.
	Found Outcome = iota
	// Delegated comes with the cut at or above the name.
	Delegated
	// Redirected comes with the ancestor that has a DNAME.
	Redirected
	// Missing comes with the closest encloser.
	Missing
)

// Descend matches name, which must be within the zone, label by label from the apex.
func (z *Zone) Descend(name dnsname.Name) (Node, Outcome) {
	var starts [dnsname.MaxLabels]uint8
	depth := 0
	for rest := name; len(rest) > len(z.origin); rest = rest.Parent() {
		starts[depth] = uint8(len(name) - len(rest))
		depth++
	}
	node, redirects := z.apex, z.apexIsDNAME
	for ; depth > 0; depth-- {
		if redirects {
			return node, Redirected
		}
		child := z.Find(name[starts[depth-1]:])
		// The owners of NSEC3 records are no names of the zone (RFC 5155 7.2.8).
		if !child.Exists() || child.is(flagHashed) {
			return node, Missing
		}
		if node, redirects = child, child.is(flagDNAME); node.IsCut() {
			return node, Delegated
		}
	}
	return node, Found
}

// Wildcard returns the node that stands in for a missing name, if there is one.
func (z *Zone) Wildcard(name dnsname.Name, encloser Node) Node {
	var buf [dnsname.MaxLen]byte
	if z.dialect == RFC1034 {
		return z.Find(append(append(buf[:0], 1, '*'), encloser.Name()...))
	}
	// In RFC 882 an asterisk is one label, and ever more labels are replaced from the left.
	var empty Node
	for stars := buf[:0]; len(name) > len(z.origin); {
		stars, name = append(stars, 1, '*'), name.Parent()
		if node := z.Find(append(stars, name...)); node.HasRecords() {
			return node
		} else if node.Exists() {
			empty = node
		}
	}
	return empty
}

// ClosestServers returns the nearest node at or above name that has NS records, as one wants of hints.
func (z *Zone) ClosestServers(name dnsname.Name) Node {
	for ; len(name) > 0; name = name.Parent() {
		if node := z.Find(name); !node.Set(dns.TypeNS).Empty() {
			return node
		}
	}
	return Node{}
}

// Standing tells whether a node's records are the zone's own: it is the
// outcome of a descent to the node, or Missing if that ends above it.
func (z *Zone) Standing(node Node) Outcome {
	if name := node.Name(); !name.IsRoot() && len(name.Parent()) == len(z.origin) && !z.apexIsDNAME && node.data[0] == 0 {
		return Found // most names, settled without a look at the table
	}
	if reached, outcome := z.Descend(node.Name()); len(reached.Name()) == len(node.Name()) {
		return outcome
	}
	return Missing
}
