package zone

import (
	"bytes"
	"iter"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

// Delta is what turns one version of a zone into another. It shares no memory with them.
type Delta struct {
	// Removed and Added each start with that version's SOA, as in IXFR (RFC 1995).
	Removed, Added []record.Record
	// Size is that of the records in a message without compression.
	Size int
}

// Diff compares the two versions. It gives up, with nil, when their delta is larger than limit.
// A record whose TTL or spelling changed is both removed and added.
func (s Step) Diff(limit int) *Delta {
	d := new(Delta)
	if !d.collect(&d.Removed, s.From, s.To, s.Nodes(s.From), limit) || !d.collect(&d.Added, s.To, s.From, s.Nodes(s.To), limit) {
		return nil
	}
	d.detach()
	return d
}

// detach copies the records out of their zones, into one piece of memory.
func (d *Delta) detach() {
	memory := make([]byte, 0, d.Size-record.FixedLen*(len(d.Removed)+len(d.Added)))
	keep := func(part []byte) []byte {
		memory = append(memory, part...)
		return memory[len(memory)-len(part) : len(memory) : len(memory)]
	}
	for _, list := range [...][]record.Record{d.Removed, d.Added} {
		for i := range list {
			list[i].Owner, list[i].Data = keep(list[i].Owner), keep(list[i].Data)
		}
	}
}

// Nodes yields those of z, which is From or To, that the step may be about.
func (s Step) Nodes(z *Zone) iter.Seq[Node] {
	if s.Names == nil {
		return z.Nodes()
	}
	return func(yield func(Node) bool) {
		for _, name := range s.Names {
			if node := z.Find(name); node.Exists() && !yield(node) {
				return
			}
		}
	}
}

// Owners returns the names of the records, some of them more than once.
func (d *Delta) Owners() (names []dnsname.Name) {
	for _, r := range slices.Concat(d.Removed, d.Added) {
		names = append(names, r.Owner)
	}
	return names
}

// Changes reports whether the versions differ at all.
func (d *Delta) Changes() bool {
	from, to := d.Removed[0], d.Added[0]
	return len(d.Removed) > 1 || len(d.Added) > 1 || exactKey(from) != exactKey(to) || !bytes.Equal(from.Owner, to.Owner)
}

// collect lists the records of z that other lacks.
func (d *Delta) collect(list *[]record.Record, z, other *Zone, nodes iter.Seq[Node], limit int) bool {
	add := func(r record.Record) {
		*list, d.Size = append(*list, r), d.Size+r.Size()
	}
	add(z.soa.First())
	for node := range nodes {
		twin := other.Find(node.Name())
		if bytes.Equal(node.data, twin.data) {
			continue
		}
		kept := map[recordKey]bool{}
		if twin.Exists() && bytes.Equal(twin.Name(), node.Name()) {
			for r := range twin.Records() {
				kept[exactKey(r)] = true
			}
		}
		for r := range node.Records() {
			if r.Type != dns.TypeSOA && !kept[exactKey(r)] {
				add(r)
			}
		}
		if d.Size > limit {
			return false
		}
	}
	return true
}

type recordKey struct {
	rtype uint16
	ttl   uint32
	data  string
}

func exactKey(r record.Record) recordKey { return recordKey{r.Type, r.TTL, string(r.Data)} }

// DataDiff returns the change, for Apply, that gives z the data which other has at the names.
// It leaves out the SOA, and what a signer adds.
func (z *Zone) DataDiff(other *Zone, names []dnsname.Name) (removed, added []record.Record) {
	seen := make(map[string]bool, len(names))
	for _, name := range names {
		if seen[name.Key()] {
			continue
		}
		seen[name.Key()] = true
		from, to := z.Find(name), other.Find(name)
		if !bytes.Equal(from.data, to.data) {
			removed, added = appendMissingSets(removed, from, to, Node.Set), appendMissingSets(added, to, from, Node.Set)
		}
	}
	return removed, added
}

// appendMissingSets appends the records of a node that its twin lacks, or has with another TTL. It leaves out the SOA and
// what a signer adds, and sees the other sets through setOf.
func appendMissingSets(records []record.Record, node, twin Node, setOf func(Node, uint16) record.Set) []record.Record {
	isApex := !node.Set(dns.TypeSOA).Empty()
	for held := range node.Sets() {
		if held.Type == dns.TypeSOA || record.IsSignersOwn(held.Type, isApex) {
			continue
		}
		set, twinSet := setOf(node, held.Type), setOf(twin, held.Type)
		if set.TTL == twinSet.TTL && bytes.Equal(set.Packed, twinSet.Packed) {
			continue
		}
		kept := map[recordKey]bool{}
		for r := range twinSet.Records() {
			kept[exactKey(r)] = true
		}
		for r := range set.Records() {
			if !kept[exactKey(r)] {
				records = append(records, r)
			}
		}
	}
	return records
}
