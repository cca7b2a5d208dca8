package listener

import (
	"errors"
	"fmt"
	"io"
	stdlog "log"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/coredns/coredns/plugin/pkg/parse"

	"github.com/authority/authority/plugin/corefile"
	"github.com/authority/authority/plugin/host"
	"github.com/authority/authority/plugin/socket"
)

// HTTPServer is a caddy.GracefulServer, so its socket is handed on at a reload and an upgrade as those for DNS are.
type HTTPServer struct {
	address netip.AddrPort
	// place is that of its option, for an error.
	place  string
	server *http.Server
	// listener is nil until the server has one.
	listener net.Listener
}

// NewHTTPServer returns one for Hooks.Servers.
func NewHTTPServer(address netip.AddrPort, place string, handler http.Handler) *HTTPServer {
	const patience = 30 * time.Second
	return &HTTPServer{address: address, place: place, server: &http.Server{
		Handler: handler, ReadTimeout: patience, WriteTimeout: patience, IdleTimeout: patience, MaxHeaderBytes: 32 << 10,
		ErrorLog: stdlog.New(io.Discard, "", 0), // any client could fill the log
	}}
}

// Address implements caddy.GracefulServer.
func (s *HTTPServer) Address() string { return "http://" + s.address.String() }

// Listen implements caddy.TCPServer.
func (s *HTTPServer) Listen() (net.Listener, error) {
	network := "tcp"
	if s.address.Addr().Is4() { // or Go would take 0.0.0.0 for IPv6 too
		network = "tcp4"
	}
	l, err := net.Listen(network, s.address.String())
	if errors.Is(err, syscall.EADDRINUSE) && host.Reloading() {
		err = fmt.Errorf("%w; to move the page to another address on the same port, restart the server", err)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: page: %w", s.place, err)
	}
	return s.WrapListener(l), nil
}

// WrapListener implements caddy.GracefulServer.
func (s *HTTPServer) WrapListener(l net.Listener) net.Listener {
	s.listener = socket.KeepNonblocking(l)
	return s.listener
}

// Serve implements caddy.TCPServer.
func (s *HTTPServer) Serve(l net.Listener) error {
	if err := s.server.Serve(clients.Listener(l)); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// Stop implements caddy.Stopper.
func (s *HTTPServer) Stop() error { return s.server.Close() }

// Abandon frees the port of a server whose reload has failed, which caddy does not stop.
func (s *HTTPServer) Abandon() {
	if s.listener != nil {
		s.listener.Close()
	}
}

// ListenPacket implements caddy.UDPServer.
func (*HTTPServer) ListenPacket() (net.PacketConn, error) { return nil, nil }

// ServePacket implements caddy.UDPServer.
func (*HTTPServer) ServePacket(net.PacketConn) error { return nil }

// RivalFor names what else the Corefile has listen on a TCP address, or returns "".
func (t *Stage) RivalFor(address netip.AddrPort) string {
	overlaps := func(hostPort string) bool {
		name, port, err := net.SplitHostPort(hostPort)
		if err != nil || port != strconv.Itoa(int(address.Port())) {
			return false
		}
		other, _ := netip.ParseAddr(strings.Replace(name, "localhost", "127.0.0.1", 1))
		return name == "" || other.IsUnspecified() || address.Addr().IsUnspecified() || other == address.Addr()
	}
	for listening, l := range t.in.listeners {
		if _, hostPort := parse.Transport(listening); l.isOurs && overlaps(hostPort) {
			return listening
		}
	}
	for _, b := range t.in.blocks {
		for _, name := range corefile.ServesHTTP {
			if words := b.Words(name); len(words) > 1 && overlaps(words[1]) {
				return name + " at " + b.PlaceOf(name)
			}
		}
	}
	return ""
}
