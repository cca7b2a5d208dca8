package authority

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/coredns/coredns/plugin/metrics/vars"

	"github.com/authority/authority/internal/keeper"
	"github.com/authority/authority/internal/page"
	"github.com/authority/authority/internal/throttle"
	"github.com/authority/authority/internal/version"
	"github.com/authority/authority/plugin/dryrun"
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
	// stopWork is nil until the instance is committed.
	stopWork func()
	operator *operatorPlaces
	// page is nil unless a stanza names one.
	page *listener.HTTPServer
	// reloadFailedAt is nil unless another instance has failed to replace this one.
	reloadFailedAt atomic.Pointer[time.Time]
}

type instanceKey struct{}

// current is the instance that was committed last, unless that has ended.
var current atomic.Pointer[instance]

var logVersion = sync.OnceFunc(func() {
	log.Infof("Version %s", version.String())
	if warning := host.ReleaseWarning(); warning != "" {
		log.Warning(warning)
	}
})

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
		in = &instance{operator: operatorPlacesOf(c)}
		c.Set(instanceKey{}, in)
		c.OnRestartFailed(func() error {
			in.reloadFailedAt.Store(new(time.Now()))
			return nil
		})
		logVersion()
		registered.SetHooks(listener.Hooks{
			Prepare:       in.prepare,
			Servers:       in.servers,
			Commit:        in.commit,
			BeforeServing: func() { in.keeper.AwaitPredecessor() },
			Stopped:       in.leaveToSuccessor,
			End:           in.end,
		})
	}
	return in
}

// add puts a block's handler in the chain.
func (in *instance) add(c *caddy.Controller, h *handler) {
	h.instance, in.handlers = in, append(in.handlers, h)
	// Unless it forwards them, a secondary takes updates only to refuse them, which it leaves to any other plugin that would.
	isSecondary := slices.ContainsFunc(h.stanzas, func(s *stanza) bool { return s.Primaries != nil })
	if h.updated != nil || isSecondary && !h.registered.Block.SharesUpdates() {
		h.registered.Updates, h.registered.Forwards = h.hasZone, h.forwardsUpdates
	}
	if s := in.operator.page; s != nil && slices.Contains(h.stanzas, s) {
		in.page = listener.NewHTTPServer(s.page, s.Place, page.New(s.page, h.viewerAt))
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
	if s := in.operator.control; s != nil {
		config.ControlSocket = s.control
	}
	for _, h := range in.handlers {
		config.Blocks = append(config.Blocks, h.blockConfig())
	}
	if dryrun.IsOn() {
		for _, h := range in.handlers {
			h.logRemarks()
		}
		config.Log = keeper.Log{Info: keeperLog.Info, Warning: keeperLog.Warning, Error: dryrun.Fail}
		log.Infof("Checked %d zone(s)", keeper.Check(config))
		return in.checkPage()
	}
	if err := cmp.Or(in.checkPage(), checkControlSocket(in.operator.control, config.Upgraded)); err != nil {
		return err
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

func (in *instance) checkPage() error {
	s := in.operator.page
	if s == nil {
		return nil
	}
	if rival := in.handlers[0].registered.RivalFor(s.page); rival != "" {
		return fmt.Errorf("%s: page: %s has that port", s.Place, rival)
	}
	return nil
}

func (in *instance) servers() []caddy.Server {
	if in.page == nil {
		return nil
	}
	return []caddy.Server{in.page}
}

func (h *handler) blockConfig() keeper.BlockConfig {
	config := keeper.BlockConfig{
		View:     h.registered.Block.View(),
		Receives: h.stanzas[0].blockZones,
		DB:       &h.db,
		Listing:  h.labels.update,
		Announce: h.announce,

		WhyUnreachable:  h.registered.WhyUnreachable,
		SecondariesHave: h.secondariesHave,
		Neighbours:      h.registered.ZonesBelow(),
	}
	config.Others, _ = zonesOf(h.registered.Block.OthersZones()) // those plugins report their own mistakes
	for _, s := range h.stanzas {
		config.Sources = append(config.Sources, &s.Source)
	}
	return config
}

// commit is for a start or reload that has succeeded.
func (in *instance) commit() error {
	if err := moveControlSocket(in.operator.control); err != nil { // what follows fails only if the process is ending
		return plugin.Error(pluginName, err)
	}
	if in.page != nil {
		log.Infof("The page is at %s/", in.page.Address())
	}
	before := in.previous.handlersByBlock()
	for _, h := range in.handlers {
		h.logRemarks()
		h.predecessors.Store(new(before[h.blockID()]))
	}
	if err := in.keeper.Commit(); err != nil {
		return plugin.Error(pluginName, err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	var work sync.WaitGroup
	for _, h := range in.handlers {
		h.predecessors.Store(nil)
		work.Go(func() { h.notifier.Run(ctx) })
	}
	work.Go(func() { in.logReadiness(ctx) })
	in.previous, in.stopWork = nil, func() {
		cancel()
		work.Wait()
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
	h.warnOfSpoilers()
	if h.registered.Recurses && h.registered.Block.Uses("cache") {
		log.Info("The cache plugin is bypassed in a server block with recursion, which has a cache of its own")
	}
	for _, s := range h.stanzas {
		h.registered.WarnIfWeak(s.Key)
		h.registered.WarnIfWeak(s.notifyKey)
		s.warnIfNeverDirect()
	}
}

// leaveToSuccessor ends the work of an upgrade's old process, and lets go of its storage. The process itself stays
// until its last transfer has ended. After a reload or a SIGTERM the instance is no longer current, and end sees to that.
func (in *instance) leaveToSuccessor() {
	if current.Load() == in {
		in.keeper.Close()
		in.stopWork()
	}
}

func (in *instance) end(replaced bool) {
	if in.keeper == nil {
		return
	}
	in.keeper.Close()
	// Only a committed instance is current or replaced, which orders this after the commit.
	wasCurrent := current.CompareAndSwap(in, nil)
	if wasCurrent { // the process ends, or its new Corefile does without the plugin
		_ = moveControlSocket(nil) // only opening one can fail
	}
	if wasCurrent || replaced {
		in.stopWork()
	} else if in.page != nil {
		in.page.Abandon()
	}
	if replaced { // CoreDNS holds on to its first instance for good
		in.keeper.Release()
	}
}
