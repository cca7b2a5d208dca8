package replica

import (
	"fmt"
	"math"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// patch is the net effect of the differences of one IXFR.
type patch struct {
	base *zone.Zone
	// room is the number of records and names that it may touch.
	room int
	// latest maps the key of each record that was touched to its place in added, or to removed.
	latest map[string]int
	added  []record.Record
	// gone has the records of the base that were removed, whether or not they came back.
	gone []record.Record
}

const removed = -1

// limitPerChange is what a record or name that an IXFR touches takes of the limit. It takes some ten times
// that in memory, which is far more than in a whole zone. So a large change is better fetched by AXFR.
const limitPerChange = 64

func newPatch(base *zone.Zone, limit int64) *patch {
	return &patch{base: base, room: int(min(limit/limitPerChange, math.MaxInt32)), latest: map[string]int{}}
}

func (p *patch) checkRoom() error {
	if len(p.gone)+len(p.added) > p.room {
		return zone.ErrTooManyChanges
	}
	return nil
}

// remove fails for a record that is not there, as our copy is then not what the primary thinks.
func (p *patch) remove(r record.Record) error {
	key := r.Key()
	place, touched := p.latest[key]
	inBase := p.baseHas(r)
	if place == removed || !touched && !inBase {
		return fmt.Errorf("it removes a %s record of %s that we lack", record.TypeString(r.Type), r.Owner)
	}
	p.latest[key] = removed
	if inBase {
		p.gone = append(p.gone, r)
	}
	return p.checkRoom()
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
	p.latest[r.Key()] = len(p.added)
	p.added = append(p.added, r)
	return p.checkRoom()
}

func (p *patch) apply(soa record.Record) (zone.Step, error) {
	added := []record.Record{soa}
	for place, r := range p.added {
		if p.latest[r.Key()] == place {
			added = append(added, r)
		}
	}
	return p.base.ApplyWithin(p.room, p.gone, p.retimed(added))
}

// retimed gives each set the TTL of the record that was added to it last, as BIND and Knot do.
// For that it adds again the set's other records. Signatures have TTLs of their own.
func (p *patch) retimed(added []record.Record) []record.Record {
	ttls := map[string]uint32{}
	for _, r := range slices.Backward(added) {
		key := string(r.Owner.AppendKey(nil, r.Type))
		if _, isKnown := ttls[key]; isKnown || r.Type == dns.TypeRRSIG || r.Type == dns.TypeSOA {
			continue
		}
		ttls[key] = r.TTL
		if held := p.base.Find(r.Owner).Set(r.Type); held.TTL != r.TTL {
			added = p.appendUntouched(added, held)
		}
	}
	for i, r := range added {
		if ttl, isKnown := ttls[string(r.Owner.AppendKey(nil, r.Type))]; isKnown {
			added[i].TTL = ttl
		}
	}
	return added
}

func (p *patch) appendUntouched(records []record.Record, held record.Set) []record.Record {
	for r := range held.Records() {
		if _, isTouched := p.latest[r.Key()]; !isTouched {
			records = append(records, r)
		}
	}
	return records
}
