package listener

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/metric"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/throttle"
	"github.com/authority/authority/internal/tsig"
)

// CoreDNS checks a signature before it knows the server block, with the secrets of all blocks on the
// listener merged by name. Here it is checked at each block that the request comes to, with that block's own.

// signedRequest is a client's request that ends with a TSIG record.
type signedRequest struct {
	*tsig.Request
	// own is the verdict of the block that the client's request came to. It signs the replies.
	own *tsig.Verdict

	// mu is needed as a cache may prefetch in the client's name.
	mu       sync.Mutex
	bySecret map[string]*tsig.Verdict
}

type signedKey struct{}

// signedRequestOf returns nil if the client of ctx has not signed.
func signedRequestOf(ctx context.Context) *signedRequest {
	signed, _ := ctx.Value(signedKey{}).(*signedRequest)
	return signed
}

func withSignedRequest(ctx context.Context, request *tsig.Request) (context.Context, *signedRequest) {
	signed := &signedRequest{Request: request, bySecret: map[string]*tsig.Verdict{}}
	return context.WithValue(ctx, signedKey{}, signed), signed
}

// checkedByCoreDNS is for a signed request on a transport whose packets we do not read.
func checkedByCoreDNS(ctx context.Context, w dns.ResponseWriter, signature *dns.TSIG) *tsig.Request {
	var secret string
	if server, ok := ctx.Value(dnsserver.Key{}).(*dnsserver.Server); ok {
		secret = server.TsigSecret[signature.Hdr.Name]
	}
	return tsig.CheckedRequest(signature, secret, w.TsigStatus())
}

func (s *signedRequest) verdictIn(b *block) *tsig.Verdict {
	secret := b.secrets()[s.KeyName()]
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.bySecret[secret] == nil {
		s.bySecret[secret] = s.Check(secret)
	}
	return s.bySecret[secret]
}

func (s *signedRequest) holdsIn(b *block) bool { return s.verdictIn(b).Code == dns.RcodeSuccess }

// holds reports whether there is a signature, and the block that the client's request came to has accepted it.
func (s *signedRequest) holds() bool {
	return s != nil && s.own != nil && s.own.Code == dns.RcodeSuccess
}

func (b *block) secrets() map[string]string { return b.configs[0].TsigSecret }

var (
	tsigFailures = metric.NewCounter("tsig_failures_total", "Requests whose TSIG signature did not hold, by error.", "server", "error")
	tsigLog      = throttle.New(func(line string) { log.Warning(line) })
	// weakKeys has those that have been warned of, by their block's zone and view, and their name.
	weakKeys sync.Map
)

// WarnIfWeak logs one warning for each key of the stage's block that uses HMAC-MD5. The key may be nil.
func (t *Stage) WarnIfWeak(key *tsig.Key) { t.block.warnIfWeak(key) }

func (b *block) warnIfWeak(key *tsig.Key) {
	if key == nil || !key.IsWeak() {
		return
	}
	id := [...]string{b.configs[0].Zone, b.configs[0].ViewName, key.Name}
	if _, warned := weakKeys.LoadOrStore(id, struct{}{}); !warned {
		log.Warningf("The key %s is used with hmac-md5, which is weak; have both ends use hmac-sha256 (%s)",
			key.Name, b.placeOfSecret(key.Name))
	}
}

// settle checks the signature for the block that the client's own request has come to, and tells the operator of a failure.
func (s *signedRequest) settle(ctx context.Context, b *block, w dns.ResponseWriter, r *dns.Msg) {
	s.own = s.verdictIn(b)
	if s.holds() {
		b.warnIfWeak(s.own.Key)
		return
	}
	// A block without the tsig plugin takes the request as unsigned. Only an update or a NOTIFY is then refused for it.
	needsSignature := b.stage != nil && (r.Opcode == dns.OpcodeUpdate || r.Opcode == dns.OpcodeNotify)
	if !b.uses("tsig") && !needsSignature {
		return
	}
	code := dns.RcodeToString[s.own.Code]
	tsigFailures.WithLabelValues(metrics.WithServer(ctx), code).Inc()
	line := fmt.Sprintf("TSIG with the key %s failed (%s) in %s: %s", s.KeyName(), code, Describe(w, r), s.own.Cause)
	if view := b.configs[0].ViewName; view != "" {
		line += fmt.Sprintf("; the request came to the view %s", view)
	}
	tsigLog.Log(printable.String(line))
}

