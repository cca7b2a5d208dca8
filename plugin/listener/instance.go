package listener

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"
)

// instance is one start or reload of CoreDNS.
type instance struct {
	host       *caddy.Instance
	controller *caddy.Controller
	// blocks is the Corefile, read again, as CoreDNS shows a plugin its own block alone.
	blocks    []caddyfile.ServerBlock
	stages    map[int]*Stage // by the server block's index
	views     []string
	listeners map[string]*listener
	adapted   bool
	// recurses is set if some stage does.
	recurses bool

	quicServers map[string]*dnsserver.Server // by address
	// replaced is set once a reload has put another instance in this one's place.
	replaced atomic.Bool
	atEnd    []func(replaced bool)
}

// The keys of what is stored with a caddy.Instance.
type (
	instanceKey  struct{}
	successorKey struct{}
)

var errOtherRelease = errors.New("could not take hold of the listeners; " +
	"this CoreDNS starts its servers in another way than v1.15.0, so build with that release")

var hookIntoCaddy = sync.OnceFunc(func() {
	dnsserver.EnableChaos[pluginName] = struct{}{}
	last := dnsserver.Directives[len(dnsserver.Directives)-1]
	caddy.RegisterParsingCallback("dns", last, afterDirectives)
})

// Join registers the stage of the server block that c is setting up.
func Join(c *caddy.Controller, stage *Stage) error {
	hookIntoCaddy()
	in, ok := c.Get(instanceKey{}).(*instance)
	if !ok {
		host := newestHost()
		if host == nil {
			return errOtherRelease
		}
		blocks, err := caddyfile.Parse(host.Caddyfile().Path(), bytes.NewReader(host.Caddyfile().Body()), nil)
		if err != nil {
			return err
		}
		in = newInstance(host)
		in.controller, in.blocks = c, blocks
		c.OnStartup(in.verify)
	}
	if c.Get(instanceKey{}) == nil || c.ServerBlockIndex >= len(in.blocks) {
		return errOtherRelease
	}
	in.stages[c.ServerBlockIndex], stage.in, stage.index = stage, in, c.ServerBlockIndex
	in.recurses = in.recurses || stage.Recurses
	stage.View = viewOf(in.blocks[c.ServerBlockIndex])
	stage.read(in.blocks[c.ServerBlockIndex])
	return nil
}

// Reloading reports whether the instance that is being set up is to replace one that serves.
func Reloading() bool { return len(caddy.Instances()) > 1 }

// OnEnd has end called when the stage's instance stops, or fails to replace
// another. Only if it was replaced are no more queries to come: at the end of
// the process, the lameduck period is yet to follow.
func (t *Stage) OnEnd(end func(replaced bool)) { t.in.atEnd = append(t.in.atEnd, end) }

func newestHost() *caddy.Instance {
	if hosts := caddy.Instances(); len(hosts) > 0 {
		return hosts[len(hosts)-1]
	}
	return nil
}

func instanceOf(host *caddy.Instance) *instance {
	if host == nil {
		return nil
	}
	host.StorageMu.RLock()
	defer host.StorageMu.RUnlock()
	in, _ := host.Storage[instanceKey{}].(*instance)
	return in
}

// swapSuccessor notes the instance that is to replace host, and reports whether there ever was one before.
func swapSuccessor(host *caddy.Instance, in *instance) (old *instance, stored bool) {
	host.StorageMu.Lock()
	defer host.StorageMu.Unlock()
	old, stored = host.Storage[successorKey{}].(*instance)
	host.Storage[successorKey{}] = in
	return old, stored
}

func newInstance(host *caddy.Instance) *instance {
	in := &instance{host: host, stages: map[int]*Stage{}, quicServers: map[string]*dnsserver.Server{}}
	host.StorageMu.Lock()
	host.Storage[instanceKey{}] = in
	host.StorageMu.Unlock()
	host.OnShutdown = append(host.OnShutdown, in.shutDown)
	for _, other := range caddy.Instances() {
		if other != host {
			in.endIfRestartFails(other)
		}
	}
	return in
}

// endIfRestartFails cleans up after a reload that fails late. caddy has then run
// our start-up callbacks, but tells only the old instance, which may not use the plugin.
func (in *instance) endIfRestartFails(old *caddy.Instance) {
	if _, watched := swapSuccessor(old, in); watched {
		return
	}
	old.OnRestartFailed = append(old.OnRestartFailed, func() error {
		if failed, _ := swapSuccessor(old, nil); failed != nil && !failed.runs() {
			failed.end(false)
		}
		return nil
	})
}

func (in *instance) runs() bool { return slices.Contains(caddy.Instances(), in.host) }

// shutDown comes after the servers have stopped in a reload, and before they do at the end of the process.
func (in *instance) shutDown() error {
	replaced := !in.runs()
	if replaced {
		quicHeir.Store(instanceOf(newestHost()))
		in.replaced.Store(true)
	}
	in.end(replaced)
	return nil
}

func (in *instance) end(replaced bool) {
	for _, end := range in.atEnd {
		end(replaced)
	}
}

func (in *instance) verify() error {
	if in.listeners == nil || !in.adapted {
		return plugin.Error(pluginName, errOtherRelease)
	}
	return nil
}

// afterDirectives runs when every block has its plugins and no server exists yet.
func afterDirectives(ctx caddy.Context) error {
	host := newestHost()
	in := instanceOf(host)
	switch {
	case in != nil:
		if err := in.prepare(); err != nil {
			return plugin.Error(pluginName, err)
		}
	case host != nil && usedQUIC.Load(): // it may inherit connections, even if it does without the plugin
		in = newInstance(host)
	default:
		return nil
	}
	return interpose(host, ctx, in.adapt)
}

func (in *instance) prepare() error {
	if err := in.survey(); err != nil {
		return err
	}
	shunted := map[*block]bool{}
	for address, l := range in.listeners {
		if err := cmp.Or(l.checkDirect(), l.checkSecrets(address)); err != nil {
			return err
		}
		opcodes := l.opcodes()
		for _, b := range l.blocks {
			for _, opcode := range opcodes {
				b.configs[0].AllowOpcode(opcode)
			}
			if b.takesUpdates() {
				b.configs[0].AllowOpcode(dns.OpcodeUpdate)
			}
			if !shunted[b] {
				shunted[b] = true
				in.addShunts(b)
				b.warnOfBadSecrets()
			}
		}
	}
	return nil
}
