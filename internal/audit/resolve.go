package audit

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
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

// ending is how the search for a name has ended.
type ending uint8

const (
	found ending = iota
	missing
	// endless is a chain of aliases that comes back to one of its names, or is longer than the server follows.
	endless
	// outside is a name that is for other servers to answer.
	outside
	// unseen is a name of ours whose answer is not known.
	unseen
	// redirected is no ending yet, as an alias leads on.
	redirected
)

// resolution is where a name leads.
type resolution struct {
	ending ending
	// name is the last of the chain, which has so many aliases.
	name    dnsname.Name
	aliases int
	// zone has that name, if it is found or missing. The node is the name's or a wildcard's, if it is found.
	zone *zonedb.Entry
	node zone.Node
}

// resolve follows aliases for as long as a name has no records of the type. The type A stands for AAAA too.
func (a *auditor) resolve(q wire.Question) (r resolution) {
	for r.name = q.Name; r.aliases <= zone.MaxAliases; r.aliases++ {
		q.Name = r.name
		if r.ending = a.step(q, &r); r.ending != redirected {
			return r
		}
	}
	r.ending = endless
	return r
}

// step looks up one name. If that is redirected, it leaves the next in r.
func (a *auditor) step(q wire.Question, r *resolution) ending {
	b := a.blockOf(q.Name)
	if b == nil {
		return outside
	}
	var inAZone bool
	switch r.zone, inAZone = b.DB.Answerer(q); {
	case !inAZone:
		return outside
	case r.zone == nil || r.zone.Zone == nil || slices.ContainsFunc(b.Unseen, q.Name.Within):
		return unseen
	}
	node, outcome := r.zone.Zone.Descend(q.Name)
	switch outcome {
	case zone.Redirected:
		dname := node.Set(dns.TypeDNAME).First()
		if r.name = q.Name.Rebase(nil, dname.Owner, dname.Target()); r.name == nil { // it has grown too long
			return endless
		}
		return redirected
	case zone.Missing:
		node = r.zone.Zone.Wildcard(q.Name, node)
	}
	switch alias := node.Set(dns.TypeCNAME); {
	case node.IsCut():
		return outside
	case !node.Exists() && !b.DB.MayDeny(q.Name):
		return unseen
	case !node.Exists():
		return missing
	case !alias.Empty() && !hasBesideAlias(node, q.Type):
		r.name = alias.First().Target()
		return redirected
	}
	r.node = node
	return found
}

// hasBesideAlias is for RFC 882, in which a CNAME may stand beside other data.
func hasBesideAlias(node zone.Node, qtype uint16) bool {
	for set := range node.Sets() {
		isData := set.Type != dns.TypeCNAME && set.Type != dns.TypeKEY && !record.IsSignersOwn(set.Type, false)
		if isData && (record.Matches(qtype, set.Type) || qtype == dns.TypeA && set.Type == dns.TypeAAAA) {
			return true
		}
	}
	return false
}

// isJudged is false for a name in a derived zone too, so that no fault depends on how far the derivation has come.
func (r resolution) isJudged() bool {
	return (r.ending == found || r.ending == missing) && r.zone.Apex == nil
}

// subject starts a sentence about the end of the chain that begins at a target.
func (r resolution) subject(target dnsname.Name) string {
	if r.aliases == 0 {
		return target.String()
	}
	return target.String() + " leads to " + r.name.String() + ", which"
}
