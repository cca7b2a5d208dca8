package admin

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/audit"
	"github.com/authority/authority/internal/block"
	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/page"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zonedb"
)

// The page keeps so many findings of one zone, and of all.
const mostKeptOfAZone, mostKept = 1000, 10_000

// keptAudit is text alone, so that it holds on to no version of a zone.
type keptAudit struct {
	findings []*control.Finding
	// isCut has the zones that have more findings than those, by their names.
	isCut map[string]bool
	err   error
}

// auditForPage is a command's audit, of which it keeps a bounded part.
func (c *Console) auditForPage(socket *Socket, dbs snapshot) (kept keptAudit) {
	const patience = 10 * time.Minute // for a turn, or for a zone whose disk hangs
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	cmd := &command{Console: c, socket: socket, reply: func(m control.Message) {
		m.Finding.Record.Data = page.Brief(m.Finding.Record.Data)
		kept.findings = append(kept.findings, m.Finding)
	}}
	run := func(ctx context.Context) error {
		const garbagePerFinding = 1 << 8
		findings := cmd.findingsIn(dbs, audit.Note)
		cmd.garbage = garbagePerFinding * len(findings)
		findings, kept.isCut = gravest(findings)
		return cmd.sendFindings(ctx, findings, cmd.holdersIn(dbs), false)
	}
	if err := contain.Run("an audit for the page", func() error { return cmd.inTurn(ctx, run) }); err != nil {
		return keptAudit{err: err}
	}
	slices.SortStableFunc(kept.findings, func(a, b *control.Finding) int {
		return cmp.Compare(audit.Kind(a.Kind).Level(), audit.Kind(b.Kind).Level())
	})
	return kept
}

// gravest returns the findings to keep, merged. No note takes the place of a fault.
func gravest(findings []audit.Finding) (kept []audit.Finding, isCut map[string]bool) {
	ofZone, isCut := map[*zonedb.Entry]int{}, map[string]bool{}
	for _, level := range []audit.Level{audit.Fault, audit.Note} {
		for _, f := range findings {
			switch {
			case f.Kind.Level() != level:
			case len(kept) == mostKept || ofZone[f.Zone] == mostKeptOfAZone:
				isCut[f.Zone.Origin.String()] = true
			default:
				kept = append(kept, f)
				ofZone[f.Zone]++
			}
		}
	}
	return audit.Merge(kept), isCut
}

// Findings implements page.Viewer.
func (v viewer) Findings(ctx context.Context, zone *page.Zone) page.Audit {
	if !v.IsLocal {
		return page.Audit{}
	}
	kept, shown := v.audits.latest(ctx, v.snapshot())
	shown.Err = kept.err
	shown.IsPartial = zone == nil && len(kept.isCut) > 0 || zone != nil && kept.isCut[zone.Name]
	for _, f := range kept.findings {
		isAsked := zone == nil || f.Name == zone.Name && f.Class == zone.Class && f.Source == zone.Source
		if isAsked && v.seesFinding(f) {
			shown.Findings = append(shown.Findings, f)
		}
	}
	return shown
}

// seesFinding reports whether the viewer gets its zone, its record's name and type, and its view if it has one.
func (v viewer) seesFinding(f *control.Finding) bool {
	owner := dnsname.MustParse(f.Record.Name)
	rtype, _ := record.ParseType([]byte(f.Record.Type)) // the audit has spelled it
	for z := range v.selected(zonedb.Selection{Origins: []dnsname.Name{dnsname.MustParse(f.Name)}}) {
		if id := z.id(); id.Class != f.Class || id.Source != f.Source {
			continue
		}
		if seen, isSeen := v.see(z); isSeen && !seen.hides(owner, rtype) && seen.isInView(f.View) {
			return true
		}
	}
	return false
}

func (z seenZone) isInView(view string) bool {
	return view == "" || view == viewOf(z.block) || slices.ContainsFunc(z.viewer.Blocks, func(b *block.Block) bool {
		q := wire.Question{Name: b.Stanzas[0].BlockZones[0], Type: dns.TypeSOA, Class: dns.ClassINET}
		return viewOf(b) == view && z.visit.Reaches(&b.Stage, q)
	})
}
