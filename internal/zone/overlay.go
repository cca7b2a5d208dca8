package zone

import (
	"sort"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/persistent"
)

// overlay holds the names whose records or standing differ from those in a
// flat zone, its base. Each version has its own, and shares most of it with the last.
type overlay struct {
	base    *Zone
	byHash  persistent.Map[*changed]
	inOrder persistent.Tree[*changed]
	// links has those of the names that are in the DNSSEC chain.
	links persistent.Tree[*changed]
	names int
	// bytes is what the names' nodes take, and gainedBytes what the zone has grown by.
	bytes, gainedBytes int
}

// changed is a name in an overlay.
type changed struct {
	// data is a stored node, even if the name no longer exists.
	data   []byte
	exists bool
	// gained is how many more descendants with records the name has than in the base.
	gained int
}

func (c *changed) name() dnsname.Name { return storedName(c.data) }

func compareChanged(a, b *changed) int { return dnsname.Compare(a.name(), b.name()) }

func (o *overlay) find(name dnsname.Name, hash uint64) *changed {
	c, _ := o.byHash.Get(hash, func(c *changed) bool { return c.name().Equal(name) })
	return c
}

func (z *Zone) nodeOf(c *changed) Node {
	if !c.exists {
		return Node{}
	}
	return Node{data: c.data, class: z.class}
}

// Base returns the flat zone that z has its unchanged names from, which may be z itself.
func (z *Zone) Base() *Zone {
	if z.overlay == nil {
		return z
	}
	return z.overlay.base
}

// Overrides reports whether what the base has at name no longer counts.
func (z *Zone) Overrides(name dnsname.Name) bool {
	return z.overlay != nil && z.overlay.find(name, name.Hash()) != nil
}

// SinceBase returns the step from the base to z.
func (z *Zone) SinceBase() Step {
	step := Step{From: z.Base(), To: z, Names: []dnsname.Name{}}
	if z.overlay != nil {
		for c := range z.overlay.inOrder.All() {
			step.Names = append(step.Names, c.name())
		}
	}
	return step
}

// below returns the nodes under name that have records, in a flat zone. The
// first call sorts all that are not next to the apex, which most changes never need.
func (z *Zone) below(name dnsname.Name) []Ref {
	z.sortDeep.Do(func() {
		z.deep = z.sortedNodes(func(node Node) bool {
			return node.HasRecords() && len(node.Name()) > len(z.origin) && len(node.Name().Parent()) > len(z.origin)
		})
	})
	rest := z.deep[sort.Search(len(z.deep), func(i int) bool { return dnsname.Compare(z.Node(z.deep[i]).Name(), name) > 0 }):]
	return rest[:sort.Search(len(rest), func(i int) bool { return !z.Node(rest[i]).Name().Within(name) })]
}
