package listener

import (
	"context"

	"github.com/miekg/dns"
)

// askedKey holds the question that the client sent to a block with the rewrite plugin.
type askedKey struct{}

func (b *block) rewrote(ctx context.Context, query *dns.Msg) bool {
	if !b.rewrites {
		return false
	}
	asked, _ := ctx.Value(askedKey{}).(dns.Question)
	return asked.Name != query.Question[0].Name
}

// ClassAsked returns the class of a query that has come to the authority stage, as it was before any rewrite.
func (t *Stage) ClassAsked(ctx context.Context, query *dns.Msg) uint16 {
	if t.block != nil && t.block.rewrites {
		if asked, ok := ctx.Value(askedKey{}).(dns.Question); ok {
			return asked.Qclass
		}
	}
	return query.Question[0].Qclass
}

// Spelling is how a reply must write names for the rewrite plugin, which matches them with their case.
type Spelling uint8

// The spellings.
const (
	AsInZone Spelling = iota
	InLowerCase
	// AsInQuestion is lower case, but for the question's own name.
	AsInQuestion
)

// SpellingFor returns the spelling of the reply to a query that has come to the authority stage.
func (t *Stage) SpellingFor(ctx context.Context, query *dns.Msg) Spelling {
	switch {
	case t.block == nil:
	case t.block.rewrote(ctx, query):
		return AsInQuestion
	case t.block.alwaysFolds:
		return InLowerCase
	}
	return AsInZone
}
