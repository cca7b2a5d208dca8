package authority

import (
	"context"
	"slices"

	"github.com/coredns/coredns/plugin/pkg/upstream"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/wire"
)

// trailKey holds the names that a query has been sent back into CoreDNS for.
type trailKey struct{}

// needsUpstream reports whether an alias has left the catalog and the zone wants it finished.
func (r *reply) needsUpstream() bool {
	return r.unfinished != nil && r.source != nil && r.source.stanza.upstream && r.source.class == dns.ClassINET &&
		len(r.sections[wire.Answer]) > 0 && !r.referred && !r.truncated
}

// finishUpstream asks CoreDNS for target in the client's name and adds the result to m.
func finishUpstream(ctx context.Context, w dns.ResponseWriter, query, m *dns.Msg, target dnsname.Name) {
	trail, _ := ctx.Value(trailKey{}).([]dnsname.Name)
	if len(trail) >= maxAliases || slices.ContainsFunc(trail, target.Equal) {
		return
	}
	// The copy outlives the reply that target may point into, as a cache may prefetch with this context.
	ctx = context.WithValue(ctx, trailKey{}, append(slices.Clip(trail), slices.Clone(target)))
	rest, err := upstream.New().Lookup(ctx, request.Request{W: w, Req: query}, target.String(), query.Question[0].Qtype)
	if err != nil || rest == nil || rest.Rcode == dns.RcodeRefused {
		return // the alias alone lets the client go on
	}
	m.Rcode, m.Truncated = rest.Rcode, rest.Truncated
	ours := m.Answer
	for _, rr := range rest.Answer {
		if !slices.ContainsFunc(ours, func(known dns.RR) bool { return dns.IsDuplicate(known, rr) }) {
			m.Answer = append(m.Answer, dns.Copy(rr))
		}
	}
	if slices.ContainsFunc(rest.Ns, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeSOA }) {
		m.Ns = append(m.Ns, rest.Copy().Ns...)
	}
}
