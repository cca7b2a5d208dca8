package answer

import (
	"math/rand/v2"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
)

// shuffle does for direct what the round robin of the loadbalance plugin does:
// it puts the addresses and mail exchanges of a reply without an error in a random order.
func (d *directResponder) shuffle() {
	if d.reply.Rcode != dns.RcodeSuccess {
		return
	}
	for _, sets := range d.reply.Sections {
		for i, set := range sets {
			if record.IsAddress(set.Type) || set.Type == dns.TypeMX {
				sets[i].Packed = d.shuffled(set)
			}
		}
	}
}

// shuffled returns a set's records in the reply's own memory, as the zone's must not change.
func (d *directResponder) shuffled(set record.Set) (packed []byte) {
	data := d.shuffling[:0]
	for r := range set.Records() {
		data = append(data, r.Data)
	}
	defer clear(data) // which lets go of the zone
	d.shuffling = data
	if len(data) < 2 {
		return set.Packed
	}
	rand.Shuffle(len(data), func(i, j int) { data[i], data[j] = data[j], data[i] })
	start := len(d.reply.scratch)
	for _, one := range data {
		d.reply.Keep(one)
	}
	return d.reply.scratch[start:]
}
