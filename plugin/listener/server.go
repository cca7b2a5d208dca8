package listener

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	clog "github.com/coredns/coredns/plugin/pkg/log"
	"github.com/coredns/coredns/plugin/pkg/transport"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/inbound"
	"github.com/authority/authority/internal/metric"
	dnstransport "github.com/authority/authority/internal/transport"
	"github.com/authority/authority/plugin/guard"
	"github.com/authority/authority/plugin/socket"
)

const (
	// gracePeriod is the time that CoreDNS gives queries in flight when it stops.
	gracePeriod = 5 * time.Second
	// sockets counts those of one server: TCP and UDP.
	sockets = 2
)

// clients is for the whole process, as its descriptors are.
var clients = socket.NewClients(
	func(line string) { clog.NewWithPlugin(pluginName).Warning(line) },
	metric.NewCounter("connections_shed_total", "Idle TCP connections that were closed to keep descriptors in reserve.").WithLabelValues().Inc,
)

// coreServer is what CoreDNS makes for a dns:// or tls:// address.
type coreServer interface {
	caddy.GracefulServer
	caddy.AfterStartup
}

// boundedServer is one whose packets CoreDNS reads. We only bound its connections, and how long a write to one may block.
type boundedServer struct{ coreServer }

// Serve implements caddy.TCPServer.
func (s boundedServer) Serve(l net.Listener) error { return s.coreServer.Serve(clients.Listener(l)) }

// Listen implements caddy.TCPServer.
func (s boundedServer) Listen() (net.Listener, error) {
	l, err := s.coreServer.Listen()
	return socket.KeepNonblocking(l), err
}

// WrapListener implements caddy.GracefulServer. It gets the listeners that are handed on from another instance.
func (s boundedServer) WrapListener(l net.Listener) net.Listener {
	return socket.KeepNonblocking(s.coreServer.WrapListener(l))
}

// server reads a listener's sockets in CoreDNS's place, with CoreDNS's settings,
// and hands each query to CoreDNS's own ServeDNS. The sockets stay as CoreDNS
// made them, so reloads pass them on, replies keep their source address on a
// wildcard bind, and TSIG sees the bytes that the client sent.
type server struct {
	boundedServer
	core     *dnsserver.Server
	listener *listener
	log      *Log
	readings [16]inbound.Reading
	// tlsConfig is nil unless the connections are encrypted.
	tlsConfig *tls.Config
	base      context.Context
	// limited is nil unless some block has a rate limit.
	limited *guard.Counters

	beforeServing func()
	// begun gets a value from each of the two sockets, once it is read or has failed.
	begun    chan struct{}
	stop     func() error
	stopAll  func()
	mu       sync.Mutex
	stoppers []func(context.Context)
}

func (in *instance) adapt(servers []caddy.Server) []caddy.Server {
	for i, made := range servers {
		switch made := made.(type) {
		case *dnsserver.ServerQUIC:
			in.quicServers[made.Addr] = made.Server
		case *dnsserver.ServerHTTPS:
			servers[i] = boundedServer{made}
		case *dnsserver.ServergRPC:
			servers[i] = boundedServer{made}
		case *dnsserver.Server:
			servers[i] = in.takeOver(made, made)
		case *dnsserver.ServerTLS:
			servers[i] = in.takeOver(made, made.Server)
		}
	}
	in.adapted = true
	in.reportOnDirect()
	servers = append(servers, in.hooks.Servers()...)
	return append(servers, in.life.LastServer(in.commit, in.hooks.Stopped))
}

func (in *instance) takeOver(made coreServer, core *dnsserver.Server) coreServer {
	l := in.listeners[core.Addr]
	if l == nil {
		return boundedServer{made}
	}
	s := &server{boundedServer: boundedServer{made}, core: core, listener: l, log: in.log, readings: l.readings()}
	s.begun = make(chan struct{}, sockets)
	s.base = context.WithValue(context.Background(), dnsserver.Key{}, core)
	s.base = context.WithValue(s.base, dnsserver.LoopKey{}, 0)
	if l.first.Transport == transport.TLS {
		s.tlsConfig = withALPN(l.first.TLSConfig) // CoreDNS has checked that all blocks agree
	}
	s.limited = l.limitCounters(core.Addr)
	s.beforeServing = in.hooks.BeforeServing
	s.stop = sync.OnceValue(s.stopSockets)
	s.stopAll = func() { in.stopping.Do(in.stopServers) }
	l.server = s
	return s
}

