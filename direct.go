package authority

import (
	"net/netip"

	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/plugin/direct"
	"github.com/authority/authority/plugin/listener"
)

// directResponder runs the chain's lookup for one socket, and writes the result straight to wire.
type directResponder struct {
	handler  *handler
	reply    reply
	inquirer listener.Inquirer
	warmer   zone.Warmer
	answered int
	counters [2]prometheus.Counter
	// shuffles is set beside the loadbalance plugin, and shuffling is the memory for that.
	shuffles  bool
	shuffling [][]byte
}

func newResponder(h *handler, server string) direct.Responder {
	return &directResponder{
		handler:  h,
		inquirer: h.registered.InquirerAt(server),
		counters: [...]prometheus.Counter{queries.WithLabelValues(server, opStandard), directQueries.WithLabelValues(server)},
		shuffles: h.registered.Block.Uses("loadbalance"),
	}
}

// warnIfNeverDirect is for a stanza that has the option, but no zone that it could apply to.
func (s *stanza) warnIfNeverDirect() {
	switch {
	case !s.Direct:
	case !s.hasZones():
		log.Warningf("%s: direct has no effect in a stanza without zones; move it to each stanza whose zones it is for", s.Place)
	case s.Class != dns.ClassINET:
		log.Warningf("%s: direct has no effect on zones of another class than IN", s.Place)
	}
}

// Expect lets the batch's lookups wait for memory together.
func (d *directResponder) Expect(q *wire.Query) {
	if e := d.handler.db.Load().Enclosing(q.Name, q.Class); e != nil && e.Zone != nil {
		d.warmer.Add(e.Zone, q.Name)
	}
}

// Respond leaves to the chain all that needs more than the lookup.
func (d *directResponder) Respond(q *wire.Query, client netip.Addr, buf []byte, limit int) []byte {
	d.warmer.Run()
	r := &d.reply
	r.reset()
	r.dnssec, r.inquirer = q.DO, d.inquirer
	r.inquirer.Client = client
	if q.Type == dns.TypeAXFR || q.Type == dns.TypeIXFR || d.handler.recursion.clients.Contains(client) || !lookup(d.handler.db.Load(), q.Question, r) {
		return nil
	}
	if r.source == nil || !r.source.Policy.Direct || r.rcode == dns.RcodeServerFailure || r.inquirer.Unsure || r.needsChain(q.Flags&wire.RD != 0) {
		return nil
	}
	if d.shuffles {
		d.shuffle()
	}
	r.fit(q.Question, buf, limit)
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
	d.reply.reset()
}
