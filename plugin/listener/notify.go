package listener

import (
	"context"
	"slices"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/metric"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/plugin/outbound"
	"github.com/authority/authority/plugin/socket"
)

// notification is a NOTIFY on its way to all views of its zone. CoreDNS would give it to one alone.
type notification struct {
	zone wire.Question
	// w has the message and its signature.
	w *outbound.Writer
	// verifier is a block in which the signature holds, or nil.
	verifier *block
}

// serveNotify offers a NOTIFY to each block that may have the zone. The one that CoreDNS chooses gives the reply,
// unless it would turn down what another has taken.
func (s *server) serveNotify(ctx context.Context, w *outbound.Writer, r *dns.Msg) {
	asked := r.Question[0]
	name, err := dnsname.Parse(asked.Name)
	if err != nil || asked.Qtype != dns.TypeSOA {
		s.core.ServeDNS(ctx, w, r)
		return
	}
	n := notification{zone: wire.Question{Name: name, Type: asked.Qtype, Class: asked.Qclass}, w: w}
	blocks := s.listener.blocksAbove(name)
	if i := slices.IndexFunc(blocks, n.holdsIn); i >= 0 {
		n.verifier = blocks[i]
	}
	_, chosen := s.listener.choose(ctx, name, false, request.Request{W: w, Req: r})
	var taker *block
	for _, b := range blocks {
		if b != chosen && n.offer(ctx, b) {
			taker = b
		}
	}
	if taker == nil || n.isAcknowledgedBy(ctx, chosen) {
		s.core.ServeDNS(ctx, w, r)
		return
	}
	metric.CountQuery(s.core.Addr, metric.OpNotify)
	n.acknowledge(ctx, taker)
}

// blocksAbove returns, each once, the blocks whose zones hold name.
func (l *listener) blocksAbove(name dnsname.Name) (blocks []*block) {
	for _, routes := range l.routesAbove(name) {
		for _, r := range routes {
			if !slices.Contains(blocks, r.block) {
				blocks = append(blocks, r.block)
			}
		}
	}
	return blocks
}

func (n notification) holdsIn(b *block) bool { return n.w.Signed.KeyBy(b.secrets()) != "" }

// offer reports whether a block has taken the NOTIFY. That must pass the block's acl, tsig and their like, but not its
// view. To them, one that has another block's key is unsigned.
func (n notification) offer(ctx context.Context, b *block) bool {
	isWronglySigned := n.w.Signed != nil && n.verifier == nil
	if b.stage == nil || isWronglySigned && b.Uses("tsig") {
		return false
	}
	p := &probe{recorder: recorder{ResponseWriter: n.w}, kind: admitting}
	message := n.w.Query.Copy() // plugins edit it
	ctx = b.collect(ctx, request.Request{W: p, Req: message})
	ctx = context.WithValue(ctx, dnsserver.ViewKey{}, b.View())
	if !p.send(ctx, b, message) {
		return false
	}
	return b.stage.Notify(ctx, n.zone, socket.ClientOf(n.w), n.w.Signed.KeyBy(b.secrets())) == nil
}

// isAcknowledgedBy reports whether the chain of a block, which may be nil, would take the NOTIFY,
// or has another plugin that might.
func (n notification) isAcknowledgedBy(ctx context.Context, b *block) bool {
	if b == nil {
		return false
	}
	takesTheSignature := n.verifier == nil || n.holdsIn(b)
	return n.offer(ctx, b) && takesTheSignature || b.SharesNotify()
}

// acknowledge replies in the name of a block that has taken the NOTIFY.
func (n notification) acknowledge(ctx context.Context, taker *block) {
	if n.verifier != nil {
		n.w.Signed.Settle(n.verifier.secrets())
	}
	n.w.EnterBlock(ctx, taker.guard(), n.w.Query)
	reply := replyTo(n.w.Query, dns.RcodeSuccess)
	reply.Authoritative = true
	_ = n.w.WriteMsg(reply) // a sender that is gone needs no reply
}