// withALPN returns a copy that agrees to "dot", without which BIND takes no transfer.
// A client that asks for something else still connects, as it does to CoreDNS.
func withALPN(config *tls.Config) *tls.Config {
	if config == nil {
		return nil
	}
	plain := config.Clone()
	plain.GetConfigForClient = func(hello *tls.ClientHelloInfo) (chosen *tls.Config, err error) {
		if config.GetConfigForClient != nil {
			chosen, err = config.GetConfigForClient(hello)
		}
		if err == nil && slices.Contains(hello.SupportedProtos, dnstransport.ALPN) {
			chosen = cmp.Or(chosen, config).Clone()
			chosen.NextProtos = append(slices.Clip(chosen.NextProtos), dnstransport.ALPN)
		}
		return chosen, err
	}
	return plain
}

// newDNSServer gives miekg/dns no secrets, so that it neither checks nor makes signatures.
func (s *server) newDNSServer() *dns.Server {
	return &dns.Server{
		Handler:           dns.HandlerFunc(s.handle),
		NotifyStartedFunc: sync.OnceFunc(func() { s.begun <- struct{}{} }),
		MsgAcceptFunc:     accept,
		DecorateReader:    func(r dns.Reader) dns.Reader { return &wrappingReader{inner: r, log: s.log} },
	}
}

// Serve implements caddy.TCPServer.
func (s *server) Serve(l net.Listener) error {
	s.beforeServing()
	tcp := s.newDNSServer()
	defer tcp.NotifyStartedFunc()
	tcp.ReadTimeout, tcp.WriteTimeout = s.core.ReadTimeout, s.core.WriteTimeout
	tcp.IdleTimeout = func() time.Duration { return s.core.IdleTimeout }
	tcp.Net, tcp.Listener, tcp.MaxTCPQueries = "tcp", clients.Listener(l), s.core.MaxTCPQueries
	switch {
	case s.tlsConfig != nil:
		tcp.Listener = tls.NewListener(tcp.Listener, s.tlsConfig)
	case s.listener.hasDirect():
		streams := s.listener.directServer(s.core.Addr).NewStreams(s.core)
		tcp.DecorateReader = streams.Reader
		return s.run(tcp, streams.Stop)
	}
	return s.run(tcp, func() {})
}

// ServePacket implements caddy.UDPServer.
func (s *server) ServePacket(conn net.PacketConn) error {
	s.beforeServing()
	udp := s.newDNSServer()
	defer udp.NotifyStartedFunc()
	if conn == nil { // tls:// has no such socket
		return nil
	}
	socket.LimitBlocking(conn)
	socket.EnlargeBuffer(conn)
	udp.Net, udp.PacketConn = "udp", conn
	for _, b := range s.listener.blocks {
		if decorator := b.configs[0].UDPDecorateWriterFunc; decorator != nil && udp.DecorateWriter == nil {
			udp.DecorateWriter = decorator(s.core)
		}
	}
	if s.listener.hasDirect() {
		err := s.listener.directServer(s.core.Addr).ServeUDP(udp, conn, s.onStop)
		if !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
		s.log.warnf("%s cannot read packets in batches on this system, so direct has no effect on UDP", s.core.Addr)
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
func (s *server) Stop() error {
	s.stopAll()
	return s.stop()
}

// stopServers stops reading all sockets at once. Caddy would take them in turn, and wait for the transfers of each.
// The new process of an upgrade must not wait that long for the storage.
func (in *instance) stopServers() {
	const timeForReplies = 250 * time.Millisecond
	for _, l := range in.listeners {
		if s := l.server; s != nil {
			go func() { _ = s.stop() }() // its own Stop returns the error
		}
	}
	time.AfterFunc(timeForReplies, in.hooks.Stopped)
}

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
