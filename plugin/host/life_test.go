package host

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"

	"github.com/authority/authority/internal/testkit"
)

// busyServer cannot get its socket.
type busyServer struct{ LastServer }

func (busyServer) Listen() (net.Listener, error) { return nil, errors.New("address in use") }

// testContext makes a server that fails if the instance's name says so.
type testContext struct{ name string }

func (*testContext) InspectServerBlocks(_ string, blocks []caddyfile.ServerBlock) ([]caddyfile.ServerBlock, error) {
	return blocks, nil
}

func (c *testContext) MakeServers() ([]caddy.Server, error) {
	if c.name == "late" {
		return []caddy.Server{busyServer{}}, nil
	}
	return nil, nil
}

// events has what the hooks of the instances have heard.
var events []string

func init() {
	caddy.Quiet = true
	caddy.RegisterServerType("test", caddy.ServerType{
		Directives: func() []string { return []string{"hooked"} },
		NewContext: func(inst *caddy.Instance) caddy.Context { return &testContext{inst.Caddyfile().Path()} },
	})
	caddy.RegisterPlugin("hooked", caddy.Plugin{ServerType: "test", Action: func(*caddy.Controller) error { return nil }})
	caddy.RegisterParsingCallback("test", "hooked", func(ctx caddy.Context) error {
		inst, name := Newest(), ctx.(*testContext).name
		OnEnd(inst, func(replaced bool) { events = append(events, fmt.Sprint(name, " ends ", replaced)) })
		if name == "early" {
			return errors.New("a typo")
		}
		commit := func() error {
			events = append(events, fmt.Sprint(name, " commits ", Reloading()))
			if name == "refused" {
				return errors.New("the server is stopping")
			}
			return nil
		}
		last := LastServer{Commit: commit, Stopped: func() {}}
		return Interpose(inst, ctx, func(servers []caddy.Server) []caddy.Server { return append(servers, last) })
	})
}

func TestOnlyAnInstanceThatHasItsSocketsCommits(t *testing.T) {
	events = nil
	input := func(name string) caddy.Input {
		return caddy.CaddyfileInput{Filepath: name, ServerTypeName: "test", Contents: []byte(". {\nhooked\n}")}
	}
	inst, err := caddy.Start(input("first"))
	testkit.Check(t, err)
	for _, name := range []string{"early", "late", "refused", "second"} {
		if inst, err = inst.Restart(input(name)); (err == nil) != (name == "second") {
			t.Fatalf("%s gives %v", name, err)
		}
	}
	testkit.Check(t, errors.Join(append(inst.ShutdownCallbacks(), inst.Stop())...))
	const want = "first commits false, early ends false, late ends false, refused commits true, refused ends false, " +
		"second commits true, first ends true, second ends false"
	if got := strings.Join(events, ", "); got != want {
		t.Errorf("got %s", got)
	}
}
