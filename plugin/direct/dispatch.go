// Package direct answers plain queries on the goroutine that reads the socket, without the chain, and leaves it the rest.
package direct

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/coredns/coredns/plugin/acl"
	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/cookie"
	"github.com/authority/authority/internal/ratelimit"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/plugin/guard"
	"github.com/authority/authority/plugin/verdict"
)

// Responder answers the plain queries of one socket without the chain.
type Responder interface {
	// Expect is called for each query of a batch before Respond is for any.
	Expect(q *wire.Query)
	// Respond writes a reply of at most limit bytes and without an OPT record in buf's memory, or returns nil to leave the query to the chain.
	Respond(q *wire.Query, client netip.Addr, buf []byte, limit int) []byte
	// EndBatch follows each run of calls to Respond.
	EndBatch()
}

// Block is a server block that has the option.
type Block struct {
	// Number counts from zero among the blocks of a Server.
	Number       int
	Guard        *guard.Guard
	NewResponder func() Responder
	// TakesANY is false beside the any plugin.
	TakesANY bool
	// ACL is nil unless the block has the acl plugin, and Labels unless it has the prometheus plugin.
	ACL    *verdict.ACL
	Labels *ZoneLabels
}

// Server is what direct needs to know of a listener.
type Server struct {
	// Name is the server's label in metrics.
	Name   string
	Blocks []*Block
	// Route returns the block that is sure to get a question from CoreDNS, or nil if that is none of Blocks.
	Route func(wire.Question) *Block
	// Limited is nil unless some block has a rate limit.
	Limited *guard.Counters
}

// Dispatcher answers batches of packets, for one goroutine.
type Dispatcher struct {
	server *Server
	// responders is by the block's number, and used has those that the batch has needed.
	responders []*blockResponder
	used       []*blockResponder
	// now is that of the batch, once something has needed it.
	now time.Time
	// series has those of CoreDNS's metrics that have been needed, and allowed is the acl plugin's count.
	series  map[queryKind]*series
	allowed prometheus.Counter
}

type blockResponder struct {
	Responder
	*Block
	// labels is that of the batch, if the block has Labels.
	labels *labelTable
}

// Packet is a query that a Dispatcher has read.
type Packet struct {
	wire.Query
	block *blockResponder
	size  int
}

// NewDispatcher returns one that has a responder of its own for each block.
func (s *Server) NewDispatcher() *Dispatcher {
	d := &Dispatcher{server: s, series: map[queryKind]*series{}}
	for _, b := range s.Blocks {
		d.responders = append(d.responders, &blockResponder{Responder: b.NewResponder(), Block: b})
		if b.ACL != nil {
			d.allowed = acl.RequestAllowCount.WithLabelValues(s.Name, "")
		}
	}
	return d
}

// Admit reads each packet of a batch, before any is answered. It reports false for one that must take the chain.
func (d *Dispatcher) Admit(packet []byte, p *Packet) bool {
	defer leaveToChainOnPanic(p)
	p.block = nil
	if !p.ParsePlain(packet) || p.Cookie != nil && !cookie.WellFormed(p.Cookie) {
		return false
	}
	block := d.server.Route(p.Question)
	if block == nil || p.Type == dns.TypeANY && !block.TakesANY {
		return false
	}
	b := d.responders[block.Number]
	p.block, p.size = b, len(packet)
	if !slices.Contains(d.used, b) {
		d.used = append(d.used, b)
		if b.Labels != nil {
			d.clock() // the durations count from the start of the batch
			if labels := b.Labels.current(); labels != b.labels {
				b.labels = labels
				clear(d.series) // as those of a zone that had gone have been deleted
			}
		}
	}
	b.Expect(&p.Query)
	return true
}

// Answer writes the reply in buf's memory. That is nil for a packet that must take the chain, and empty if it is to get none.
func (d *Dispatcher) Answer(p *Packet, client netip.Addr, overTCP bool, buf []byte) []byte {
	defer leaveToChainOnPanic(p)
	b, limit := p.block, dns.MaxMsgSize
	if b == nil || b.ACL != nil && !b.ACL.Allows(client, p.Question) {
		return nil
	}
	if !overTCP {
		limit = b.Guard.DatagramLimit(p.UDPSize)
	}
	if p.EDNS || overTCP { // as the chain counts it
		limit -= wire.OPTLen
	}
	var ours [cookie.Len]byte
	option, isProven := ours[:0], overTCP
	if p.Cookie != nil {
		var valid bool
		ours, valid = b.Guard.Secrets.Answer(p.Cookie, client, d.clock())
		option, isProven, limit = ours[:], isProven || valid, limit-guard.CookieRoom
	}
	reply := b.Respond(&p.Query, client, buf, limit)
	if reply == nil {
		return nil
	}
	if b.ACL != nil {
		d.allowed.Inc()
	}
	if b.Labels != nil {
		d.count(p, client, overTCP, reply) // as in the chain, whatever the rate limit then does
	}
	if b.Guard.Limiter != nil && !isProven {
		switch b.Guard.Judge(d.server.Limited, client, p.Question, dns.OpcodeQuery, wire.FlagsOf(reply).Rcode(), true, d.clock()) {
		case ratelimit.Drop:
			return reply[:0]
		case ratelimit.Slip:
			reply = p.Emptied(reply)
		}
	}
	if p.EDNS {
		reply = p.AppendOPT(reply, b.Guard.UDPSize, option)
	}
	return reply
}

// leaveToChainOnPanic is deferred, and makes its caller return zero. The responder is replaced, as it may be left in any state.
func leaveToChainOnPanic(p *Packet) {
	value := recover()
	if value == nil {
		return
	}
	contain.Report("a query that direct was to answer", fmt.Sprint(value))
	if p.block != nil {
		p.block.Responder = p.block.NewResponder()
		p.block = nil
	}
}

func (d *Dispatcher) clock() time.Time {
	if d.now.IsZero() {
		d.now = time.Now()
	}
	return d.now
}

// EndBatch follows the last Answer of a batch.
func (d *Dispatcher) EndBatch() {
	for _, b := range d.used {
		b.EndBatch()
	}
	d.used, d.now = d.used[:0], time.Time{}
}
