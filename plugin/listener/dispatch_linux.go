package listener

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/wire"
)

// dispatcher finds the responder for a packet, as CoreDNS would find the block.
type dispatcher struct {
	listener   *listener
	responders map[*block]Responder
	used       []Responder
}

func (l *listener) newDispatcher(server string) *dispatcher {
	d := &dispatcher{listener: l, responders: map[*block]Responder{}}
	for _, b := range l.blocks {
		if b.isDirect() {
			d.responders[b] = b.stage.NewResponder(server)
		}
	}
	return d
}

// admit reads a packet into q. It returns nil for one that must take the chain.
func (d *dispatcher) admit(packet []byte, q *wire.Query) Responder {
	// CoreDNS may send DS to a block further up.
	if !q.ParsePlain(packet) || q.Type == dns.TypeDS && len(d.listener.blocks) > 1 {
		return nil
	}
	routes := d.listener.route(q.Name)
	if len(routes) != 1 {
		return nil
	}
	responder := d.responders[routes[0].block]
	if responder == nil {
		return nil
	}
	if !slices.Contains(d.used, responder) {
		d.used = append(d.used, responder)
	}
	responder.Expect(q)
	return responder
}

func (d *dispatcher) endBatch() {
	for _, responder := range d.used {
		responder.EndBatch()
	}
	d.used = d.used[:0]
}
