// Package listener takes over the CoreDNS listeners that have the authority plugin. It lets opcodes 1 to 3 and the
// classes other than IN reach the plugin, and keeps them from the plugins that would answer them wrongly.
//
// Like the packages beside it, it serves the authority plugin alone and is no stable interface.
package listener

import (
	"context"
	"iter"
	"net/netip"
	"slices"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/plugin/corefile"
	"github.com/authority/authority/plugin/direct"
	"github.com/authority/authority/plugin/guard"
	"github.com/authority/authority/plugin/verdict"
)

const pluginName = corefile.Authority

// Stage is the plugin in one server block, as its listeners see it.
type Stage struct {
	guard.Guard
	// Opcodes are those of 1 to 3 that some zone answers.
	Opcodes []int
	// Origins yields the zones that answer an opcode for a client.
	Origins func(opcode int, client netip.Addr) iter.Seq[dnsname.Name]
	// Recurses is set if the stage gives some clients answers that no cache may hand to others.
	Recurses bool
	// NewResponder, if set, makes what answers a socket of the named server without the chain.
	NewResponder func(server string) direct.Responder
	// Transfers reports whether a question names one of the stage's zones, and Transfer answers or refuses it.
	Transfers func(dns.Question) bool
	Transfer  func(context.Context, dns.ResponseWriter, *dns.Msg, TransferPath) (int, error)
	// GrantsTransfers is set if the stage has rules of its own for them, and so needs no transfer plugin.
	GrantsTransfers bool
	// Updates, if set, lets UPDATE into the block, and reports whether a question names one of the stage's zones.
	Updates func(dns.Question) bool
	// Forwards is set with Updates, and reports whether those of a zone are passed on to its primary.
	Forwards func(dns.Question) bool
	// Notify takes a NOTIFY for a zone, or says why not. The key is the one that verified, if any.
	Notify func(ctx context.Context, zone wire.Question, sender netip.Addr, keyName string) error

	// Block is the text of the server block, which Join fills in.
	Block *corefile.Block

	in    *instance
	block *block
}

// block is a server block, with or without an authority stage.
type block struct {
	*corefile.Block
	configs       []*dnsserver.Config
	stage         *Stage
	log           *Log
	transferRules corefile.TransferRules
	listeners     []*listener
	gate          *gate // of one of its chains, which are all alike
	// collector is the metadata plugin, if the block has it.
	collector dnsserver.MetadataCollector

	onQUIC, rewrites, alwaysFolds bool
	// acl is that plugin, if it comes before the stage.
	acl *verdict.ACL
	// diverts is set if another plugin before the stage may answer, refuse or rename a query.
	diverts bool
	// obstacle names one of those that direct cannot tell the queries of, or is "".
	obstacle string
	// answersBeyond is set if a plugin after the stage may answer.
	answersBeyond bool
	// takesPacked is set if the block has a stage, and no plugin would look at that stage's replies.
	takesPacked bool
}

// listener is an address with the blocks that share it.
type listener struct {
	blocks []*block
	// first is the address's first zone in the Corefile.
	first *dnsserver.Config
	// isOurs is set for dns:// and tls://, where we read the packets in CoreDNS's place.
	isOurs bool
	// server is then one of those that do, once they have been made.
	server *server
	routes map[string][]route // by the zone's dnsname Key, in the Corefile's order
	// zonesWithoutStage has, each once, the zones of the blocks that lack one.
	zonesWithoutStage []dnsname.Name
	// zoneLengths spares the map most of the suffixes that are no block's zone.
	zoneLengths [dnsname.MaxLen + 1]bool
	// classesOpen is set if CoreDNS would let all classes in even without us.
	classesOpen bool
	// guarded is set if some plugin may turn clients away.
	guarded bool
	// hasListenerWidePlugin is set if a plugin of one block may see the packets of all.
	hasListenerWidePlugin bool
	// hasViewByKey is set if some block's view goes by the key that has signed a request.
	hasViewByKey bool
	// keyHolders then has the blocks with a secret for each key's name, so that a made-up name costs no walk through all.
	keyHolders map[string][]*block
}

type route struct {
	block  *block
	config *dnsserver.Config
}

func (r route) hasStage() bool { return r.block.stage != nil }

func (r route) lacksStage() bool { return r.block.stage == nil }

// mayHide reports whether an authority stage gets the name, and some plugin may keep clients from it.
func (l *listener) mayHide(name dnsname.Name) bool {
	return l.guarded && slices.ContainsFunc(l.route(name), route.hasStage)
}

func (l *listener) hasStage() bool {
	return slices.ContainsFunc(l.blocks, func(b *block) bool { return b.stage != nil })
}

func (l *listener) hasDirect() bool {
	return isPlainDNS(l.first) && slices.ContainsFunc(l.blocks, (*block).isDirect)
}

func (l *listener) uses(directive string) bool {
	return slices.ContainsFunc(l.blocks, func(b *block) bool { return b.Uses(directive) })
}

func (l *listener) opcodes() (opcodes []int) {
	for _, b := range l.blocks {
		if b.stage != nil {
			opcodes = append(opcodes, b.stage.Opcodes...)
		}
	}
	slices.Sort(opcodes)
	return slices.Compact(opcodes)
}

// route returns the blocks with the longest zone that holds name.
func (l *listener) route(name dnsname.Name) []route {
	var buf [dnsname.MaxLen]byte
	for ; len(name) > 0; name = name.Parent() {
		if !l.zoneLengths[len(name)] {
			continue
		}
		if routes, ok := l.routes[string(dnsname.AppendLower(buf[:0], name))]; ok {
			return routes
		}
	}
	return nil
}

func (b *block) takesTransfers() bool {
	return b.stage != nil && (b.stage.GrantsTransfers || b.transferRules != nil)
}

func (b *block) takesUpdates() bool { return b.stage != nil && b.stage.Updates != nil }

// guard is nil for a block without a stage.
func (b *block) guard() *guard.Guard {
	if b.stage == nil {
		return nil
	}
	return &b.stage.Guard
}

// limitCounters returns nil unless some block has a rate limit.
func (l *listener) limitCounters(address string) *guard.Counters {
	for _, b := range l.blocks {
		if b.stage != nil && b.stage.Limiter != nil {
			return guard.CountersOf(address)
		}
	}
	return nil
}
