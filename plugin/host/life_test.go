package host

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"

	"github.com/authority/authority/internal/testkit"
)

// busyServer cannot get its socket.
type busyServer struct{ lastServer }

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

// whileReading is called as an instance is set up.
var whileReading = func(string) {}

func input(name string) caddy.Input {
	return caddy.CaddyfileInput{Filepath: name, ServerTypeName: "test", Contents: []byte(". {\nhooked\n}")}
}

func expectEvents(t *testing.T, want string) {
	t.Helper()
	if got := strings.Join(events, ", "); got != want {
		t.Errorf("got %s", got)
	}
	events, whileReading = nil, func(string) {}
}

func init() {
	caddy.SetDefaultCaddyfileLoader("test", caddy.LoaderFunc(func(string) (caddy.Input, error) { return input("latest"), nil }))
	caddy.Quiet = true
	caddy.RegisterServerType("test", caddy.ServerType{
		Directives: func() []string { return []string{"hooked"} },
		NewContext: func(inst *caddy.Instance) caddy.Context { return &testContext{inst.Caddyfile().Path()} },
	})
	caddy.RegisterPlugin("hooked", caddy.Plugin{ServerType: "test", Action: func(*caddy.Controller) error { return nil }})
	caddy.RegisterParsingCallback("test", "hooked", func(ctx caddy.Context) error {
		inst, name := Newest(), ctx.(*testContext).name
		life := Follow(inst, func(replaced bool) { events = append(events, fmt.Sprint(name, " ends ", replaced)) })
		if name == "early" {
			return errors.New("a typo")
		}
		whileReading(name)
		commit := func() error {
			events = append(events, fmt.Sprint(name, " commits ", Reloading()))
			if name == "refused" {
				return errors.New("the server is stopping")
			}
			return nil
		}
		last := life.LastServer(commit, func() {})
		return Interpose(inst, ctx, func(servers []caddy.Server) []caddy.Server { return append(servers, last) })
	})
}

func TestOnlyAnInstanceThatHasItsSocketsCommits(t *testing.T) {
	inst, err := caddy.Start(input("first"))
	testkit.Check(t, err)
	for _, name := range []string{"early", "late", "refused", "second"} {
		if inst, err = inst.Restart(input(name)); (err == nil) != (name == "second") {
			t.Fatalf("%s gives %v", name, err)
		}
	}
	testkit.Check(t, errors.Join(append(inst.ShutdownCallbacks(), inst.Stop())...))
	expectEvents(t, "first commits false, early ends false, late ends false, refused commits true, refused ends false, "+
		"second commits true, first ends true, second ends false")
}

func TestAReloadThatHasWaitedReplacesWhatServesByThen(t *testing.T) {
	for slow, want := range map[string]string{
		"slow":    "slow commits true, first ends true, latest commits true, slow ends true",
		"refused": "refused commits true, refused ends false, waiting commits true, first ends true",
	} {
		first, err := caddy.Start(input("first"))
		testkit.Check(t, err)
		var waiting sync.WaitGroup
		var waitersErr error
		begun := make(chan struct{}, 2)
		first.OnRestart = slices.Insert(first.OnRestart, 0, func() error { begun <- struct{}{}; return nil })
		whileReading = func(name string) {
			if name == slow {
				waiting.Go(func() { _, waitersErr = first.Restart(input("waiting")) })
				<-begun
				<-begun
			}
		}
		_, err = first.Restart(input(slow))
		waiting.Wait()
		if isDone := slow == "slow"; (err == nil) != isDone || errors.Is(waitersErr, errDoneLate) != isDone {
			t.Errorf("%s gives %v, and the next %v", slow, err, waitersErr)
		}
		if count := len(caddy.Instances()); count != 1 {
			t.Errorf("%d instances run", count)
		}
		testkit.Check(t, caddy.Stop())
		expectEvents(t, "first commits false, "+want)
	}
}

func TestAReloadThatMeetsTheEndOfTheProcessDoesNotCommit(t *testing.T) {
	for want, signal := range map[string]func(old *caddy.Instance){
		"first commits false, first ends false, second ends false": func(old *caddy.Instance) { old.ShutdownCallbacks() },
		"first commits false": func(*caddy.Instance) { testkit.Check(t, caddy.Stop()) }, // as an upgrade does
	} {
		first, err := caddy.Start(input("first"))
		testkit.Check(t, err)
		whileReading = func(string) { signal(first) }
		_, err = first.Restart(input("second"))
		testkit.Contains(t, fmt.Sprint(err), errStopping.Error())
		testkit.Check(t, caddy.Stop())
		expectEvents(t, want)
	}
}

func TestAReloadThatPanicsLeavesNoInstanceAndEndsItsTurn(t *testing.T) {
	first, err := caddy.Start(input("first"))
	testkit.Check(t, err)
	whileReading = func(name string) {
		if name == "broken" {
			panic("a bug")
		}
	}
	for _, name := range []string{"broken", "second"} {
		_, err = first.Restart(input(name)) // caddy returns none for a panic
		testkit.Check(t, err)
		if count := len(caddy.Instances()); count != 1 {
			t.Errorf("%d instances run after %s", count, name)
		}
	}
	testkit.Check(t, caddy.Stop())
	expectEvents(t, "first commits false, broken ends false, second commits true, first ends true")
}
