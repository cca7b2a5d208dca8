package admin

import (
	"fmt"
	"maps"
	"slices"

	"github.com/authority/authority/internal/audit"
	"github.com/authority/authority/internal/block"
	"github.com/authority/authority/internal/config"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/zonedb"
)

// snapshot is the database of each block at one moment, or as a plan would have it.
type snapshot map[*block.Block]*zonedb.DB

func (c *Console) snapshot() snapshot {
	dbs := snapshot{}
	for _, b := range c.Blocks {
		dbs[b] = b.DB.Load()
	}
	return dbs
}

func viewOf(b *block.Block) string { return b.Stage.Block.View() }

// views returns what each group of clients is served: those of one view, or of none, on one listener.
func (c *Console) views(dbs snapshot, selection zonedb.Selection) (views []audit.View) {
	onListener := map[string][]*block.Block{}
	for _, b := range c.Blocks {
		for _, address := range b.Stage.Addresses() {
			onListener[address] = append(onListener[address], b)
		}
	}
	var done [][]*block.Block
	for _, address := range slices.Sorted(maps.Keys(onListener)) {
		here := onListener[address]
		if slices.ContainsFunc(done, func(other []*block.Block) bool { return slices.Equal(other, here) }) {
			continue
		}
		done = append(done, here)
		isHere, names := map[*block.Block]bool{}, map[string]bool{}
		for _, b := range here {
			isHere[b], names[viewOf(b)] = true, true
		}
		for _, name := range slices.Sorted(maps.Keys(names)) {
			if selection.HasView(name) {
				views = append(views, c.view(name, dbs, isHere))
			}
		}
	}
	return views
}

// view has the blocks of that view, and those without one, in the Corefile's order as CoreDNS tries them.
func (c *Console) view(name string, dbs snapshot, isHere map[*block.Block]bool) audit.View {
	v := audit.View{Name: name}
	var ofOthers []dnsname.Name
	for _, b := range c.Blocks {
		if view := viewOf(b); view != name && view != "" {
			continue
		}
		v.Blocks = append(v.Blocks, audit.Block{
			DB: dbs[b], Receives: b.Stanzas[0].BlockZones, Unseen: sharedZones(b), IsElsewhere: !isHere[b],
			MaySign: func(e *zonedb.Entry) bool { return b.Stanzas[e.Policy.Number].Signing.On },
		})
		if isHere[b] {
			ofOthers = append(ofOthers, b.Stage.ZonesBelow()...)
		}
	}
	v.Blocks = append(v.Blocks, audit.Block{DB: zonedb.New(nil), Receives: ofOthers})
	return v
}

func sharedZones(b *block.Block) []dnsname.Name {
	zones, _ := config.ParseZones(b.Stage.Block.SharedZones()) // those plugins report their own mistakes
	return zones
}

// WarnOfOverlaps logs the zones that are not delegated, or that hide records of their parents (RFC 882).
func (c *Console) WarnOfOverlaps() {
	const mostLogged = 10
	var findings []audit.Finding
	for _, v := range c.views(c.snapshot(), zonedb.Selection{}) {
		findings = append(findings, v.Overlaps()...)
	}
	var lines []string
	isTold := map[string]bool{}
	for _, f := range audit.Merge(findings) {
		line := fmt.Sprintf("The zone %s is served, but %s; add NS records for it there", f.Zone.Origin, f.Cause)
		about := line
		if f.Kind == audit.Hidden {
			about = fmt.Sprintf("The zone %s hides records of the zone %s", f.Target, f.Zone.Origin)
			line = fmt.Sprintf("%s, such as those of %s; authq audit lists them", about, f.Record.Owner)
		}
		if !isTold[about] {
			isTold[about], lines = true, append(lines, line)
		}
	}
	if more := len(lines) - mostLogged; more > 0 {
		lines = append(lines[:mostLogged], fmt.Sprintf("Zones overlap in %d more places; authq audit lists them", more))
	}
	for _, line := range lines {
		c.Log.Warning(line)
	}
}
