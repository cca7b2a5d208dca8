// Package signature carries a request's TSIG signature through CoreDNS. That checks a signature before it knows the server
// block, with the secrets of all blocks on the listener merged by name. Here each block checks it with its own.
package signature

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/tsig"
)

// Request is a client's request that ends with a TSIG record.
type Request struct {
	*tsig.Request
	// Own is the verdict of the block that the client's request came to. It signs the replies.
	Own *tsig.Verdict

	// isRejected is set by Reject.
	isRejected atomic.Bool

	// mu is needed as a cache may prefetch in the client's name.
	mu       sync.Mutex
	bySecret map[string]*tsig.Verdict
}

type signedKey struct{}

// Of returns nil if the client of ctx has not signed.
func Of(ctx context.Context) *Request {
	signed, _ := ctx.Value(signedKey{}).(*Request)
	return signed
}

// With returns a context that has the request.
func With(ctx context.Context, request *tsig.Request) (context.Context, *Request) {
	signed := &Request{Request: request, bySecret: map[string]*tsig.Verdict{}}
	return context.WithValue(ctx, signedKey{}, signed), signed
}

// CheckedByCoreDNS is for a signed request on a transport whose packets we do not read.
func CheckedByCoreDNS(ctx context.Context, w dns.ResponseWriter, signature *dns.TSIG) *tsig.Request {
	var secret string
	if server, ok := ctx.Value(dnsserver.Key{}).(*dnsserver.Server); ok {
		secret = server.TsigSecret[signature.Hdr.Name]
	}
	return tsig.CheckedRequest(signature, secret, w.TsigStatus())
}

// Secrets are those of one block, by the name of the key.
type Secrets = map[string]string

// VerdictBy checks the signature once for each secret.
func (s *Request) VerdictBy(secrets Secrets) *tsig.Verdict {
	secret := secrets[s.KeyName()]
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.bySecret[secret] == nil {
		s.bySecret[secret] = s.Check(secret)
	}
	return s.bySecret[secret]
}

// HoldsBy reports whether a block with the secrets accepts the signature.
func (s *Request) HoldsBy(secrets Secrets) bool { return s.VerdictBy(secrets).Code == dns.RcodeSuccess }

// KeyBy returns the name of the key if a block with the secrets accepts the signature, and otherwise "". It takes nil for
// an unsigned request. A signature that has failed in the client's own block counts in no other, as that block's cache
// could keep what another tells it.
func (s *Request) KeyBy(secrets Secrets) string {
	if s == nil || s.Own != nil && !s.Holds() || !s.HoldsBy(secrets) {
		return ""
	}
	return s.KeyName()
}

// Settle checks the signature for the block that the client's own request has come to.
func (s *Request) Settle(secrets Secrets) { s.Own = s.VerdictBy(secrets) }

// Holds reports whether there is a signature, and the block that the client's request came to has accepted it.
func (s *Request) Holds() bool {
	return s != nil && s.Own != nil && s.Own.Code == dns.RcodeSuccess
}

// WithStatus returns a writer that tells plugins what came of a signature.
func WithStatus(w dns.ResponseWriter, v *tsig.Verdict) dns.ResponseWriter {
	return statusWriter{w, v.Status()}
}

type statusWriter struct {
	dns.ResponseWriter
	status error
}

func (w statusWriter) TsigStatus() error { return w.status }

// Reject has the reply give the error of a signature that does not hold, whatever the plugins make of it on its way.
func (s *Request) Reject() { s.isRejected.Store(true) }

// TakeOff reports whether a reply is to get a TSIG record of ours, and then returns a copy that has none.
// It leaves the record of a server further on, which may know a key that we lack.
func (s *Request) TakeOff(m *dns.Msg) (_ *dns.Msg, wantsSigning bool) {
	switch {
	case s == nil || s.Own == nil:
		return m, false
	case s.isRejected.Load():
		return rejection(m), true
	case !s.Holds() && (m.Rcode != dns.RcodeNotAuth || !IsIn(m)):
		return m, false
	}
	unsigned := *m
	unsigned.Extra = slices.DeleteFunc(slices.Clone(m.Extra), isSignature)
	unsigned.Compress = true
	return &unsigned, true
}

// rejection keeps only the question and the OPT record of a reply (RFC 8945 5.3.2).
func rejection(reply *dns.Msg) *dns.Msg {
	m := new(dns.Msg).SetRcode(reply, dns.RcodeNotAuth)
	if opt := reply.IsEdns0(); opt != nil {
		m.Extra = []dns.RR{opt}
	}
	return m
}

// IsIn reports whether a message has a TSIG record. It need not be the last, as plugins add to its section or shuffle it.
func IsIn(m *dns.Msg) bool { return slices.ContainsFunc(m.Extra, isSignature) }

func isSignature(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeTSIG }

// Signing returns a writer that signs the replies over QUIC, HTTPS and gRPC, which CoreDNS sends with the request's own MAC.
func (s *Request) Signing(w dns.ResponseWriter) dns.ResponseWriter { return signingWriter{w, s} }

type signingWriter struct {
	dns.ResponseWriter
	signed *Request
}

// WriteMsg passes on a message and not its bytes, as only then do those transports keep it as it is.
func (w signingWriter) WriteMsg(m *dns.Msg) error {
	m, wantsSigning := w.signed.TakeOff(m)
	if !wantsSigning {
		return w.ResponseWriter.WriteMsg(m)
	}
	if w.signed.Own.Code == dns.RcodeFormatError {
		m.Rcode = dns.RcodeFormatError
	}
	packet, err := m.Pack()
	if err != nil {
		return err
	}
	if signature, _, err := dns.UnpackRR(w.signed.Own.Sign(packet), len(packet)); err == nil && signature.Header().Rrtype == dns.TypeTSIG {
		m.Extra = append(m.Extra, signature)
	}
	return w.ResponseWriter.WriteMsg(m)
}
