// Package corefile tells what the other plugins of a server block will do, from the text of the Corefile.
// CoreDNS shows a plugin only its own lines, and most plugins keep their settings to themselves.
// Each plugin reports the mistakes in its own lines, so this package passes over them.
package corefile

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/wire"
)

// Block is a server block, with or without the authority plugin.
type Block struct {
	// Name is the first word of its first line, for messages.
	Name string
	// Keys are what CoreDNS makes of that line and shows its plugins: one for each zone, as in dns://example.org.:53.
	// A network may stand for several.
	Keys []string

	path   string
	tokens map[string][]caddyfile.Token
	// requiresSignedQueries is worked out once, as each zone of the block asks, and there may be many secrets.
	requiresSignedQueries bool
}

// Parse returns the server blocks of a Corefile, in their order.
func Parse(path string, text []byte) ([]*Block, error) {
	parsed, err := caddyfile.Parse(path, bytes.NewReader(text), nil)
	if err != nil {
		return nil, err
	}
	blocks := make([]*Block, len(parsed))
	for i, block := range parsed {
		blocks[i] = &Block{path: path, tokens: block.Tokens}
		blocks[i].requiresSignedQueries = requiresSignedQueries(blocks[i].Words("tsig"))
		if len(block.Keys) > 0 {
			blocks[i].Name = block.Keys[0]
		}
	}
	// The context of a test controller belongs to no instance, so the configs that this call leaves in it do no harm.
	if parsed, err = caddy.NewTestController("dns", "").Context().InspectServerBlocks(path, parsed); err != nil {
		return nil, err
	}
	for i, block := range parsed {
		blocks[i].Keys = block.Keys
	}
	return blocks, nil
}

// Uses reports whether the block names a plugin.
func (b *Block) Uses(directive string) bool { return b.tokens[directive] != nil }

// Directives returns the names of the block's plugins, sorted.
func (b *Block) Directives() []string { return slices.Sorted(maps.Keys(b.tokens)) }

// Words returns all that the block says to a plugin, starting with its name.
func (b *Block) Words(directive string) (words []string) {
	for _, token := range b.tokens[directive] {
		words = append(words, token.Text)
	}
	return words
}

// PlaceOf returns the file and line of a directive.
func (b *Block) PlaceOf(directive string) string { return Place(b.path, b.tokens[directive][0]) }

// Place returns the file and line of a token of the Corefile at path, which may have imported it.
func Place(path string, token caddyfile.Token) string {
	return fmt.Sprintf("%s:%d", cmp.Or(token.File, path), token.Line)
}

// PlaceOfSecret returns the line that gives a key its secret, or else that of the tsig plugin, which has it from a file.
func (b *Block) PlaceOfSecret(keyName string) string {
	tokens := b.tokens["tsig"]
	for i := 1; i < len(tokens); i++ {
		if tokens[i-1].Text == "secret" && strings.EqualFold(dns.Fqdn(tokens[i].Text), keyName) {
			return Place(b.path, tokens[i])
		}
	}
	return b.PlaceOf("tsig")
}

// UDPSize returns the size that the bufsize plugin sets, or else fallback.
func (b *Block) UDPSize(fallback uint16) uint16 {
	if words := b.Words("bufsize"); len(words) > 1 {
		if size, err := strconv.ParseUint(words[1], 10, 16); err == nil {
			return uint16(size)
		}
	}
	return fallback
}

// NSIDRoom returns the bytes that the nsid plugin adds to a reply if it is asked.
func (b *Block) NSIDRoom() int {
	words := b.Words("nsid")
	switch {
	case words == nil:
		return 0
	case len(words) > 1:
		return wire.OptionHeadLen + len(strings.Join(words[1:], " "))
	}
	host, err := os.Hostname()
	if err != nil {
		host = "localhost"
	}
	return wire.OptionHeadLen + len(host)
}

// NeedsLowerCase reports whether the rewrite plugin needs all replies in lower case, and not only those that it has rewritten.
// A cache keeps one spelling for rewritten queries and others, and a cname rule matches in any reply.
func (b *Block) NeedsLowerCase() bool {
	return b.Uses("rewrite") && b.Uses("cache") || b.rewrites("cname")
}

// rewrites reports whether the rewrite plugin may have a rule for a field.
func (b *Block) rewrites(field string) bool {
	return slices.ContainsFunc(b.Words("rewrite"), func(word string) bool { return strings.EqualFold(word, field) })
}

// BalancesByWeightOrNetwork reports whether the loadbalance plugin does more than its round robin.
func (b *Block) BalancesByWeightOrNetwork() bool {
	words := b.Words("loadbalance")
	return slices.Contains(words, "weighted") || slices.Contains(words, "prefer")
}

// OthersZones returns the zones of the block's file and secondary plugins.
func (b *Block) OthersZones() []string {
	return slices.Concat(b.zonesOf("file", 1), b.zonesOf("secondary", 0))
}

// SharedZones returns the domains in which a plugin before ours may answer for names that our zones lack.
func (b *Block) SharedZones() []string {
	mayTakeAny := func(name string) bool {
		return !IsKnown(name) && !ComesAfterUs(name) || name == "route53" || name == "azure" || name == "clouddns"
	}
	if slices.ContainsFunc(b.Directives(), mayTakeAny) || b.rewrites("name") {
		return []string{"."}
	}
	return slices.Concat(b.zonesOf("hosts", 1), b.zonesOf("template", 2), b.zonesOf("dynupdate", 0),
		b.zonesOf("kubernetes", 0), b.zonesOf("k8s_external", 0))
}

// zonesOf returns the zones that a plugin's first lines name after some other words, or else those of the block.
func (b *Block) zonesOf(directive string, wordsBefore int) (zones []string) {
	for d := caddyfile.NewDispenserTokens("", b.tokens[directive]); d.Next(); {
		args := d.RemainingArgs()
		zones = append(zones, plugin.OriginsFromArgsOrServerBlock(args[min(wordsBefore, len(args)):], b.Keys)...)
		for d.NextBlock() {
			d.RemainingArgs()
		}
	}
	return zones
}

// RequiresSignedQueries reports whether the tsig plugin turns away some unsigned queries, other than transfers.
func (b *Block) RequiresSignedQueries() bool { return b.requiresSignedQueries }

func requiresSignedQueries(tsigWords []string) bool {
	option := ""
	for _, word := range tsigWords {
		switch word {
		case "secret", "secrets", "require", "require_opcode", "}":
			option = word
			continue
		}
		if option == "require" && !slices.Contains([]string{"none", "AXFR", "IXFR"}, word) ||
			option == "require_opcode" && (word == "all" || strings.EqualFold(word, "QUERY")) {
			return true
		}
	}
	return false
}
