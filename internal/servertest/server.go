// Package servertest runs whole servers inside a test, several at once and under testing/synctest if it likes.
// They take the steps that caddy would have them take, but have no sockets, and no plugin's start-up is run.
package servertest

import (
	"context"
	"iter"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/core/dnsserver"
	_ "github.com/coredns/coredns/plugin/acl" // each of these registers its directive
	_ "github.com/coredns/coredns/plugin/metadata"
	_ "github.com/coredns/coredns/plugin/root"
	_ "github.com/coredns/coredns/plugin/transfer"
	_ "github.com/coredns/coredns/plugin/tsig"
	_ "github.com/coredns/coredns/plugin/view"
	"github.com/miekg/dns"

	_ "github.com/authority/authority" // registers the directive
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/keeper"
	"github.com/authority/authority/internal/server"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/listener"
)

func init() {
	dnsserver.Directives = slices.Insert(dnsserver.Directives, slices.Index(dnsserver.Directives, "file"), "authority")
}

// Server is one process. Its Corefile needs the plugin, and may have acl, metadata, root, transfer, tsig and view.
// Serve and Command may be called at any time, and the other methods one at a time.
type Server struct {
	// Binding, if set, stands for the binding of the sockets, between the reading of a Corefile and its commit.
	Binding func() error

	process *server.Process
	// serving is nil before the start and after the end.
	serving atomic.Pointer[instance]
	// oldRuns is set in an upgrade, until the old server has stopped.
	oldRuns atomic.Bool
}

// instance is one start or reload.
type instance struct {
	*server.Instance
	corefile  string
	endpoints map[string]listener.Endpoint
	// reading is closed once its sockets would be read.
	reading chan struct{}
}

// New returns a server that has not been started. See server.NewProcess for base.
func New(base keeper.Config) *Server {
	s := new(Server)
	base.OldProcessRuns = s.oldRuns.Load
	s.process = server.NewProcess(base)
	return s
}

// Start serves a Corefile.
func (s *Server) Start(corefile string) error {
	return s.replace(corefile, server.Start, func() {})
}

// Reload is SIGUSR1, with the text that the Corefile has by now.
func (s *Server) Reload(corefile string) error {
	old := s.serving.Load()
	err := s.replace(corefile, server.Reload, func() {
		old.Stopped()
		old.End(true)
	})
	if err != nil {
		old.NoteFailedReload()
	}
	return err
}

// UpgradeFrom starts the server as SIGUSR2 to the old one would. If that fails, the old one goes on.
func (s *Server) UpgradeFrom(old *Server) error {
	s.oldRuns.Store(true)
	return s.replace(old.serving.Load().corefile, server.Upgrade, func() {
		time.Sleep(100 * time.Microsecond) // so that the new one always finds the storages held at its first look
		old.serving.Swap(nil).Stopped()
		s.oldRuns.Store(false)
	})
}

// Stop is SIGTERM. It does nothing to a server that does not serve.
func (s *Server) Stop() {
	if in := s.serving.Swap(nil); in != nil {
		in.End(false)
		in.Stopped()
	}
}

// replace serves a Corefile. Unless that fails, it has stopOld end what was served before.
func (s *Server) replace(corefile string, occasion server.Occasion, stopOld func()) error {
	in, err := s.setUp(corefile)
	if err != nil {
		return err
	}
	if err = in.Prepare(occasion); err == nil && s.Binding != nil {
		err = s.Binding()
	}
	if err == nil {
		err = in.Commit()
	}
	if err != nil {
		in.End(false)
		return err
	}
	go func() {
		in.BeforeServing()
		close(in.reading)
	}()
	s.serving.Store(in)
	stopOld()
	<-in.reading
	return nil
}

// setUp has each plugin read its lines, in caddy's order, and builds the chains.
func (s *Server) setUp(corefile string) (*instance, error) {
	const path = "Corefile"
	blocks, err := caddyfile.Parse(path, strings.NewReader(corefile), dnsserver.Directives)
	if err != nil {
		return nil, err
	}
	base := caddy.NewTestController("dns", "")
	if blocks, err = base.Context().InspectServerBlocks(path, blocks); err != nil {
		return nil, err
	}
	if err := listener.BeginDetached(base, caddy.CaddyfileInput{Filepath: path, Contents: []byte(corefile)}); err != nil {
		return nil, err
	}
	in := &instance{corefile: corefile, reading: make(chan struct{})}
	in.Instance, _ = s.process.InstanceOf(base)
	for _, directive := range dnsserver.Directives {
		for i, block := range blocks {
			if block.Tokens[directive] == nil {
				continue
			}
			c := *base
			c.Key, c.ServerBlockIndex, c.ServerBlockKeys = block.Keys[0], i, block.Keys
			c.Dispenser = caddyfile.NewDispenserTokens(path, block.Tokens[directive])
			setup, err := caddy.DirectiveAction("dns", directive)
			if err != nil {
				return nil, err
			}
			if err := setup(&c); err != nil {
				return nil, err
			}
		}
	}
	in.endpoints, err = listener.FinishDetached(base)
	return in, err
}

// Serve hands a packet to the listener at w's local port, and returns once the reply, if any, has been written.
// The type of w's addresses tells UDP from TCP. It reports false if nothing listens there.
func (s *Server) Serve(w dns.ResponseWriter, packet []byte) (listens bool) {
	in := s.serving.Load()
	_, port, err := net.SplitHostPort(w.LocalAddr().String())
	if in == nil || err != nil || in.endpoints["dns://:"+port] == nil {
		return false
	}
	<-in.reading
	in.endpoints["dns://:"+port](w, packet)
	return true
}

// Databases yields what each server block serves now, with its view.
func (s *Server) Databases() iter.Seq2[string, *zonedb.DB] {
	return func(yield func(string, *zonedb.DB) bool) {
		for _, b := range s.process.Console().Blocks {
			if !yield(b.Zones.View, b.DB.Load()) {
				return
			}
		}
	}
}

// Run carries out a command as the control socket does.
func (s *Server) Run(ctx context.Context, request control.Request, reply func(control.Message)) error {
	return s.process.Control.Run(ctx, request, reply)
}

// Command returns what the control socket would send, short of the last message, for which the error stands.
func (s *Server) Command(ctx context.Context, request control.Request) (messages []control.Message, err error) {
	var mu sync.Mutex
	err = s.Run(ctx, request, func(m control.Message) {
		mu.Lock()
		defer mu.Unlock()
		messages = append(messages, m)
	})
	return messages, err
}
