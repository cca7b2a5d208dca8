package authority

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/coredns/coredns/plugin/transfer"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/version"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/plugin/listener"
)

// handler serves the stanzas of one server block.
type handler struct {
	stanzas    []*stanza
	catalog    atomic.Pointer[catalog]
	registered listener.Stage
	family     *family

	recursion recursion

	holdings
	// secondaries is by the origin's key, and fixed once the handler has loaded.
	secondaries map[string]secondary
	notifier    *notifier
	// tasks run from the server's start to its stop.
	tasks []func(context.Context)
}

// family is the handlers of one start or reload of CoreDNS.
type family struct {
	handlers []*handler
	stop     func()
	// past is kept only until the start, as it holds the old zones.
	past *inherited
}

type familyKey struct{}

var logVersion = sync.OnceFunc(func() { log.Infof("Version %s", version.String()) })

func familyOf(c *caddy.Controller, registered *listener.Stage) *family {
	f, ok := c.Get(familyKey{}).(*family)
	if !ok {
		f = &family{past: inheritance()}
		c.Set(familyKey{}, f)
		logVersion()
		registered.OnEnd(f.end)
	}
	return f
}

// running holds the families that have started and not stopped, the oldest first.
var running struct {
	sync.Mutex
	families []*family
}

func newHandler(stanzas []*stanza) *handler {
	h := &handler{stanzas: stanzas, notifier: newNotifier(), secondaries: map[string]secondary{}}
	h.held, h.derivation = map[sourceID][]*entry{}, newDerivation(stanzas)
	h.recursion = h.newRecursion()
	h.registered.Origins, h.registered.Recurses = h.origins, h.recursion.clients != nil
	if slices.ContainsFunc(stanzas, func(s *stanza) bool { return s.direct }) {
		h.registered.NewResponder = h.newResponder
	}
	for _, opcode := range []int{dns.OpcodeIQuery, wire.OpcodeCompleteAll, wire.OpcodeCompleteBest} {
		if slices.ContainsFunc(stanzas, func(s *stanza) bool { return s.clientsOf(opcode) != nil }) {
			h.registered.Opcodes = append(h.registered.Opcodes, opcode)
		}
	}
	return h
}

// load gives the handler its first catalog.
func (h *handler) load(past *inherited) error {
	all := map[sourceID][]*entry{}
	for number, s := range h.stanzas {
		updates, err := h.loadFiles(number, past)
		if err != nil {
			return err
		}
		maps.Copy(all, updates)
		if s.primaries == nil {
			continue
		}
		for _, origin := range s.origins {
			id, e, err := h.openSecondary(number, origin, past)
			if err != nil {
				return err
			}
			all[id] = []*entry{e}
		}
	}
	return h.publish(all)
}

// attach puts the handler in its block's chain and ties it to the server's life.
func (h *handler) attach(c *caddy.Controller, f *family) {
	h.family, f.handlers = f, append(f.handlers, h)

	config := dnsserver.GetConfig(c)
	config.AddPlugin(func(next plugin.Handler) plugin.Handler { return &stage{handler: h, next: next} })
	c.OnStartup(func() error {
		if h.registered.Recurses && h.registered.Uses("cache") {
			log.Info("The cache plugin is bypassed in a server block with recursion, which has a cache of its own")
		}
		if primary, ok := config.Handler("transfer").(*transfer.Transfer); ok {
			h.tasks = append(h.tasks, func(ctx context.Context) { h.notifier.run(ctx, primary) })
		}
		if requests, ok := config.Handler("prometheus").(*metrics.Metrics); ok {
			h.labels.metrics = requests
			h.labels.update(h.catalog.Load())
		}
		if h == f.handlers[len(f.handlers)-1] {
			f.start()
		}
		return nil
	})
}

func (f *family) start() {
	f.past = nil
	ctx, cancel := context.WithCancel(context.Background())
	var tasks sync.WaitGroup
	for _, h := range f.handlers {
		for _, task := range h.tasks {
			tasks.Go(func() { task(ctx) })
		}
	}
	f.stop = func() {
		cancel()
		tasks.Wait()
	}
	running.Lock()
	defer running.Unlock()
	running.families = append(running.families, f)
}

func (f *family) end(replaced bool) {
	running.Lock()
	running.families = slices.DeleteFunc(running.families, func(other *family) bool { return other == f })
	running.Unlock()
	if f.stop != nil {
		f.stop()
	}
	if replaced { // CoreDNS holds on to its first instance for good
		for _, h := range f.handlers {
			h.release()
		}
	}
}

// runningHandlers returns the handlers of the newest running family.
func runningHandlers() []*handler {
	running.Lock()
	defer running.Unlock()
	if len(running.families) == 0 {
		return nil
	}
	return running.families[len(running.families)-1].handlers
}

// Ready waits for each zone's first data. The ready plugin keeps one handler of
// a name, so whichever it keeps speaks for all the blocks that use it.
func (h *handler) Ready() bool {
	return !slices.ContainsFunc(h.family.handlers, func(other *handler) bool { return other.registered.Uses("ready") && !other.hasAllData() })
}
