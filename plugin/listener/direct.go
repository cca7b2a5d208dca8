package listener

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/authority/authority/internal/wire"
)

// Responder answers the plain queries of one socket without the chain.
type Responder interface {
	// Expect is called for each query of a batch before Respond is for any.
	Expect(q *wire.Query)
	// Respond writes a reply of at most limit bytes and without an OPT record in buf's memory, or returns nil to leave the query to the chain.
	Respond(q *wire.Query, client netip.Addr, buf []byte, limit int) []byte
	// EndBatch follows each run of calls to Respond.
	EndBatch()
}

func (b *block) isDirect() bool { return b.stage != nil && b.stage.NewResponder != nil }

// checkDirect returns an error if answering before the chain would step around a plugin.
func (l *listener) checkDirect() error {
	for _, b := range l.blocks {
		if !b.isDirect() {
			continue
		}
		for _, other := range l.blocks {
			for _, name := range slices.Sorted(maps.Keys(other.directives)) {
				if l.standsBefore(name, other, b) {
					return fmt.Errorf("%s: direct would answer queries without the plugin %q (%s), which must see them; remove one of the two",
						b.placeOf(pluginName, 0), name, other.placeOf(name, 0))
				}
			}
		}
	}
	return nil
}

// standsBefore reports whether a plugin of one block would see or change the queries that direct answers in another, or the same.
func (l *listener) standsBefore(name string, owner, direct *block) bool {
	r, known := roles[name]
	switch {
	case r == listenerWide || !known: // an unknown plugin may have put itself in every block
		return true
	case owner != direct:
		return name == "view" && l.sharesAZone(owner, direct)
	case name == "view":
		return true
	case name == "bufsize" || name == "nsid" || name == "any": // the first is obeyed, and the queries that the others act on take the chain
		return false
	case name == "tsig":
		return requiresSignedQueries(owner.directives[name])
	}
	// These see only errors and transfers, which take the chain. The counters of prometheus are made up for by our own.
	return r != inert && r != home && !comesAfterUs(name) && name != "errors" && name != "transfer" && name != "prometheus"
}

func (l *listener) sharesAZone(a, b *block) bool {
	for _, routes := range l.routes {
		has := func(wanted *block) bool {
			return slices.ContainsFunc(routes, func(r route) bool { return r.block == wanted })
		}
		if has(a) && has(b) {
			return true
		}
	}
	return false
}

// requiresSignedQueries reads the words of a tsig directive, as the plugin does not show its rules.
func requiresSignedQueries(words []string) bool {
	option := ""
	for _, word := range words {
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
