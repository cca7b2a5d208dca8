package replica

import (
	"fmt"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// patch is the net effect of the differences of one IXFR.
type patch struct {
	base *zone.Zone
	// latest maps the key of each record that was touched to its place in added, or to removed.
	latest map[string]int
	added  []record.Record
	// owners spares the untouched names the cost of a key for each record.
	owners map[uint64]bool
}

const removed = -1

func newPatch(base *zone.Zone) *patch {
	return &patch{base: base, latest: map[string]int{}, owners: map[uint64]bool{}}
}

// remove fails for a record that is not there, as our copy is then not what the primary thinks.
func (p *patch) remove(r record.Record) error {
	key := r.Key()
	if place, touched := p.latest[key]; place == removed || !touched && !p.baseHas(r) {
		return fmt.Errorf("it removes a %s record of %s that we lack", record.TypeString(r.Type), r.Owner)
	}
	p.latest[key], p.owners[r.Owner.Hash()] = removed, true
	return nil
}

func (p *patch) baseHas(r record.Record) bool {
	for held := range p.base.Find(r.Owner).Records() {
		if held.Type == r.Type && held.HasData(r.Data) {
			return true
		}
	}
	return false
}

func (p *patch) add(r record.Record) error {
	p.latest[r.Key()], p.owners[r.Owner.Hash()] = len(p.added), true
	p.added = append(p.added, r)
	return nil
}

// applyTo adds all records of the new version but its SOA.
func (p *patch) applyTo(builder *zone.Builder) {
	for node := range p.base.Nodes() {
		touchedOwner := p.owners[node.Name().Hash()]
		for r := range node.Records() {
			if r.Type != dns.TypeSOA && (!touchedOwner || !p.touches(r)) {
				builder.Add(r, 0)
			}
		}
	}
	for place, r := range p.added {
		if p.latest[r.Key()] == place {
			builder.Add(r, 0)
		}
	}
}

func (p *patch) touches(r record.Record) bool {
	_, touched := p.latest[r.Key()]
	return touched
}