// scopeSignature returns the writer and the request that b's plugins are to get, if the request is signed.
// A query that is made in the client's name comes unsigned to a block in which the client's signature does not hold.
func (b *block) scopeSignature(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, isClients bool) (dns.ResponseWriter, *dns.Msg) {
	if r.IsTsig() == nil {
		return w, r
	}
	signed := signedRequestOf(ctx)
	if signed == nil { // the listener is not ours
		return w, r
	}
	if isClients || signed.holdsIn(b) {
		return statusWriter{w, signed.verdictIn(b).Status()}, r
	}
	unsigned := *r
	unsigned.Extra = slices.Clip(r.Extra[:len(r.Extra)-1])
	return w, &unsigned
}

// statusWriter tells plugins what came of a signature.
type statusWriter struct {
	dns.ResponseWriter
	status error
}

func (w statusWriter) TsigStatus() error { return w.status }

// takeSignatureOff reports whether a reply has a TSIG record that is ours to fill in, and then returns a copy without it.
// Any other has come from a server further on. The record need not be the last, as loadbalance shuffles the section.
func (s *signedRequest) takeSignatureOff(m *dns.Msg) (_ *dns.Msg, wantsSigning bool) {
	if s == nil || s.own == nil || !s.holds() && m.Rcode != dns.RcodeNotAuth {
		return m, false
	}
	isSignature := func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeTSIG }
	if !slices.ContainsFunc(m.Extra, isSignature) {
		return m, false
	}
	unsigned := *m
	unsigned.Extra = slices.DeleteFunc(slices.Clone(m.Extra), isSignature)
	unsigned.Compress = true
	return &unsigned, true
}

// signingWriter signs the replies over QUIC, HTTPS and gRPC, which CoreDNS sends with the request's own MAC.
type signingWriter struct {
	dns.ResponseWriter
	signed *signedRequest
}

// WriteMsg passes on a message and not its bytes, as only then do those transports keep it as it is.
func (w signingWriter) WriteMsg(m *dns.Msg) error {
	m, wantsSigning := w.signed.takeSignatureOff(m)
	if !wantsSigning {
		return w.ResponseWriter.WriteMsg(m)
	}
	if w.signed.own.Code == dns.RcodeFormatError {
		m.Rcode = dns.RcodeFormatError
	}
	packet, err := m.Pack()
	if err != nil {
		return err
	}
	if signature, _, err := dns.UnpackRR(w.signed.own.Sign(packet), len(packet)); err == nil && signature.Header().Rrtype == dns.TypeTSIG {
		m.Extra = append(m.Extra, signature)
	}
	return w.ResponseWriter.WriteMsg(m)
}

// checkSecrets returns an error if CoreDNS would check a stage's key with another block's secret, or the other way round.
func (l *listener) checkSecrets(address string) error {
	if l.isOurs {
		return nil
	}
	holders := map[string][]*block{}
	for _, b := range l.blocks {
		for _, name := range slices.Sorted(maps.Keys(b.secrets())) {
			differs := func(other *block) bool {
				return (b.stage != nil || other.stage != nil) && !tsig.SameSecret(b.secrets()[name], other.secrets()[name])
			}
			if i := slices.IndexFunc(holders[name], differs); i >= 0 {
				return fmt.Errorf("%s and %s give the key %s different secrets, and on %s CoreDNS keeps only one for each name; rename one of the keys",
					holders[name][i].placeOfSecret(name), b.placeOfSecret(name), name, address)
			}
			holders[name] = append(holders[name], b)
		}
	}
	return nil
}

// warnOfBadSecrets is for those that the tsig plugin takes without a look, and that no request could match.
func (b *block) warnOfBadSecrets() {
	for _, name := range slices.Sorted(maps.Keys(b.secrets())) {
		if _, err := tsig.NewKey(name, dns.HmacSHA256, b.secrets()[name]); err != nil {
			log.Warningf("%s: %v, so every request with that key will get BADKEY", b.placeOfSecret(name), err)
		}
	}
	if b.uses("tsig") && len(b.secrets()) == 0 {
		log.Warningf("%s: tsig has no secret here, and those of other server blocks do not count", b.placeOf("tsig", 0))
	}
}

// placeOfSecret returns the line that gives a key its secret, or else that of the tsig plugin, which has it from a file.
func (b *block) placeOfSecret(name string) string {
	words := b.directives["tsig"]
	for i := 1; i < len(words); i++ {
		if words[i-1] == "secret" && strings.EqualFold(dns.Fqdn(words[i]), name) {
			return b.placeOf("tsig", i)
		}
	}
	return b.placeOf("tsig", 0)
}
