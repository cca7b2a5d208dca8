package listener

import (
	"context"
	"slices"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/plugin/corefile"
	"github.com/authority/authority/plugin/nocache"
	"github.com/authority/authority/plugin/outbound"
	"github.com/authority/authority/plugin/signature"
	"github.com/authority/authority/plugin/verdict"
)

// kind sorts queries by the plugins that they must be kept from.
type kind uint16

const (
	ordinary kind = 0
	// oldOpcode is an inverse or completion query.
	oldOpcode kind = 1 << iota
	// admitting is a probe of whether a client may see a name.
	admitting
	// locating is a probe of whether a client's query would be answered by us.
	locating
	// otherClass is not of class IN, on a listener that has always let such in.
	otherClass
	// letInByUs is not of class IN, on a listener that would refuse it without us.
	letInByUs
	// updating is an UPDATE that is the stage's to answer.
	updating
	// refreshing is a secondary's SOA query with the option of RFC 7314, whose reply must be fresh and keep its options.
	refreshing
	// stillSigned has a signature that the tsig plugin has not taken off. Whichever plugin answers must see to it.
	stillSigned
)

var keptFrom = map[corefile.Role]kind{
	corefile.Observer: admitting,
	corefile.Editor:   admitting | oldOpcode | updating,
	corefile.AnyClass: admitting | oldOpcode | updating | letInByUs,
	corefile.OnlyIN:   admitting | oldOpcode | updating | letInByUs | otherClass,
}

func isOldOpcode(opcode int) bool {
	return opcode >= dns.OpcodeIQuery && opcode <= wire.OpcodeCompleteBest
}

func (in *instance) kindOf(ctx context.Context, r *dns.Msg) kind {
	if isOldOpcode(r.Opcode) {
		return oldOpcode
	}
	if r.Opcode == dns.OpcodeUpdate && IsOurUpdate(ctx) {
		return updating
	}
	k := ordinary
	if p, ok := ctx.Value(probeKey{}).(*probe); ok {
		k = p.kind
	}
	if len(r.Question) > 0 && r.Question[0].Qtype == dns.TypeSOA && wire.AsksForExpire(r) {
		k |= refreshing
	}
	if signature.IsIn(r) {
		k |= stillSigned
	}
	if len(r.Question) == 0 || r.Question[0].Qclass == dns.ClassINET || r.Opcode != dns.OpcodeQuery && r.Opcode != dns.OpcodeNotify {
		return k
	}
	// Listeners without the plugin are not ours to judge.
	if l := in.listeners[metrics.WithServer(ctx)]; l != nil && !l.classesOpen {
		return k | letInByUs
	}
	return k | otherClass
}

// addShunts puts a gate before the block's chain and, if the block has a
// stage, a shunt before each plugin that some kind of query must go around.
// A plugin is handed the shunt as its next stage. So the shunt stays out of
// CoreDNS's registry of handlers, where other plugins expect the real ones.
func (in *instance) addShunts(b *block) {
	config := b.configs[0]
	if len(config.Plugin) == 0 {
		return
	}
	buildGate := func(next plugin.Handler) plugin.Handler {
		b.gate = &gate{in: in, block: b, next: next}
		return b.gate
	}
	builders := append([]plugin.Plugin{buildGate}, config.Plugin...)
	config.Plugin = builders
	// Another plugin's query may reach a stage that recurses, and bring the reply to this block's cache.
	if b.stage == nil && !in.recurses {
		return
	}
	// Chains are built from the end. These follow the stage that was built last.
	var beyond plugin.Handler
	var afterUs bool
	for i, build := range builders {
		builders[i] = func(next plugin.Handler) plugin.Handler {
			afterUs = next == nil || afterUs && next.Name() != pluginName
			beyond = b.withTransferShunt(next, in.shuntBefore(b, next, beyond, afterUs))
			stage := build(beyond)
			if stage.Name() == "cache" && beyond != nil {
				stage = build(nocache.After{Handler: beyond})
			}
			return stage
		}
	}
}

func (in *instance) shuntBefore(b *block, stage, beyond plugin.Handler, afterUs bool) plugin.Handler {
	if stage == nil {
		return nil
	}
	name := stage.Name()
	if name == "cache" {
		stage = nocache.Before{Handler: stage}
	}
	kinds := keptFrom[corefile.RoleOf(name)]
	if name == "cache" || name == "minimal" {
		kinds |= refreshing
	}
	if name == "cache" {
		kinds |= stillSigned
	}
	if name == "loadbalance" && slices.Contains(b.Words(name), "weighted") { // it takes each A record for an IPv4 address
		kinds |= otherClass | letInByUs
	}
	switch {
	case b.stage == nil:
		return stage
	case name == pluginName:
		return probeEnd{stage, b.rewrites}
	case afterUs:
		b.answersBeyond = b.answersBeyond || b.MayDivert(name)
		if corefile.RoleOf(name) == corefile.Policy {
			kinds = keptFrom[corefile.AnyClass]
		}
	case name == "acl":
		if b.acl = verdict.Of(stage, &in.verdicts); b.acl == nil {
			b.diverts, b.obstacle = true, name
		}
	case name == "tls": // with ACME it puts itself in all blocks, for the queries of isChallenge
		b.diverts = true
	case b.MayDivert(name):
		b.diverts, b.obstacle = true, name
	default:
		kinds |= locating
	}
	if kinds == ordinary {
		return stage
	}
	return &shunt{Handler: stage, in: in, kinds: kinds, beyond: beyond}
}

// shunt leads some kinds of query around one plugin.
type shunt struct {
	plugin.Handler
	in     *instance
	kinds  kind
	beyond plugin.Handler
}

func (s *shunt) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	switch {
	case s.in.kindOf(ctx, r)&s.kinds == 0:
		return s.Handler.ServeDNS(ctx, w, r)
	case s.beyond == nil:
		return dns.RcodeRefused, nil
	}
	return s.beyond.ServeDNS(ctx, w, r)
}

// probeEnd ends a probe that has come as far as the authority stage.
type probeEnd struct {
	plugin.Handler
	rewrites bool
}

func (d probeEnd) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	if p, ok := ctx.Value(probeKey{}).(*probe); ok {
		return p.arrive(w, r)
	}
	if d.rewrites {
		outbound.NoteArrival(ctx, r)
	}
	return d.Handler.ServeDNS(ctx, w, r)
}
