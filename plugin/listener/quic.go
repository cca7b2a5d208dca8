package listener

import (
	"context"
	"strings"
	"sync/atomic"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/coredns/coredns/plugin/pkg/transport"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/authority/authority/plugin/signature"
)

// A QUIC connection outlives a reload, and CoreDNS keeps sending its queries to the old instance.
var (
	// usedQUIC is set once a stage has been on a quic:// listener.
	usedQUIC atomic.Bool
	// quicHeir is the instance that the last reload brought.
	quicHeir atomic.Pointer[instance]
)

// handOver gives a query that came to a replaced instance to the one that serves the address now.
func handOver(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	heir, address := quicHeir.Load(), metrics.WithServer(ctx)
	if heir == nil || heir.replaced.Load() || heir.quicServers[address] == nil {
		return dns.RcodeRefused, nil
	}
	if scrubber, ok := w.(*request.ScrubWriter); ok { // the heir adds its own
		w = scrubber.ResponseWriter
	}
	server := heir.quicServers[address]
	// The old instance has checked any signature, with a secret that may be gone.
	if tsig := r.IsTsig(); tsig != nil {
		verdict := signature.CheckedByCoreDNS(ctx, w, tsig).Check(server.TsigSecret[tsig.Hdr.Name])
		w = signature.WithStatus(w, verdict)
	}
	server.ServeDNS(context.WithValue(ctx, dnsserver.Key{}, server), w, r)
	return dns.RcodeSuccess, nil
}

// OverStream reports whether a reply may take 65,535 bytes.
func OverStream(ctx context.Context, w dns.ResponseWriter) bool {
	state := request.Request{W: w}
	return state.Proto() == "tcp" || overQUIC(ctx)
}

func overQUIC(ctx context.Context) bool {
	scheme, _, _ := strings.Cut(metrics.WithServer(ctx), ":")
	return runsOnQUIC(scheme)
}

func runsOnQUIC(scheme string) bool { return scheme == transport.QUIC || scheme == transport.HTTPS3 }
