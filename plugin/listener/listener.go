// Package listener holds all that the authority plugin must know of CoreDNS's
// insides. It lets opcodes 1 to 3 and the classes other than IN reach the
// plugin, and keeps them from the plugins that would answer them wrongly.
//
// It serves the authority plugin alone and is no stable interface.
package listener

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"net/netip"
	"slices"

	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
)

const pluginName = "authority"

// Stage is the plugin in one server block, as its listeners see it.
type Stage struct {
	Guard
	// Opcodes are those of 1 to 3 that some zone answers.
	Opcodes []int
	// Origins yields the zones that answer an opcode for a client.
	Origins func(opcode int, client netip.Addr) iter.Seq[dnsname.Name]
	// Recurses is set if the stage gives some clients answers that no cache may hand to others.
	Recurses bool
	// NewResponder, if set, makes what answers a socket of the named server without the chain.
	NewResponder func(server string) Responder
	// Transfers reports whether a question names one of the stage's zones, and Transfer answers it for a client that may have it.
	Transfers func(dns.Question) bool
	Transfer  func(context.Context, dns.ResponseWriter, *dns.Msg, Outlet) (int, error)
	// Updates, if set, lets UPDATE into the block, and reports whether a question names one of the stage's zones.
	Updates func(dns.Question) bool

	// View is the name of the block's view, which Join fills in.
	View string

	in    *instance
	index int
	block *block
}

// block is a server block, with or without an authority stage.
type block struct {
	configs       []*dnsserver.Config
	directives    map[string][]string // the words of each, its name first
	tokens        map[string][]caddyfile.Token
	corefile      string
	stage         *Stage
	transferRules []*TransferRule
	listeners     []*listener
	gate          *gate // of one of its chains, which are all alike

	onQUIC, rewrites, alwaysFolds bool
	// diverts is set if a plugin before the stage may answer, refuse or rename a query.
	diverts bool
	// answersBeyond is set if a plugin after the stage may answer.
	answersBeyond bool
}

// listener is an address with the blocks that share it.
type listener struct {
	blocks []*block
	// first is the address's first zone in the Corefile.
	first *dnsserver.Config
	// isOurs is set for dns:// and tls://, where we read the packets in CoreDNS's place.
	isOurs bool
	routes map[string][]route // by the zone's dnsname Key, in the Corefile's order
	// zoneLengths spares the map most of the suffixes that are no block's zone.
	zoneLengths [dnsname.MaxLen + 1]bool
	// classesOpen is set if CoreDNS would let all classes in even without us.
	classesOpen bool
	// guarded is set if some plugin may turn clients away.
	guarded bool
}

type route struct {
	block  *block
	config *dnsserver.Config
}

func (l *listener) hasDirect() bool { return slices.ContainsFunc(l.blocks, (*block).isDirect) }

func (l *listener) uses(directive string) bool {
	return slices.ContainsFunc(l.blocks, func(b *block) bool { return b.uses(directive) })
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

// Uses reports whether the stage's server block names a directive.
func (t *Stage) Uses(directive string) bool {
	return t.in != nil && t.in.blocks[t.index].Tokens[directive] != nil
}

// Views returns those of the server blocks that have the plugin, with "" for none.
func (t *Stage) Views() []string {
	if t.in.views == nil {
		for _, text := range t.in.blocks {
			if view := viewOf(text); text.Tokens[pluginName] != nil && !slices.Contains(t.in.views, view) {
				t.in.views = append(t.in.views, view)
			}
		}
	}
	return t.in.views
}

// viewOf reads the Corefile, as the view plugin is set up after us.
func viewOf(text caddyfile.ServerBlock) string {
	if words := text.Tokens["view"]; len(words) > 1 {
		return words[1].Text
	}
	return ""
}

// SharesUpdates reports whether another plugin of the block may take UPDATE.
func (t *Stage) SharesUpdates() bool {
	for name := range t.in.blocks[t.index].Tokens {
		if _, known := roles[name]; !known || name == "dynupdate" {
			return true
		}
	}
	return false
}

// OthersZones returns the zones of the block's file or secondary plugin.
func (t *Stage) OthersZones() (zones []string) {
	text := t.in.blocks[t.index]
	for _, name := range []string{"file", "secondary"} {
		for d := caddyfile.NewDispenserTokens("", text.Tokens[name]); d.Next(); {
			args := d.RemainingArgs()
			if name == "file" && len(args) > 0 {
				args = args[1:]
			}
			for zones = append(zones, plugin.OriginsFromArgsOrServerBlock(args, text.Keys)...); d.NextBlock(); {
				d.RemainingArgs()
			}
		}
	}
	return zones
}

func (b *block) uses(directive string) bool { return b.directives[directive] != nil }

func (b *block) takesUpdates() bool { return b.stage != nil && b.stage.Updates != nil }

// hasUnknownPlugin reports whether the block has a plugin from outside CoreDNS.
func (b *block) hasUnknownPlugin() bool {
	for name := range b.directives {
		if _, known := roles[name]; !known {
			return true
		}
	}
	return false
}

// placeOf returns the file and line of a directive's word. Word 0 is its name.
func (b *block) placeOf(directive string, word int) string {
	token := b.tokens[directive][word]
	return fmt.Sprintf("%s:%d", cmp.Or(token.File, b.corefile), token.Line)
}
