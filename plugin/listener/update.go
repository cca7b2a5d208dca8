package listener

import (
	"context"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/plugin/outbound"
)

type (
	updateKey struct{}
	relayKey  struct{}
)

// IsOurUpdate reports whether an UPDATE is for the stage. It is then led around the plugins that would take it for a query.
func IsOurUpdate(ctx context.Context) bool { return ctx.Value(updateKey{}) != nil }

// RelayOf returns the writer that has the packet of a signed update which the stage is to forward, or nil.
func RelayOf(ctx context.Context) *outbound.Writer {
	w, _ := ctx.Value(relayKey{}).(*outbound.Writer)
	return w
}

// admitSigned checks the signature of a client's own request, and returns the request as the block's plugins are to see it.
// An update that is to be forwarded may have a key which only the primary knows. It then comes to them unsigned.
func (b *block) admitSigned(ctx context.Context, w *outbound.Writer, r *dns.Msg) (context.Context, *dns.Msg) {
	if r.Opcode == dns.OpcodeUpdate && b.takesUpdates() && b.stage.Forwards(r.Question[0]) {
		ctx = context.WithValue(ctx, relayKey{}, w)
		if b.secrets()[w.Signed.KeyName()] == "" {
			return ctx, withoutSignature(r)
		}
	}
	b.settle(ctx, w.Signed, w, w.Query)
	return ctx, r
}

func withoutSignature(r *dns.Msg) *dns.Msg {
	unsigned := *r
	unsigned.Extra = slices.Clip(r.Extra[:len(r.Extra)-1])
	return &unsigned
}

// LogStrayUpdate says why an update has found no zone to change, at a bounded rate.
func (t *Stage) LogStrayUpdate(w dns.ResponseWriter, r *dns.Msg, why string) {
	t.in.log.strayUpdate(w, r, why)
}

func (l *Log) strayUpdate(w dns.ResponseWriter, r *dns.Msg, why string) {
	l.strayUpdates.Log(fmt.Sprintf("Refused %s: %s", Describe(w, r), why))
}

// logIfStray is for an update that CoreDNS turns away before any plugin sees it.
func (s *server) logIfStray(w dns.ResponseWriter, r *dns.Msg) {
	if len(r.Question) != 1 {
		return
	}
	mayTakeIt := func(to route) bool { return to.block.takesUpdates() || to.block.SharesUpdates() }
	if name, err := dnsname.Parse(r.Question[0].Name); err == nil && !slices.ContainsFunc(s.listener.route(name), mayTakeIt) {
		s.log.strayUpdate(w, r,
			"no server block takes updates for that zone; give its stanza update, or forward_updates on a secondary")
	}
}
