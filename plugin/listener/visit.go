package listener

import (
	"crypto/tls"
	"maps"
	"net"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/plugin/socket"
)

// Visit lets the viewer of a web page be a TCP client of one listener, without a socket.
// Its queries take the same way as any other's, so acl, view and their like decide what it gets.
type Visit struct {
	server        *server
	client, local net.Addr
}

// Visits returns one for each listener that the client could use, those of the stage's own block first.
// The client has connected to the local address.
func (t *Stage) Visits(client netip.AddrPort, local netip.Addr) []Visit {
	var own, others []Visit
	for _, address := range slices.Sorted(maps.Keys(t.in.listeners)) {
		l := t.in.listeners[address]
		_, bound := splitAddress(address)
		if bound.Addr().IsUnspecified() {
			bound = netip.AddrPortFrom(local, bound.Port())
		}
		visit := Visit{l.server, net.TCPAddrFromAddrPort(client), net.TCPAddrFromAddrPort(bound)}
		switch {
		case l.server == nil: // it is neither dns:// nor tls://
		case bound.Addr() != local && !client.Addr().IsLoopback(): // a firewall may keep the client from that address
		case t.in.isShadowed(address, bound):
		case l.server.tlsConfig != nil && asksForProof(l.server.tlsConfig):
		case slices.Contains(t.block.listeners, l):
			own = append(own, visit)
		default:
			others = append(others, visit)
		}
	}
	return append(own, others...)
}

// isShadowed reports whether a listener has a wildcard, and another is bound to the very address that the client
// would use. The system then gives that one the queries.
func (in *instance) isShadowed(address string, used netip.AddrPort) bool {
	isExactly := func(other string) bool {
		return slices.Contains(endpointsOf(other), socket.Endpoint{Network: "tcp", Address: used})
	}
	return !isExactly(address) && slices.ContainsFunc(in.addresses, isExactly)
}

func asksForProof(config *tls.Config) bool {
	return config.ClientAuth == tls.RequireAnyClientCert || config.ClientAuth == tls.RequireAndVerifyClientCert
}

// Address returns the listener's, as the client would give it.
func (v Visit) Address() string { return v.local.String() }

// Ask returns the reply to a packet, or nil if the query is dropped.
func (v Visit) Ask(packet []byte) []byte {
	w := &visitWriter{Visit: v}
	v.server.handlePacket(w, packet)
	return w.reply
}

// Reaches reports whether the client's standard query for q would get to the stage.
func (v Visit) Reaches(t *Stage, q wire.Question) bool {
	e := &Exchange{Query: new(dns.Msg), server: v.server, client: &visitWriter{Visit: v}, ctx: v.server.base}
	return e.Shares(t) && e.Reaches(t, q)
}

// visitWriter is a dns.ResponseWriter that keeps the reply.
type visitWriter struct {
	Visit
	reply []byte
}

func (w *visitWriter) LocalAddr() net.Addr  { return w.local }
func (w *visitWriter) RemoteAddr() net.Addr { return w.client }
func (*visitWriter) Close() error           { return nil }
func (*visitWriter) TsigStatus() error      { return nil }
func (*visitWriter) TsigTimersOnly(bool)    {}
func (*visitWriter) Hijack()                {}

func (w *visitWriter) WriteMsg(m *dns.Msg) (err error) {
	w.reply, err = m.Pack()
	return err
}

func (w *visitWriter) Write(packet []byte) (int, error) {
	w.reply = slices.Clone(packet)
	return len(packet), nil
}
