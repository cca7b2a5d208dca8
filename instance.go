package authority

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/coredns/coredns/plugin/metrics/vars"

	"github.com/authority/authority/internal/keeper"
	"github.com/authority/authority/internal/throttle"
	"github.com/authority/authority/internal/version"
	"github.com/authority/authority/plugin/host"
	"github.com/authority/authority/plugin/listener"
)

// instance is the handlers of one start or reload of CoreDNS.
type instance struct {
	handlers []*handler
	// keeper is nil until every block has been read.
	keeper *keeper.Keeper
	// previous is the instance that this one is to replace, until it has.
	previous *instance
	// stopNotifying is nil until the instance is committed.
	stopNotifying func()
}

type instanceKey struct{}

// current is the instance that was committed last, unless that has ended.
var current atomic.Pointer[instance]

var logVersion = sync.OnceFunc(func() { log.Infof("Version %s", version.String()) })

var keeperLog = keeper.Log{
	Info:    func(line string) { log.Info(line) },
	Warning: func(line string) { log.Warning(line) },
	Error:   func(line string) { log.Error(line) },
}

// panicLog is for the whole process, as a packet may cause each line.
var panicLog = throttle.New(keeperLog.Error)

func reportPanic(line string) {
	vars.Panic.Inc()
	panicLog.Log(line)
}

func instanceOf(c *caddy.Controller, registered *listener.Stage) *instance {
	in, ok := c.Get(instanceKey{}).(*instance)
	if !ok {
		in = new(instance)
		c.Set(instanceKey{}, in)
		logVersion()
		registered.SetHooks(listener.Hooks{
			Prepare:       in.prepare,
			Commit:        in.commit,
			BeforeServing: func() { in.keeper.AwaitPredecessor() },
			End:           in.end,
		})
	}
	return in
}

// add puts a block's handler in the chain.
func (in *instance) add(c *caddy.Controller, h *handler) {
	h.instance, in.handlers = in, append(in.handlers, h)
	// A secondary takes UPDATE only to refuse it, which it leaves to any other plugin that would.
	isSecondary := slices.ContainsFunc(h.stanzas, func(s *stanza) bool { return s.Primaries != nil })
	if h.updated != nil || isSecondary && !h.registered.Block.SharesUpdates() {
		h.registered.Updates = h.hasZone
	}
	config := dnsserver.GetConfig(c)
	config.AddPlugin(func(next plugin.Handler) plugin.Handler { return &stage{handler: h, next: next} })
	c.OnStartup(func() error {
		h.labels.metrics, _ = config.Handler("prometheus").(*metrics.Metrics)
		return nil
	})
}

// prepare reads the zones of all blocks. It changes nothing that is served or stored.
func (in *instance) prepare() (err error) {
	config := keeper.Config{Upgraded: caddy.IsUpgrade() && !host.Reloading(), Reloaded: host.Reloading(), Log: keeperLog}
	for _, h := range in.handlers {
		config.Blocks = append(config.Blocks, h.blockConfig())
	}
	var previous *keeper.Keeper
	if config.Reloaded {
		in.previous = current.Load()
	}
	if in.previous != nil {
		previous = in.previous.keeper
	}
	if in.keeper, err = keeper.Prepare(config, previous); err != nil {
		return err
	}
	for i, block := range in.keeper.Blocks() {
		in.handlers[i].zones = block
	}
	return nil
}

func (h *handler) blockConfig() keeper.BlockConfig {
	config := keeper.BlockConfig{
		View:     h.registered.Block.View(),
		Receives: h.stanzas[0].blockZones,
		DB:       &h.db,
		Listing:  h.labels.update,
		Announce: h.announce,
	}
	config.Others, _ = zonesOf(h.registered.Block.OthersZones()) // those plugins report their own mistakes
	for _, s := range h.stanzas {
		config.Sources = append(config.Sources, &s.Source)
	}
	return config
}

// commit is for a start or reload that has succeeded.
func (in *instance) commit() error {
	before := in.previous.handlersByBlock()
	for _, h := range in.handlers {
		h.logRemarks()
		h.predecessors.Store(new(before[h.blockID()]))
	}
	if err := in.keeper.Commit(); err != nil {
		return plugin.Error(pluginName, err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	var notifiers sync.WaitGroup
	for _, h := range in.handlers {
		h.predecessors.Store(nil)
		notifiers.Go(func() { h.notifier.Run(ctx) })
	}
	in.previous, in.stopNotifying = nil, func() {
		cancel()
		notifiers.Wait()
	}
	current.Store(in)
	return nil
}

// blockID is the same for a server block before and after most reloads. A few blocks may share one.
type blockID struct{ view, firstZone string }

func (h *handler) blockID() blockID {
	return blockID{h.registered.Block.View(), h.stanzas[0].blockZones[0].Key()}
}

// handlersByBlock takes a nil instance for one without any.
func (in *instance) handlersByBlock() map[blockID][]*handler {
	if in == nil {
		return nil
	}
	handlers := map[blockID][]*handler{}
	for _, h := range in.handlers {
		handlers[h.blockID()] = append(handlers[h.blockID()], h)
	}
	return handlers
}

func (h *handler) logRemarks() {
	if h.registered.Recurses && h.registered.Block.Uses("cache") {
		log.Info("The cache plugin is bypassed in a server block with recursion, which has a cache of its own")
	}
	for _, s := range h.stanzas {
		h.registered.WarnIfWeak(s.Key)
		h.registered.WarnIfWeak(s.notifyKey)
	}
}

func (in *instance) end(replaced bool) {
	if in.keeper == nil {
		return
	}
	in.keeper.Close()
	// Only a committed instance is current or replaced, which orders this after the commit.
	if wasCurrent := current.CompareAndSwap(in, nil); wasCurrent || replaced {
		in.stopNotifying()
	}
	if replaced { // CoreDNS holds on to its first instance for good
		in.keeper.Release()
	}
}

// runningHandlers returns the handlers of the current instance.
func runningHandlers() []*handler {
	if in := current.Load(); in != nil {
		return in.handlers
	}
	return nil
}
