package listener

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/cookie"
	"github.com/authority/authority/internal/ratelimit"
	"github.com/authority/authority/internal/wire"
)

// Dispatcher answers batches of packets without the chain, for one goroutine. It finds each one's block as CoreDNS would.
type Dispatcher struct {
	listener *listener
	blocks   map[*block]*directBlock
	limited  *limitCounters
	used     []*directBlock
	// now is that of the batch, once something has needed it.
	now time.Time
}

type directBlock struct {
	Responder
	newResponder func() Responder
	*Guard
	// takesANY is false beside the any plugin.
	takesANY bool
}

// Packet is a query that a Dispatcher has read.
type Packet struct {
	wire.Query
	block *directBlock
}

// NewDispatcher returns one for the named server, which the stage is on.
func (t *Stage) NewDispatcher(server string) *Dispatcher {
	return t.in.listeners[server].newDispatcher(server)
}

func (l *listener) newDispatcher(server string) *Dispatcher {
	d := &Dispatcher{listener: l, blocks: map[*block]*directBlock{}}
	for _, b := range l.blocks {
		if !b.isDirect() {
			continue
		}
		newResponder := func() Responder { return b.stage.NewResponder(server) }
		d.blocks[b] = &directBlock{newResponder(), newResponder, &b.stage.Guard, !b.uses("any")}
		if b.stage.Limiter != nil {
			d.limited = limitCountersOf(server)
		}
	}
	return d
}

// Admit reads each packet of a batch, before any is answered. It reports false for one that must take the chain.
func (d *Dispatcher) Admit(packet []byte, p *Packet) bool {
	defer leaveToChainOnPanic(p)
	// CoreDNS may send DS to a block further up.
	if p.block = nil; !p.ParsePlain(packet) || p.Type == dns.TypeDS && len(d.listener.blocks) > 1 || p.Cookie != nil && !cookie.WellFormed(p.Cookie) {
		return false
	}
	routes := d.listener.route(p.Name)
	if len(routes) != 1 {
		return false
	}
	b := d.blocks[routes[0].block]
	if b == nil || p.Type == dns.TypeANY && !b.takesANY {
		return false
	}
	if p.block = b; !slices.Contains(d.used, b) {
		d.used = append(d.used, b)
	}
	b.Expect(&p.Query)
	return true
}

// Answer writes the reply in buf's memory. That is nil for a packet that must take the chain, and empty if it is to get none.
func (d *Dispatcher) Answer(p *Packet, client netip.Addr, overTCP bool, buf []byte) []byte {
	defer leaveToChainOnPanic(p)
	b, limit := p.block, dns.MaxMsgSize
	if b == nil {
		return nil
	}
	if !overTCP {
		limit = b.DatagramLimit(p.UDPSize)
	}
	if p.EDNS || overTCP { // as the chain counts it
		limit -= wire.OPTLen
	}
	var ours [cookie.Len]byte
	option, isProven := ours[:0], overTCP
	if p.Cookie != nil {
		var valid bool
		ours, valid = b.Secrets.Answer(p.Cookie, client, d.clock())
		option, isProven, limit = ours[:], isProven || valid, limit-cookieRoom
	}
	reply := b.Respond(&p.Query, client, buf, limit)
	if reply != nil && b.Limiter != nil && !isProven {
		switch b.judge(d.limited, client, p.Question, dns.OpcodeQuery, wire.FlagsOf(reply).Rcode(), true, d.clock()) {
		case ratelimit.Drop:
			return reply[:0]
		case ratelimit.Slip:
			reply = p.Emptied(reply)
		}
	}
	if reply != nil && p.EDNS {
		reply = p.AppendOPT(reply, b.UDPSize, option)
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
		p.block.Responder = p.block.newResponder()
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
