// Package listener holds all that the authority plugin must know of CoreDNS's
// insides. It lets opcodes 1 to 3 and the classes other than IN reach the
// plugin, and keeps them from the plugins that would answer them wrongly.
//
// It serves the authority plugin alone and is no stable interface.
package listener

import (
	"errors"
	"iter"
	"net/netip"
	"slices"
	"sync"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"

	"github.com/authority/authority/internal/dnsname"
)

const pluginName = "authority"

// Tenant is what the authority stage of one server block asks of its listeners.
type Tenant struct {
	// Opcodes are those of 1 to 3 that some zone answers.
	Opcodes []int
	// Origins yields the zones that answer an opcode for a client.
	Origins func(opcode int, client netip.Addr) iter.Seq[dnsname.Name]
	// Recurses is set if the tenant gives some clients answers that no cache may hand to others.
	Recurses bool
	// NewResponder, if set, makes what answers a socket of the named server without the chain.
	NewResponder func(server string) Responder

	block *block
}

// instance is one start or reload of CoreDNS.
type instance struct {
	controller *caddy.Controller
	tenants    map[int]*Tenant // by the server block's index
	listeners  map[string]*listener
	adapted    bool
}

// block is a server block, with or without a tenant.
type block struct {
	configs    []*dnsserver.Config
	directives map[string][]string // the words of each, its name first
	places     map[string]string   // the file and line of each
	tenant     *Tenant
	listeners  []*listener
	gate       *gate // of one of its chains, which are all alike
}

// listener is an address with the blocks that share it.
type listener struct {
	blocks []*block
	routes map[string][]route // by the zone's dnsname Key, in the Corefile's order
	// classesOpen is set if CoreDNS would let all classes in even without us.
	classesOpen bool
	// guarded is set if some plugin may turn clients away.
	guarded bool
}

type route struct {
	block  *block
	config *dnsserver.Config
}

type instanceKey struct{}

var hookIntoCaddy = sync.OnceFunc(func() {
	dnsserver.EnableChaos[pluginName] = struct{}{}
	last := dnsserver.Directives[len(dnsserver.Directives)-1]
	caddy.RegisterParsingCallback("dns", last, afterDirectives)
})

// Join registers the tenant of the server block that c is setting up.
func Join(c *caddy.Controller, tenant *Tenant) {
	hookIntoCaddy()
	in, ok := c.Get(instanceKey{}).(*instance)
	if !ok {
		in = &instance{controller: c, tenants: map[int]*Tenant{}}
		c.Set(instanceKey{}, in)
		c.OnStartup(in.verify)
	}
	in.tenants[c.ServerBlockIndex] = tenant
}

func (in *instance) verify() error {
	if in.listeners == nil || in.needsAdaptor() && !in.adapted {
		return plugin.Error(pluginName, errors.New("could not take hold of the listeners; "+
			"this CoreDNS starts its servers in another way than v1.15.0, so build with that release"))
	}
	return nil
}

// afterDirectives runs when every block has its plugins and no server exists yet.
func afterDirectives(ctx caddy.Context) error {
	running := caddy.Instances()
	if len(running) == 0 {
		return nil
	}
	starting := running[len(running)-1]
	starting.StorageMu.RLock()
	in, ok := starting.Storage[instanceKey{}].(*instance)
	starting.StorageMu.RUnlock()
	if !ok {
		return nil
	}
	if err := in.prepare(starting.Caddyfile()); err != nil {
		return plugin.Error(pluginName, err)
	}
	if !in.needsAdaptor() {
		return nil
	}
	return interpose(starting, ctx, in.adapt)
}

func (in *instance) prepare(corefile caddy.Input) error {
	if err := in.survey(corefile); err != nil {
		return err
	}
	shunted := map[*block]bool{}
	for _, l := range in.listeners {
		if err := l.checkDirect(); err != nil {
			return err
		}
		opcodes := l.opcodes()
		for _, b := range l.blocks {
			for _, opcode := range opcodes {
				b.configs[0].AllowOpcode(opcode)
			}
			if !shunted[b] {
				shunted[b] = true
				in.addShunts(b)
			}
		}
	}
	return nil
}

func (in *instance) needsAdaptor() bool {
	for _, l := range in.listeners {
		if l.needsAdaptor() {
			return true
		}
	}
	return false
}

func (l *listener) needsAdaptor() bool { return len(l.opcodes()) > 0 || l.hasDirect() }

func (l *listener) hasDirect() bool { return slices.ContainsFunc(l.blocks, (*block).isDirect) }

func (l *listener) opcodes() (opcodes []int) {
	for _, b := range l.blocks {
		if b.tenant != nil {
			opcodes = append(opcodes, b.tenant.Opcodes...)
		}
	}
	slices.Sort(opcodes)
	return slices.Compact(opcodes)
}

// route returns the blocks with the longest zone that holds name.
func (l *listener) route(name dnsname.Name) []route {
	var buf [dnsname.MaxLen]byte
	for key := dnsname.Name(dnsname.AppendLower(buf[:0], name)); len(key) > 0; key = key.Parent() {
		if routes, ok := l.routes[string(key)]; ok {
			return routes
		}
	}
	return nil
}

// Uses reports whether the tenant's server block names a directive. It knows once the server starts.
func (t *Tenant) Uses(directive string) bool { return t.block != nil && t.block.uses(directive) }

func (b *block) uses(directive string) bool { return b.directives[directive] != nil }
