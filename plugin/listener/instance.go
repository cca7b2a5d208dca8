package listener

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/authority/authority/plugin/corefile"
	"github.com/authority/authority/plugin/guard"
	"github.com/authority/authority/plugin/host"
	"github.com/authority/authority/plugin/socket"
	"github.com/authority/authority/plugin/verdict"
)

// instance is one start or reload of CoreDNS.
type instance struct {
	controller *caddy.Controller
	// log is nil until a stage has joined.
	log *Log
	// blocks is the Corefile, read again, as CoreDNS shows a plugin its own block alone.
	blocks    []*corefile.Block
	stages    map[int]*Stage // by the server block's index
	listeners map[string]*listener
	adapted   bool
	// addresses are those of all blocks, with a stage or without, and rivalries those of them that have been warned of.
	addresses []string
	rivalries []socket.Rivalry
	// recurses is set if some stage does.
	recurses bool
	// verdicts has those of all blocks' acl plugins.
	verdicts verdict.Memory

	quicServers map[string]*dnsserver.Server // by address
	// replaced is set once a reload has put another instance in this one's place.
	replaced atomic.Bool
	stopping sync.Once
	hooks    Hooks
	// life is nil for an instance that caddy does not know of.
	life *host.Life
}

// Hooks follow the life of one start or reload.
type Hooks struct {
	// Prepare is called when every block has its plugins. The start may still fail after it.
	Prepare func() error
	// Servers returns any that are to start and stop with those of CoreDNS.
	Servers func() []caddy.Server
	// Commit is called once it cannot, and BeforeServing before the dns:// and tls:// sockets are read.
	Commit        func() error
	BeforeServing func()
	// Stopped is called once the sockets are no longer read, and perhaps again. Transfers may go on after it,
	// and in an upgrade no End follows.
	Stopped func()
	// End is called when the instance stops, or fails to replace another. Only if it was replaced are no
	// more queries to come: at the end of the process, the lameduck period is yet to follow.
	End func(replaced bool)
}

var noHooks = Hooks{
	Prepare:       func() error { return nil },
	Servers:       func() []caddy.Server { return nil },
	Commit:        func() error { return nil },
	BeforeServing: func() {},
	Stopped:       func() {},
	End:           func(bool) {},
}

// instanceKey is what an instance is stored under with its caddy.Instance.
type instanceKey struct{}

var hookIntoCaddy = sync.OnceFunc(func() {
	dnsserver.EnableChaos[pluginName] = struct{}{}
	last := dnsserver.Directives[len(dnsserver.Directives)-1]
	caddy.RegisterParsingCallback("dns", last, afterDirectives)
})

// Join registers the stage of the server block that c is setting up.
func Join(c *caddy.Controller, stage *Stage, log *Log) error {
	hookIntoCaddy()
	in, ok := c.Get(instanceKey{}).(*instance)
	if !ok {
		starting := host.Newest()
		if starting == nil {
			return host.ErrOtherRelease
		}
		blocks, err := corefile.Parse(starting.Caddyfile().Path(), starting.Caddyfile().Body())
		if err != nil {
			return err
		}
		in = newInstance(starting)
		in.controller, in.blocks = c, blocks
		c.OnStartup(in.verify)
	}
	if c.Get(instanceKey{}) == nil || c.ServerBlockIndex >= len(in.blocks) {
		return host.ErrOtherRelease
	}
	in.stages[c.ServerBlockIndex], stage.in = stage, in
	in.log = log
	in.recurses = in.recurses || stage.Recurses
	stage.Block = in.blocks[c.ServerBlockIndex]
	stage.UDPSize, stage.NSIDRoom = stage.Block.UDPSize(guard.DefaultUDPSize), stage.Block.NSIDRoom()
	return nil
}

// SetHooks is for the stage's whole instance. No hook may be nil.
func (t *Stage) SetHooks(hooks Hooks) {
	hooks.BeforeServing = sync.OnceFunc(hooks.BeforeServing)
	t.in.hooks = hooks
}

func instanceOf(running *caddy.Instance) *instance {
	if running == nil {
		return nil
	}
	running.StorageMu.RLock()
	defer running.StorageMu.RUnlock()
	in, _ := running.Storage[instanceKey{}].(*instance)
	return in
}

func newInstance(starting *caddy.Instance) *instance {
	in := &instance{stages: map[int]*Stage{}, quicServers: map[string]*dnsserver.Server{}, hooks: noHooks}
	starting.StorageMu.Lock()
	starting.Storage[instanceKey{}] = in
	starting.StorageMu.Unlock()
	in.life = host.Follow(starting, in.end)
	return in
}

func (in *instance) end(replaced bool) {
	if replaced {
		quicHeir.Store(instanceOf(host.Newest()))
		in.replaced.Store(true)
	}
	in.hooks.End(replaced)
}

func (in *instance) verify() error {
	if in.listeners == nil || !in.adapted {
		return plugin.Error(pluginName, host.ErrOtherRelease)
	}
	return nil
}

// afterDirectives runs when every block has its plugins and no server exists yet.
func afterDirectives(ctx caddy.Context) error {
	starting := host.Newest()
	in := instanceOf(starting)
	switch {
	case in != nil:
		if err := in.prepare(); err != nil {
			return plugin.Error(pluginName, err)
		}
	case starting != nil && usedQUIC.Load(): // it may inherit connections, even if it does without the plugin
		in = newInstance(starting)
	default:
		return nil
	}
	return host.Interpose(starting, ctx, in.adapt)
}

func (in *instance) prepare() error {
	if err := in.prepareListeners(); err != nil {
		return err
	}
	in.warnOfRivals()
	return in.hooks.Prepare()
}

func (in *instance) commit() error {
	in.warnOfRivals()
	return in.hooks.Commit()
}

// prepareListeners returns the mistakes of all, each once.
func (in *instance) prepareListeners() error {
	if err := in.survey(); err != nil {
		return err
	}
	var mistakes []error
	shunted := map[*block]bool{}
	for address, l := range in.listeners {
		for _, err := range []error{l.checkDirect(), l.checkSecrets(address)} {
			if err != nil && !slices.ContainsFunc(mistakes, func(known error) bool { return known.Error() == err.Error() }) {
				mistakes = append(mistakes, err)
			}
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
				b.watchForCollector()
				in.addShunts(b)
				b.warnOfBadSecrets()
				b.warnOfClearText()
			}
		}
	}
	return errors.Join(mistakes...)
}
