package audit

import (
	"slices"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// This file takes the steps of the server's lookup, over all blocks of a view, and makes no reply.

// blockOf returns the one that a query for the name comes to, or nil.
func (a *auditor) blockOf(name dnsname.Name) *Block {
	if b := dnsname.Closest(a.here, name); b != nil {
		return b
	}
	return dnsname.Closest(a.elsewhere, name)
}

// enclosing returns the closest written zone at or above a name, or nil.
func (a *auditor) enclosing(name dnsname.Name, class uint16) *zonedb.Entry {
	if b := a.blockOf(name); b != nil {
		return b.DB.Enclosing(name, class)
	}
	return nil
}

// answerer returns nil if no zone answers.
func (a *auditor) answerer(q wire.Question) (e *zonedb.Entry) {
	if b := a.blockOf(q.Name); b != nil {
		e, _ = b.DB.Answerer(q)
	}
	return e
}

// resolution is where a name leads. Its trace is that of the chain's last name.
type resolution struct {
	zonedb.Trace
	// name is the last of the chain, which has so many aliases.
	name    dnsname.Name
	aliases int
}

// resolve follows aliases for as long as a name has no records of the type. The type A stands for AAAA too.
func (a *auditor) resolve(q wire.Question) (r resolution) {
	for r.name = q.Name; r.aliases <= zone.MaxAliases; r.aliases++ {
		q.Name = r.name
		if r.Trace = a.trace(q); r.Ending != zonedb.Redirected {
			return r
		}
		r.name = r.Next
	}
	r.Ending = zonedb.Endless
	return r
}

// trace looks up one name in the block that gets its queries.
func (a *auditor) trace(q wire.Question) zonedb.Trace {
	b := a.blockOf(q.Name)
	if b == nil {
		return zonedb.Trace{Ending: zonedb.Outside}
	}
	t := b.DB.Trace(q)
	if t.Zone != nil && slices.ContainsFunc(b.Unseen, q.Name.Within) {
		t.Ending = zonedb.Unseen
	}
	return t
}

// isJudged is false for a name in a derived zone too, so that no fault depends on how far the derivation has come.
func (r resolution) isJudged() bool {
	return (r.Ending == zonedb.Found || r.Ending == zonedb.Missing) && r.Zone.Apex == nil
}

// subject starts a sentence about the end of the chain that begins at a target.
func (r resolution) subject(target dnsname.Name) string {
	if r.aliases == 0 {
		return target.String()
	}
	return target.String() + " leads to " + r.name.String() + ", which"
}
