package listener

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/coredns/coredns/plugin/metrics"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/metric"
	"github.com/authority/authority/internal/tsig"
	"github.com/authority/authority/plugin/outbound"
	"github.com/authority/authority/plugin/signature"
)

func (b *block) secrets() map[string]string { return b.configs[0].TsigSecret }

var tsigFailures = metric.NewCounter("tsig_failures_total", "Requests whose TSIG signature did not hold, by error.", "server", "error")

// WarnIfWeak logs one warning for each key of the stage's block that uses HMAC-MD5. The key may be nil.
func (t *Stage) WarnIfWeak(key *tsig.Key) { t.block.warnIfWeak(key) }

func (b *block) warnIfWeak(key *tsig.Key) {
	if key == nil || !key.IsWeak() {
		return
	}
	id := [...]string{b.configs[0].Zone, b.configs[0].ViewName, key.Name}
	if _, warned := b.log.weakKeys.LoadOrStore(id, struct{}{}); !warned {
		b.log.warnf("The key %s is used with hmac-md5, which is weak; have both ends use hmac-sha256 (%s)",
			key.Name, b.PlaceOfSecret(key.Name))
	}
}

// settle checks the signature for the block that the client's own request has come to.
// Without the tsig plugin, a failure is one only if the stage is to answer: see RejectSignature.
func (b *block) settle(ctx context.Context, s *signature.Request, w dns.ResponseWriter, r *dns.Msg) {
	s.Settle(b.secrets())
	if view := b.viewWithKey(s); view != nil && !s.HoldsBy(view.secrets()) {
		s.Settle(view.secrets()) // that failure has led the request here, and BADKEY would hide it
	}
	if s.Holds() {
		b.warnIfWeak(s.Own.Key)
	} else if b.Uses("tsig") {
		b.reportFailure(ctx, s, w, r)
	}
}

// viewWithKey returns a view by key that has the request's key, if b lacks that and shares a listener with the view.
// Of several, it prefers one in which the signature holds.
func (b *block) viewWithKey(s *signature.Request) (view *block) {
	if b.secrets()[s.KeyName()] != "" {
		return nil
	}
	for _, l := range b.listeners {
		for _, other := range l.keyHolders[s.KeyName()] {
			if other.HasViewByKey() && (view == nil || s.HoldsBy(other.secrets())) {
				view = other
			}
		}
	}
	return view
}

// indexKeys fills keyHolders, once the listener has all its blocks.
func (l *listener) indexKeys() {
	if !l.hasViewByKey {
		return
	}
	l.keyHolders = map[string][]*block{}
	for _, b := range l.blocks {
		for name := range b.secrets() {
			l.keyHolders[name] = append(l.keyHolders[name], b)
		}
	}
}

// rejectIfFailed is for a signed request that no block takes, beside a view by key. If its signature holds in none,
// that may well be why. The reply then gives the error of the signature.
func (s *server) rejectIfFailed(w *outbound.Writer) {
	judge := s.listener.blocks[0]
	for _, b := range s.listener.keyHolders[w.Signed.KeyName()] {
		if w.Signed.HoldsBy(b.secrets()) {
			return
		}
		judge = b
	}
	w.Signed.Settle(judge.secrets())
	w.Signed.Reject()
	s.log.failedSignature(s.base, w.Signed, Describe(w, w.Query), "; no view takes the request")
}

// HasFailedSignature reports whether a request has come past the tsig plugin, or a block without it,
// with a signature that does not hold. The stage may pass such a request on, but must not answer it.
func HasFailedSignature(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) bool {
	return signature.IsIn(r) && w.TsigStatus() != nil && signature.Of(ctx) != nil
}

// RejectSignature answers a request for which HasFailedSignature holds (RFC 8945 5.2).
func (t *Stage) RejectSignature(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	signed := signature.Of(ctx)
	if !t.block.Uses("tsig") {
		t.block.reportFailure(ctx, signed, w, r)
	}
	signed.Reject()
	reject(w, r, dns.RcodeNotAuth)
	return dns.RcodeSuccess, nil
}

// reportFailure counts and logs a signature that does not hold in the block.
func (b *block) reportFailure(ctx context.Context, s *signature.Request, w dns.ResponseWriter, r *dns.Msg) {
	remarks := ""
	if view := b.viewWithKey(s); view != nil {
		remarks = fmt.Sprintf("; the view %s has that key, and did not take the request", view.View())
	}
	if view := b.View(); view != "" {
		remarks += "; the request came to the view " + view
	}
	b.log.failedSignature(ctx, s, Describe(w, r), remarks)
}

func (l *Log) failedSignature(ctx context.Context, s *signature.Request, request, remarks string) {
	code := dns.RcodeToString[s.Own.Code]
	tsigFailures.WithLabelValues(metrics.WithServer(ctx), code).Inc()
	line := fmt.Sprintf("TSIG with the key %s failed (%s) in %s: %s", s.KeyName(), code, request, s.Own.Cause)
	l.badSignatures.Log(line + remarks)
}

// scopeSignature returns the writer and the request that b's plugins are to get, if the request is signed.
// A query that is made in the client's name comes unsigned to a block in which the client's signature does not hold.
func (b *block) scopeSignature(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, isClients bool) (dns.ResponseWriter, *dns.Msg) {
	if r.IsTsig() == nil {
		return w, r
	}
	signed := signature.Of(ctx)
	if signed == nil { // the listener is not ours
		return w, r
	}
	if isClients || signed.HoldsBy(b.secrets()) {
		return signature.WithStatus(w, signed.VerdictBy(b.secrets())), r
	}
	return w, withoutSignature(r)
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
					holders[name][i].PlaceOfSecret(name), b.PlaceOfSecret(name), name, address)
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
			b.log.warnf("%s: %v, so every request with that key will get BADKEY", b.PlaceOfSecret(name), err)
		}
	}
	if b.Uses("tsig") && len(b.secrets()) == 0 {
		b.log.warnf("%s: tsig has no secret here, and those of other server blocks do not count", b.PlaceOf("tsig"))
	}
}
