package audit

import (
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// This file holds parents and children against each other (RFC 1034 4.2.2).

// parentOf returns the closest zone above one that answers for its own apex, or nil if that cannot be seen.
func (a *auditor) parentOf(child *zonedb.Entry) *zonedb.Entry {
	if child.Origin.IsRoot() || a.enclosing(child.Origin, child.Class) != child {
		return nil
	}
	parent := a.enclosing(child.Origin.Parent(), child.Class)
	if parent == nil || parent.Zone == nil || parent.IsCatalog {
		return nil
	}
	return parent
}

func (a *auditor) checkAgainstParent(b *Block, child *zonedb.Entry) {
	parent := a.parentOf(child)
	if parent == nil {
		return
	}
	switch cut, outcome := parent.Zone.Descend(child.Origin); {
	case outcome != zone.Delegated && slices.ContainsFunc(parent.Policy.FallsUnder, child.Origin.Within):
	case outcome != zone.Delegated:
		a.report(Undelegated, child, child.Zone.SOA().First(), nil, fmt.Sprintf("the zone %s does not delegate it", parent.Origin))
	case len(cut.Name()) == len(child.Origin): // or else its parent is a zone between, which is not ours
		ours, theirs := child.Zone.Apex().Set(dns.TypeNS), cut.Set(dns.TypeNS)
		a.reportLacking(NSDiffers, parent, theirs, ours, fmt.Sprintf("the child zone %s lacks it", child.Origin))
		a.reportLacking(NSDiffers, child, ours, theirs, fmt.Sprintf("the delegation in %s lacks it", parent.Origin))
		a.checkDS(parent, cut.Set(dns.TypeDS), child, b.MaySign(child))
	}
}

// reportLacking reports each record of a zone's set that another set lacks.
func (a *auditor) reportLacking(kind Kind, e *zonedb.Entry, set, other record.Set, cause string) {
	for r := range set.Records() {
		if !slices.ContainsFunc(other.Data(), r.HasData) {
			a.report(kind, e, r, nil, cause)
		}
	}
}

// checkDS is content with one that leads to a key, as a rollover has others beside it.
func (a *auditor) checkDS(parent *zonedb.Entry, ds record.Set, child *zonedb.Entry, maySign bool) {
	var cause string
	switch hasKeys := !child.Zone.Apex().Signatures(dns.TypeDNSKEY).Empty(); {
	case ds.Empty() || !hasKeys && maySign:
		return
	case !hasKeys:
		cause = "the child zone is not signed, so validators fail on it"
	case signer.LeadsToAKey(ds, child.Zone):
		return
	default:
		cause = "no DS is for a key that signs the child zone, so validators fail on it"
	}
	for r := range ds.Records() {
		a.report(DSDiffers, parent, r, nil, cause)
	}
}

// delegations checks what one zone has at and below its cuts.
type delegations struct {
	*auditor
	parent *zonedb.Entry
	// otherServers has the keys of the zone's names that an NS record names from outside their own delegation.
	// It is nil until it is needed, which in most zones it never is.
	otherServers map[string]bool
}

func (d *delegations) checkNode(cut, node zone.Node) {
	if holder := d.enclosing(cut.Name().Parent(), d.parent.Class); holder != d.parent {
		if isBelow(holder, d.parent) {
			d.reportHiddenByChild(d.parent, node, holder)
		}
		return
	}
	isCut, isGlue := len(node.Name()) == len(cut.Name()), node.HasAddress() && d.isServer(node, cut)
	if isGlue && !d.skipsTargets {
		d.checkGlue(node)
	}
	for r := range node.Records() {
		switch {
		case isCut && r.Type == dns.TypeNS:
			d.checkServer(r)
		case isCut && r.Type == dns.TypeDS, isGlue && record.IsAddress(r.Type), record.IsSignersOwn(r.Type, false):
		default:
			d.report(Hidden, d.parent, r, cut.Name(), fmt.Sprintf("it is never served, as %s is delegated", cut.Name()))
		}
	}
}

func (d *delegations) checkServer(ns record.Record) {
	if d.skipsTargets {
		return
	}
	host := ns.Target()
	if ns.Class == dns.ClassINET && host.Within(ns.Owner) && !d.parent.Zone.Find(host).HasAddress() {
		d.report(NoGlue, d.parent, ns, host, fmt.Sprintf("%s has no address here, and cannot be found without one", host))
	}
	d.checkTarget(d.parent, ns, host, anExchange)
}

// checkGlue leaves a host without any address to the check of its NS record.
func (d *delegations) checkGlue(glue zone.Node) {
	host := d.resolve(wire.Question{Name: glue.Name(), Type: dns.TypeA, Class: d.parent.Class})
	if !host.isJudged() || host.aliases > 0 || !host.Node.HasAddress() {
		return
	}
	for _, rtype := range [...]uint16{dns.TypeA, dns.TypeAAAA} {
		ours, theirs := glue.Set(rtype), host.Node.Set(rtype)
		d.reportLacking(GlueDiffers, d.parent, ours, theirs, fmt.Sprintf("the zone %s lacks this address", host.Zone.Origin))
		d.reportLacking(GlueDiffers, host.Zone, theirs, ours, fmt.Sprintf("the glue in %s lacks this address", d.parent.Origin))
	}
}

// isServer reports whether some NS record of the zone names a host at or below a cut.
func (d *delegations) isServer(host, cut zone.Node) bool {
	for ns := range cut.Set(dns.TypeNS).Records() {
		if ns.Target().Equal(host.Name()) {
			return true
		}
	}
	if d.otherServers == nil {
		d.otherServers = otherServersIn(d.parent.Zone)
	}
	return d.otherServers[host.Name().Key()]
}

func otherServersIn(z *zone.Zone) map[string]bool {
	servers := map[string]bool{}
	for node := range z.Nodes() {
		for ns := range node.Set(dns.TypeNS).Records() {
			host := ns.Target()
			if isOwnGlue := node.IsCut() && host.Within(ns.Owner); host.Within(z.Origin()) && !isOwnGlue {
				servers[host.Key()] = true
			}
		}
	}
	return servers
}
