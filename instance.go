package authority

import (
	"context"
	"slices"
	"sync"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/coredns/coredns/plugin/metrics/vars"

	"github.com/authority/authority/internal/keeper"
	"github.com/authority/authority/internal/notify"
	"github.com/authority/authority/internal/throttle"
	"github.com/authority/authority/internal/version"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/host"
	"github.com/authority/authority/plugin/listener"
)

// instance is the handlers of one start or reload of CoreDNS.
type instance struct {
	handlers []*handler
	// tasks run from the server's start to its stop.
	tasks []func(context.Context)
	stop  func()
	// past is kept only until the start, as it holds the old zones.
	past *keeper.Inherited
}

type instanceKey struct{}

// running holds the instances that have started and not stopped, the oldest first.
var running struct {
	sync.Mutex
	instances []*instance
}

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
		var keepers []*keeper.Keeper
		for _, h := range runningHandlers() {
			keepers = append(keepers, h.keeper)
		}
		in = &instance{past: keeper.Inherit(keepers)}
		c.Set(instanceKey{}, in)
		logVersion()
		registered.OnEnd(in.end)
	}
	return in
}

// add loads a block's zones, puts its handler in the chain and ties both to the server's life.
func (in *instance) add(c *caddy.Controller, h *handler, stanzas []*stanza) (err error) {
	labels, changed := new(zoneLabels), notify.New(keeperLog.Warning)
	keeping := keeper.Config{View: h.registered.Block.View(), Reloaded: host.Reloading(), Catalog: &h.db, Upgraded: caddy.IsUpgrade(), Listing: labels.update, Log: keeperLog}
	keeping.Announce = func(e *zonedb.Entry) {
		if h.registered.Block.Uses("transfer") && e.IsWhole() {
			changed.Add(notify.Notice{Origin: e.Origin, Class: e.Class, Key: stanzas[e.Policy.Number].notifyKey})
		}
	}
	keeping.Receives, keeping.Views = stanzas[0].blockZones, h.registered.Views()
	// A secondary takes UPDATE only to refuse it, which it leaves to any other plugin that would.
	if h.updated != nil || !h.registered.Block.SharesUpdates() && slices.ContainsFunc(stanzas, func(s *stanza) bool { return s.Primaries != nil }) {
		h.registered.Updates = h.hasZone
	}
	keeping.Others, _ = zonesOf(h.registered.Block.OthersZones()) // those plugins report their own mistakes
	for _, s := range stanzas {
		keeping.Sources = append(keeping.Sources, &s.Source)
	}
	if h.keeper, err = keeper.Open(keeping, in.past); err != nil {
		return err
	}
	h.instance, in.handlers, in.tasks = in, append(in.handlers, h), append(in.tasks, h.keeper.Run)
	in.tasks = append(in.tasks, func(ctx context.Context) { changed.Run(ctx, h.notifyTargets) })

	config := dnsserver.GetConfig(c)
	config.AddPlugin(func(next plugin.Handler) plugin.Handler { return &stage{handler: h, next: next} })
	c.OnStartup(func() error {
		if h.registered.Recurses && h.registered.Block.Uses("cache") {
			log.Info("The cache plugin is bypassed in a server block with recursion, which has a cache of its own")
		}
		for _, s := range stanzas {
			h.registered.WarnIfWeak(s.Key)
			h.registered.WarnIfWeak(s.notifyKey)
		}
		if requests, ok := config.Handler("prometheus").(*metrics.Metrics); ok {
			labels.metrics = requests
			labels.update(h.db.Load())
		}
		if h == in.handlers[len(in.handlers)-1] {
			in.start()
		}
		return nil
	})
	return nil
}

func (in *instance) start() {
	in.past = nil
	ctx, cancel := context.WithCancel(context.Background())
	var tasks sync.WaitGroup
	for _, task := range in.tasks {
		tasks.Go(func() { task(ctx) })
	}
	in.stop = func() {
		cancel()
		tasks.Wait()
	}
	running.Lock()
	defer running.Unlock()
	running.instances = append(running.instances, in)
}

func (in *instance) end(replaced bool) {
	running.Lock()
	running.instances = slices.DeleteFunc(running.instances, func(other *instance) bool { return other == in })
	running.Unlock()
	if in.stop != nil {
		in.stop()
	}
	for _, h := range in.handlers {
		if h.keeper.Close(); replaced { // CoreDNS holds on to its first instance for good
			h.keeper.Release()
		}
	}
}

// runningHandlers returns the handlers of the newest running instance.
func runningHandlers() []*handler {
	running.Lock()
	defer running.Unlock()
	if len(running.instances) == 0 {
		return nil
	}
	return running.instances[len(running.instances)-1].handlers
}
