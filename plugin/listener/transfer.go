package listener

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"

	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/coredns/coredns/plugin/pkg/parse"
	"github.com/coredns/coredns/plugin/pkg/transport"
	"github.com/coredns/coredns/plugin/transfer"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/tsig"
)

// TransferRule is one "transfer" directive, read again, as the plugin does not show its rules.
type TransferRule struct {
	// To may transfer and is notified, from Source if that is valid.
	To     []netip.AddrPort
	Source netip.Addr
	zones  plugin.Zones
	anyone bool
}

// readTransferRules takes what the transfer plugin has accepted.
func readTransferRules(text caddyfile.ServerBlock) (rules []*TransferRule) {
	for d := caddyfile.NewDispenserTokens("", text.Tokens["transfer"]); d.Next(); {
		rule := &TransferRule{zones: plugin.OriginsFromArgsOrServerBlock(d.RemainingArgs(), text.Keys)}
		for d.NextBlock() {
			option := d.Val()
			for _, arg := range d.RemainingArgs() {
				host, _ := parse.HostPort(arg, transport.Port)
				switch to, err := netip.ParseAddrPort(host); {
				case arg == "*":
					rule.anyone = true
				case err != nil:
				case option == "source":
					rule.Source = to.Addr().Unmap()
				default:
					rule.To = append(rule.To, netip.AddrPortFrom(to.Addr().Unmap(), to.Port()))
				}
			}
		}
		rules = append(rules, rule)
	}
	return rules
}

// TransferRuleFor returns the rule with the longest zone that holds the name, or nil. It knows once the server starts.
func (t *Stage) TransferRuleFor(name string) (best *TransferRule) {
	longest := 0
	for _, rule := range t.block.transferRules {
		if zone := rule.zones.Matches(strings.ToLower(name)); len(zone) > longest {
			best, longest = rule, len(zone)
		}
	}
	return best
}

func (r *TransferRule) allows(client netip.Addr) bool {
	return r.anyone || slices.ContainsFunc(r.To, func(to netip.AddrPort) bool { return to.Addr().WithZone("") == client })
}

func isTransfer(r *dns.Msg) bool {
	return r.Opcode == dns.OpcodeQuery && len(r.Question) > 0 && (r.Question[0].Qtype == dns.TypeAXFR || r.Question[0].Qtype == dns.TypeIXFR)
}

// transferShunt keeps the transfer plugin's rules, but has the stage write the transfers of its own zones.
type transferShunt struct {
	plugin.Handler
	plugin *transfer.Transfer
	stage  *Stage
}

func (s transferShunt) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	if !isTransfer(r) || !s.stage.Transfers(r.Question[0]) || s.belongsToAnEarlierPlugin(r.Question[0]) {
		return s.Handler.ServeDNS(ctx, w, r)
	}
	if rule := s.stage.TransferRuleFor(r.Question[0].Name); rule == nil || !rule.allows(ClientOf(w)) {
		return dns.RcodeSuccess, w.WriteMsg(new(dns.Msg).SetRcode(r, dns.RcodeRefused))
	}
	outlet := Outlet{Streams: takesManyMessages(ctx, w)}
	stream, _ := ctx.Value(streamKey{}).(*Stream)
	switch {
	case stream != nil && !s.stage.block.rewrote(ctx, r):
		outlet.Raw = stream
	case s.stage.block.uses("minimal"): // which passes on the last message alone
		outlet.Streams = false
	}
	return s.stage.Transfer(ctx, w, r, outlet)
}

// belongsToAnEarlierPlugin holds for a zone that, say, kubernetes answers for and lets fall through to us.
func (s transferShunt) belongsToAnEarlierPlugin(q dns.Question) bool {
	for _, other := range s.plugin.Transferers {
		if named, ok := other.(plugin.Handler); q.Qclass != dns.ClassINET || ok && comesAfterUs(named.Name()) {
			continue
		}
		if batches, err := other.Transfer(strings.ToLower(q.Name), 0); !errors.Is(err, transfer.ErrNotAuthoritative) {
			for more := err == nil; more; { // or its goroutine would never end
				_, more = <-batches
			}
			return true
		}
	}
	return false
}

// Outlet is the way that a transfer has to its client.
type Outlet struct {
	// Raw, if set, leads past all plugins.
	Raw *Stream
	// Streams is set if more than one message will arrive.
	Streams bool
}

func takesManyMessages(ctx context.Context, w dns.ResponseWriter) bool {
	scheme, _, _ := strings.Cut(metrics.WithServer(ctx), ":")
	state := request.Request{W: w}
	return state.Proto() == "tcp" && (scheme == transport.DNS || scheme == transport.TLS)
}

// Stream is a client's connection. Once it has been sent to, it drops the reply
// that comes down the chain, which is then only for log and its like to see.
type Stream struct {
	dns.ResponseWriter
	// verdict is nil unless the query has a signature that holds.
	verdict *tsig.Verdict
	used    bool
}

type streamKey struct{}

// withStream gives the transfer of ctx a way past the plugins, if its transport has one.
func withStream(ctx context.Context, w dns.ResponseWriter) (context.Context, dns.ResponseWriter) {
	if !takesManyMessages(ctx, w) {
		return ctx, w
	}
	stream := &Stream{ResponseWriter: w}
	if signed := signedRequestOf(ctx); signed.holds() {
		stream.verdict = signed.own
	}
	return context.WithValue(ctx, streamKey{}, stream), stream
}

// Room is what Send adds to a message.
func (s *Stream) Room() int {
	if s.verdict == nil {
		return 0
	}
	return s.verdict.Room()
}

// Send writes a message, signed if the query was.
func (s *Stream) Send(packet []byte) error {
	s.used = true
	if s.verdict != nil {
		packet = s.verdict.Sign(packet)
	}
	_, err := s.Write(packet)
	return err
}

// WriteMsg implements dns.ResponseWriter.
func (s *Stream) WriteMsg(m *dns.Msg) error {
	if s.used {
		return nil
	}
	return s.ResponseWriter.WriteMsg(m)
}
