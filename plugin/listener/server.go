package listener

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	clog "github.com/coredns/coredns/plugin/pkg/log"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
)

const (
	// gracePeriod is the time that CoreDNS gives queries in flight when it stops.
	gracePeriod = 5 * time.Second
	// maxUDPQuery is the most that bufsize can make us state.
	maxUDPQuery = 4096
	// sockets counts those of one server: TCP and UDP.
	sockets = 2
)

var log = clog.NewWithPlugin(pluginName)

// server reads a listener's sockets in CoreDNS's place, with CoreDNS's settings,
// and hands each query to CoreDNS's own ServeDNS. The sockets stay as CoreDNS
// made them, so reloads pass them on, replies keep their source address on a
// wildcard bind, and TSIG sees the bytes that the client sent.
type server struct {
	*dnsserver.Server
	listener *listener
	opcodes  []int
	// ownsUpdates is set if the listener takes UPDATE, and has no dynupdate to expect the types of miekg/dns.
	ownsUpdates bool
	base        context.Context
	// limited is nil unless some block has a rate limit.
	limited *limitCounters

	// begun gets a value from each of the two sockets, once it is read or has failed.
	begun    chan struct{}
	stop     func() error
	mu       sync.Mutex
	stoppers []func(context.Context)
}

var _ caddy.GracefulServer = (*server)(nil)

func (in *instance) adapt(servers []caddy.Server) []caddy.Server {
	for i, made := range servers {
		if quic, ok := made.(*dnsserver.ServerQUIC); ok {
			in.quicServers[quic.Addr] = quic.Server
		}
		inner, isPlain := made.(*dnsserver.Server)
		if !isPlain {
			continue
		}
		if l := in.listeners[inner.Addr]; l != nil {
			base := context.WithValue(context.Background(), dnsserver.Key{}, inner)
			s := &server{Server: inner, listener: l, opcodes: l.opcodes(), base: context.WithValue(base, dnsserver.LoopKey{}, 0), begun: make(chan struct{}, sockets)}
			if slices.ContainsFunc(l.blocks, func(b *block) bool { return b.stage != nil && b.stage.Limiter != nil }) {
				s.limited = limitCountersOf(inner.Addr)
			}
			s.ownsUpdates = l.ownsUpdates()
			s.stop = sync.OnceValue(s.stopSockets)
			servers[i], in.adapted = s, true
		}
	}
	return servers
}

func (s *server) newDNSServer() *dns.Server {
	var signatures dns.TsigProvider
	if s.TsigSecret != nil {
		signatures = tsigProvider{s}
	}
	return &dns.Server{
		Handler: dns.HandlerFunc(s.handle), TsigProvider: signatures,
		NotifyStartedFunc: sync.OnceFunc(func() { s.begun <- struct{}{} }),
		MsgAcceptFunc:     accept, DecorateReader: func(r dns.Reader) dns.Reader { return vettingReader{s, r} },
	}
}

// Serve implements caddy.TCPServer.
func (s *server) Serve(l net.Listener) error {
	tcp := s.newDNSServer()
	defer tcp.NotifyStartedFunc()
	tcp.ReadTimeout, tcp.WriteTimeout = s.ReadTimeout, s.WriteTimeout
	tcp.IdleTimeout = func() time.Duration { return s.IdleTimeout }
	tcp.Net, tcp.Listener, tcp.MaxTCPQueries = "tcp", impatientListener{l}, s.MaxTCPQueries
	if s.listener.hasDirect() {
		streams := newStreams(s)
		tcp.DecorateReader = func(r dns.Reader) dns.Reader { return &streamReader{Reader: r, streams: streams} }
		return s.run(tcp, streams.stop)
	}
	return s.run(tcp, func() {})
}

// ServePacket implements caddy.UDPServer.
func (s *server) ServePacket(conn net.PacketConn) error {
	udp := s.newDNSServer()
	defer udp.NotifyStartedFunc()
	udp.Net, udp.PacketConn, udp.UDPSize = "udp", conn, maxUDPQuery
	for _, b := range s.listener.blocks {
		if decorator := b.configs[0].UDPDecorateWriterFunc; decorator != nil && udp.DecorateWriter == nil {
			udp.DecorateWriter = decorator(s.Server)
		}
	}
	if s.listener.hasDirect() {
		if err := s.serveInBatches(udp, conn); !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
		log.Warningf("%s cannot read packets in batches on this system, so direct has no effect on UDP", s.Addr)
	}
	return s.run(udp, func() {})
}

func (s *server) run(inner *dns.Server, beforeStop func()) error {
	s.onStop(func(ctx context.Context) {
		beforeStop()
		_ = inner.ShutdownContext(ctx) // Stop reports the one error that matters
	})
	return inner.ActivateAndServe()
}

func (s *server) onStop(stop func(context.Context)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stoppers = append(s.stoppers, stop)
}

// Stop implements caddy.Stopper.
func (s *server) Stop() error { return s.stop() }

func (s *server) stopSockets() error {
	ctx, cancel := context.WithTimeout(context.Background(), gracePeriod)
	defer cancel()
	// A socket that is not read yet cannot be stopped, and would go on to take its successor's queries.
	for range sockets {
		select {
		case <-s.begun:
		case <-ctx.Done():
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	var stopping sync.WaitGroup
	for _, stop := range s.stoppers {
		stopping.Go(func() { stop(ctx) })
	}
	stopping.Wait()
	return ctx.Err()
}

func (s *server) handle(w dns.ResponseWriter, r *dns.Msg) {
	if s.masks(r.Opcode) {
		unmaskUpdate(r)
	}
	last := &replyWriter{ResponseWriter: w, server: s, query: r}
	opt, isStandard := r.IsEdns0(), r.Opcode == dns.OpcodeQuery || r.Opcode == dns.OpcodeNotify
	switch w = last; {
	case lacksClass(r) && r.Opcode == dns.OpcodeQuery:
		reject(w, r, dns.RcodeFormatError)
	case opt != nil && opt.Version() != 0: // CoreDNS would drop the DO bit
		reject(w, r, dns.RcodeBadVers)
	case isStandard && len(r.Question) == 0:
		s.serveCookie(last, r)
	case isOldOpcode(r.Opcode):
		s.serveOld(w, r)
	case !isStandard && !s.routable(r):
		reject(w, r, dns.RcodeNotImplemented)
	default:
		s.ServeDNS(s.base, w, r)
	}
}

// serveCookie answers a query that has no question (RFC 7873 5.4), with the secret of the listener's first stage.
func (s *server) serveCookie(w *replyWriter, r *dns.Msg) {
	i := slices.IndexFunc(s.listener.blocks, func(b *block) bool { return b.stage != nil })
	if w.enter(s.base, &s.listener.blocks[i].stage.Guard, r); w.hasCookie && r.Opcode == dns.OpcodeQuery {
		reject(w, r, dns.RcodeSuccess)
	} else {
		reject(w, r, dns.RcodeFormatError)
	}
}

func (s *server) routable(r *dns.Msg) bool {
	if len(r.Question) != 1 {
		return false
	}
	name, err := dnsname.Parse(r.Question[0].Name)
	return err == nil && s.listener.route(name) != nil
}

func reject(w dns.ResponseWriter, r *dns.Msg, rcode int) {
	reply := new(dns.Msg).SetRcode(r, rcode)
	if opt := r.IsEdns0(); opt != nil {
		reply.SetEdns0(opt.UDPSize(), opt.Do())
	}
	_ = w.WriteMsg(reply) // a client that is gone needs no reply
}
