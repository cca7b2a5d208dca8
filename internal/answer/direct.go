package answer

import (
	"net/netip"
	"sync/atomic"

	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/authority/authority/internal/metric"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/direct"
	"github.com/authority/authority/plugin/listener"
)

// directResponder runs the chain's lookup for one socket, and writes the result straight to wire.
type directResponder struct {
	lookup Lookup
	db     *atomic.Pointer[zonedb.DB]
	// recursive has the clients that may use the resolver.
	recursive zonedb.Networks

	reply    Reply
	inquirer listener.Inquirer
	warmer   zone.Warmer
	answered int
	counters [2]prometheus.Counter
	// shuffles is set beside the loadbalance plugin, and shuffling is the memory for that.
	shuffles  bool
	shuffling [][]byte
}

// NewResponder returns one for a socket of the named server. It leaves the recursive clients to the chain.
func NewResponder(
	lookup Lookup, db *atomic.Pointer[zonedb.DB], stage *listener.Stage, recursive zonedb.Networks, server string,
) direct.Responder {
	return &directResponder{
		lookup:    lookup,
		db:        db,
		recursive: recursive,
		inquirer:  stage.InquirerAt(server),
		counters:  metric.DirectCounters(server),
		shuffles:  stage.Block.Uses("loadbalance"),
	}
}

// Expect lets the batch's lookups wait for memory together.
func (d *directResponder) Expect(q *wire.Query) {
	if e := d.db.Load().Enclosing(q.Name, q.Class); e != nil && e.Zone != nil {
		d.warmer.Add(e.Zone, q.Name)
	}
}

// Respond leaves to the chain all that needs more than the lookup.
func (d *directResponder) Respond(q *wire.Query, client netip.Addr, buf []byte, limit int) []byte {
	d.warmer.Run()
	r := &d.reply
	r.Reset()
	r.DNSSEC, r.Inquirer = q.DO, d.inquirer
	r.Inquirer.Client = client
	if q.Type == dns.TypeAXFR || q.Type == dns.TypeIXFR || d.recursive.Contains(client) {
		return nil
	}
	if !d.lookup(d.db.Load(), q.Question, r) || r.Source == nil || !r.Source.Policy.Direct {
		return nil
	}
	if r.Rcode == dns.RcodeServerFailure || r.Inquirer.Unsure || r.needsChain(q.Flags&wire.RD != 0) {
		return nil
	}
	if d.shuffles {
		d.shuffle()
	}
	r.write(q.Question, buf, limit)
	d.answered++
	return r.writer.Finish(q.ID, r.flags(q.Flags))
}

// EndBatch counts once for many queries, and lets go of the last one's zone.
func (d *directResponder) EndBatch() {
	if d.answered > 0 {
		for _, counter := range d.counters {
			counter.Add(float64(d.answered))
		}
	}
	d.answered = 0
	d.reply.Reset()
}
