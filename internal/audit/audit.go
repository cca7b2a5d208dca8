// Package audit finds what is broken among zones that are each well-formed. It does no I/O, and reads only versions that
// never change, so no query waits for it.
//
// It judges nothing that it cannot see: names of others, zones without data, and names that another plugin may answer.
package audit

import (
	"fmt"
	"iter"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// View is all that one group of clients is served.
type View struct {
	Name string
	// Blocks are in order of precedence.
	Blocks []Block
}

// Block is a server block.
type Block struct {
	DB *zonedb.DB
	// Receives has the domains whose queries come to it, and Unseen those in which something else may answer them.
	Receives, Unseen []dnsname.Name
	// IsElsewhere is set for one on another listener. It is not audited, and counts only for names that no other receives.
	IsElsewhere bool
	// MaySign reports whether a zone without signatures may be served with them. It must be set.
	MaySign func(*zonedb.Entry) bool
}

// OfFiles returns the view of zones that no server has, and that any might sign.
func OfFiles(db *zonedb.DB) View {
	always := func(*zonedb.Entry) bool { return true }
	return View{Blocks: []Block{{DB: db, Receives: []dnsname.Name{dnsname.Root}, MaySign: always}}}
}

// Audit returns the findings up to a level, in no order, and some perhaps twice.
func (v View) Audit(level Level) []Finding {
	a := newAuditor(v, level)
	for b, e := range a.zones() {
		a.checkAgainstParent(b, e)
		a.countServers(e)
		a.checkNodes(e)
	}
	a.findLoopsOfForwardings()
	return a.findings
}

// Overlaps returns only the findings of the kinds Undelegated and Hidden, for the children that the view has.
// It goes through no zone but their parents.
func (v View) Overlaps() []Finding {
	a := newAuditor(v, Fault)
	a.skipsTargets = true
	isParent := map[*zonedb.Entry]bool{}
	for b, e := range a.zones() {
		a.checkAgainstParent(b, e)
		isParent[a.parentOf(e)] = true
	}
	for _, e := range a.zones() {
		if isParent[e] {
			a.checkNodes(e)
		}
	}
	return slices.DeleteFunc(a.findings, func(f Finding) bool {
		isHiddenByChild := f.Kind == Hidden && isBelow(a.enclosing(f.Target, f.Zone.Class), f.Zone)
		return f.Kind != Undelegated && !isHiddenByChild
	})
}

// PointingInto returns the records that lead to some zones which the view does not have, their delegations too.
// The findings are of the kind Outside.
func (v View) PointingInto(zones []*zonedb.Entry) []Finding {
	a := newAuditor(v, Information)
	byOrigin := map[string]*zonedb.Entry{}
	for _, e := range zones {
		byOrigin[e.Origin.Key()] = e
		if parent := a.enclosing(e.Origin, e.Class); parent != nil && parent.Zone != nil {
			for ns := range parent.Zone.Find(e.Origin).Set(dns.TypeNS).Records() {
				a.report(Outside, parent, ns, e.Origin, "")
			}
		}
	}
	var findings []Finding
	for _, f := range append(v.Audit(Information), a.findings...) {
		if gone := dnsname.Closest(byOrigin, f.Target); f.Kind == Outside && gone != nil {
			f.Cause = fmt.Sprintf("the zone %s is not served here", gone.Origin)
			findings = append(findings, f)
		}
	}
	return findings
}

// auditor is one run of an audit.
type auditor struct {
	View
	level    Level
	findings []Finding
	// skipsTargets saves the lookups of a run that is only for overlaps.
	skipsTargets bool
	// here and elsewhere have the first block that receives each domain, by the domain's key.
	here, elsewhere map[string]*Block
	hasReverseZones bool
	forwardings     []forwarding
	reverseName     []byte
	breather        pace.Breather
}

func newAuditor(v View, level Level) *auditor {
	a := &auditor{View: v, level: level, here: map[string]*Block{}, elsewhere: map[string]*Block{}}
	for i := range slices.Backward(v.Blocks) {
		b, routes := &v.Blocks[i], a.here
		if b.IsElsewhere {
			routes = a.elsewhere
		}
		for _, domain := range b.Receives {
			routes[domain.Key()] = b
		}
		for e := range b.DB.All() {
			a.hasReverseZones = a.hasReverseZones || reverse.IsName(e.Origin)
		}
	}
	return a
}

func (a *auditor) report(kind Kind, e *zonedb.Entry, r record.Record, target dnsname.Name, cause string) {
	if kind.Level() <= a.level {
		a.findings = append(a.findings, Finding{Kind: kind, View: a.Name, Zone: e, Record: r, Target: target, Cause: cause})
	}
}

// zones yields those that are to be audited. What the server derives is sound if what it comes from is.
func (a *auditor) zones() iter.Seq2[*Block, *zonedb.Entry] {
	return func(yield func(*Block, *zonedb.Entry) bool) {
		for i := range a.Blocks {
			b := &a.Blocks[i]
			for e := range b.DB.Entries() {
				if !b.IsElsewhere && e.Zone != nil && !e.IsCatalog && !a.isReplaced(b, e) && !yield(b, e) {
					return
				}
			}
		}
	}
}

// isReplaced reports whether the view's clients get a zone of that name from another block.
func (a *auditor) isReplaced(b *Block, e *zonedb.Entry) bool {
	other := a.blockOf(e.Origin)
	return other != nil && other != b && other.DB.InClassAt(e.Origin, e.Class) != nil
}

func (a *auditor) countServers(e *zonedb.Entry) {
	switch servers := e.Zone.Apex().Set(dns.TypeNS); servers.Len() {
	case 0:
		a.report(NoServer, e, e.Zone.SOA().First(), nil, "the zone has no name server")
	case 1:
		a.report(OneServer, e, servers.First(), nil, "the zone has no other name server")
	}
}

func (a *auditor) checkNodes(e *zonedb.Entry) {
	cuts := delegations{auditor: a, parent: e}
	for node := range e.Zone.Nodes() {
		a.breather.Step()
		if !node.HasRecords() {
			continue
		}
		if e.Zone.Standing(node) == zone.Found {
			a.checkOwnNode(e, node)
			continue
		}
		switch above, outcome := e.Zone.Descend(node.Name()); outcome {
		case zone.Delegated:
			cuts.checkNode(above, node)
		case zone.Redirected:
			a.reportHidden(e, node, nil, fmt.Sprintf("the DNAME of %s redirects all names below it", above.Name()))
		}
	}
}

// checkOwnNode is for a name that the zone does not delegate. Another zone may answer for it all the same.
func (a *auditor) checkOwnNode(e *zonedb.Entry, node zone.Node) {
	holder := a.answerer(wire.Question{Name: node.Name(), Type: dns.TypeANY, Class: e.Class})
	if isBelow(holder, e) {
		a.reportHiddenByChild(e, node, holder)
		return
	}
	if a.skipsTargets || holder == nil || holder != e && holder.Apex == nil {
		return
	}
	for r := range node.Records() {
		switch r.Type {
		case dns.TypeA, dns.TypeAAAA:
			if !node.HasALIAS() {
				a.checkAddress(e, r)
			}
		case dns.TypeTXT, dns.TypeSPF:
			a.checkSenderPolicy(e, r)
		case dns.TypePTR:
			a.checkPointer(e, node, r)
		case dns.TypeCNAME:
			a.checkCNAME(e, r)
		case dns.TypeDNAME:
			a.checkDNAME(e, r)
		default:
			a.checkTargets(e, r)
		}
	}
}

// isBelow reports whether an entry, which may be nil, is a written zone below another.
func isBelow(child, parent *zonedb.Entry) bool {
	return child != nil && child.Apex == nil && len(child.Origin) > len(parent.Origin)
}

func (a *auditor) reportHiddenByChild(e *zonedb.Entry, node zone.Node, child *zonedb.Entry) {
	a.reportHidden(e, node, child.Origin, fmt.Sprintf("the zone %s answers for that name", child.Origin))
}

func (a *auditor) reportHidden(e *zonedb.Entry, node zone.Node, by dnsname.Name, why string) {
	for r := range node.Records() {
		if !record.IsSignersOwn(r.Type, false) {
			a.report(Hidden, e, r, by, "it is never served, as "+why)
		}
	}
}
