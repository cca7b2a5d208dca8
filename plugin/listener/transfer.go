package listener

import (
	"context"
	"errors"
	"strings"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/coredns/coredns/plugin/pkg/transport"
	"github.com/coredns/coredns/plugin/transfer"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/tsig"
	"github.com/authority/authority/plugin/corefile"
	"github.com/authority/authority/plugin/outbound"
	"github.com/authority/authority/plugin/signature"
	"github.com/authority/authority/plugin/socket"
)

// TransferRuleFor returns the block's rule for a zone, or nil. It knows once the server starts.
func (t *Stage) TransferRuleFor(origin dnsname.Name) *corefile.TransferRule {
	return t.block.transferRules.For(origin)
}

// SignerOf returns the name of the key that has signed the request of ctx, if that holds in the stage's block, or else "".
func (t *Stage) SignerOf(ctx context.Context) string {
	return signature.Of(ctx).KeyBy(t.block.secrets())
}

func isTransfer(r *dns.Msg) bool {
	return r.Opcode == dns.OpcodeQuery && len(r.Question) > 0 && (r.Question[0].Qtype == dns.TypeAXFR || r.Question[0].Qtype == dns.TypeIXFR)
}

// transferShunt has the stage answer the transfers of its own zones.
// It stands where the transfer plugin does or would, so that the same plugins come before it.
type transferShunt struct {
	plugin.Handler
	// plugin is nil if the block lacks it.
	plugin *transfer.Transfer
	stage  *Stage
}

// withTransferShunt returns what is to stand in the chain for a plugin, given what would without regard to transfers.
func (b *block) withTransferShunt(stage, shunted plugin.Handler) plugin.Handler {
	if stage == nil || !b.takesTransfers() || stage.Name() != b.FirstFromTransfer() {
		return shunted
	}
	transfers, _ := stage.(*transfer.Transfer)
	return transferShunt{shunted, transfers, b.stage}
}

func (s transferShunt) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	if !isTransfer(r) || !s.stage.Transfers(r.Question[0]) || s.belongsToAnEarlierPlugin(r.Question[0]) {
		return s.Handler.ServeDNS(ctx, w, r)
	}
	if HasFailedSignature(ctx, w, r) {
		return s.stage.RejectSignature(ctx, w, r)
	}
	path := TransferPath{Streams: takesManyMessages(ctx, w)}
	stream, _ := ctx.Value(streamKey{}).(*Stream)
	if stream != nil {
		path.TLSVersion = stream.tlsVersion
	}
	switch {
	case stream != nil && !s.stage.block.rewrote(ctx, r):
		path.Raw = stream
	case s.stage.block.Uses("minimal"): // which passes on the last message alone
		path.Streams = false
	}
	return s.stage.Transfer(ctx, w, r, path)
}

// belongsToAnEarlierPlugin holds for a zone that, say, kubernetes answers for and lets fall through to us.
func (s transferShunt) belongsToAnEarlierPlugin(q dns.Question) bool {
	if s.plugin == nil {
		return false
	}
	for _, other := range s.plugin.Transferers {
		if named, ok := other.(plugin.Handler); q.Qclass != dns.ClassINET || ok && corefile.ComesAfterUs(named.Name()) {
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

// TransferPath is the way that a transfer has to its client.
type TransferPath struct {
	// Raw, if set, leads past all plugins.
	Raw *Stream
	// Streams is set if more than one message will arrive.
	Streams bool
	// TLSVersion is zero unless the client has come to a tls:// address.
	TLSVersion uint16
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
	verdict    *tsig.Verdict
	tlsVersion uint16
	sent       int
	// gathering is nil unless messages are being held back there.
	gathering *socket.Conn
}

type streamKey struct{}

// withStream gives the transfer of ctx a way past the plugins, if its transport has one.
// The last writer is nil unless the request is the client's own.
func withStream(ctx context.Context, w dns.ResponseWriter, last *outbound.Writer) (context.Context, dns.ResponseWriter) {
	if !takesManyMessages(ctx, w) {
		return ctx, w
	}
	stream := &Stream{ResponseWriter: w}
	if signed := signature.Of(ctx); signed.Holds() {
		stream.verdict = signed.Own
	}
	if last != nil && last.ConnectionState() != nil {
		stream.tlsVersion = last.ConnectionState().Version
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

// Send writes a message, signed if the query was. From the second on, many go out together, so Flush must follow the last.
func (s *Stream) Send(packet []byte) error {
	if s.sent == 1 {
		s.gathering = clients.Find(s.RemoteAddr())
		if s.gathering != nil {
			s.gathering.Gather()
		}
	}
	s.sent++
	if s.verdict != nil {
		packet = s.verdict.Sign(packet)
	}
	_, err := s.Write(packet)
	return err
}

// Flush writes the messages that Send has held back.
func (s *Stream) Flush() error {
	if s.gathering == nil {
		return nil
	}
	return s.gathering.Flush()
}

// WriteMsg implements dns.ResponseWriter.
func (s *Stream) WriteMsg(m *dns.Msg) error {
	if s.sent > 0 {
		return nil
	}
	return s.ResponseWriter.WriteMsg(m)
}
