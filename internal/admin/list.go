package admin

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zone"
)

// list sends a zone's records in canonical order, with the SOA first.
func (c *command) list(ctx context.Context) error {
	zones, err := c.oneZone()
	if err != nil {
		return err
	}
	end := c.Keeper.BeginWork()
	defer func() { end(c.garbage) }()
	for _, z := range withoutRepeats(zones) {
		if z.Zone == nil {
			return control.Misfit(fmt.Sprintf("the zone %s has no data; authq status says why", z.Origin))
		}
		if err := c.listZone(ctx, z); err != nil {
			return err
		}
	}
	return nil
}

// withoutRepeats keeps one of the blocks that serve the same zone.
func withoutRepeats(zones []servedZone) []servedZone {
	isSeen := map[control.ID]bool{}
	return slices.DeleteFunc(zones, func(z servedZone) bool {
		id := z.id()
		isRepeat := isSeen[id]
		isSeen[id] = true
		return isRepeat
	})
}

func (c *command) listZone(ctx context.Context, z servedZone) error {
	const namesAtOnce = 1000
	filter := record.NewFilter(c.Text, c.Type)
	nodes := nodesMatching(z.Zone, filter)
	c.garbage += z.Zone.Size()
	c.reply(control.Message{Listing: &control.Listing{ID: z.id()}})
	for part := range slices.Chunk(nodes, namesAtOnce) {
		var records []record.Record
		for _, node := range part {
			records = slices.AppendSeq(records, node.Records())
		}
		records = slices.DeleteFunc(records, func(r record.Record) bool { return !filter.Matches(r) })
		if i := slices.IndexFunc(records, func(r record.Record) bool { return r.Type == dns.TypeSOA }); i > 0 {
			records = slices.Concat(records[i:i+1], records[:i], records[i+1:])
		}
		listed, err := z.withOrigins(ctx, records)
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
		c.reply(control.Message{Listing: &control.Listing{ID: z.id(), Records: listed}})
	}
	return nil
}

// nodesMatching returns, in canonical order, those that have a record for the filter.
func nodesMatching(z *zone.Zone, filter *record.Filter) (nodes []zone.Node) {
	var breather pace.Breather
	for node := range z.Nodes() {
		breather.Step()
		for r := range node.Records() {
			if filter.Matches(r) {
				nodes = append(nodes, node)
				break
			}
		}
	}
	slices.SortFunc(nodes, func(a, b zone.Node) int { return dnsname.Compare(a.Name(), b.Name()) })
	return nodes
}

// withOrigins tells of each record how the zone has come by it.
func (z servedZone) withOrigins(ctx context.Context, records []record.Record) ([]control.ListedRecord, error) {
	held := z.block.Zones.ZoneOf(z.Entry)
	facts, listed := held.Facts(), make([]control.ListedRecord, len(records))
	for i, r := range records {
		isSignersOwn := facts.KeyDir != "" && record.IsSignersOwn(r.Type, r.Owner.Equal(z.Origin))
		isFromALIAS := z.Zone.MayHaveALIAS() && z.Zone.Find(r.Owner).IsFromALIAS(r.Type)
		listed[i] = control.ListedRecord{Record: control.RecordOf(r), IsDerived: facts.IsDerived || isSignersOwn || isFromALIAS}
	}
	return listed, held.ReadEdits(ctx, func(edits *update.Edits) {
		for i, r := range records {
			listed[i].Key, listed[i].IsFromUpdate = edits.AdditionOf(r)
			listed[i].IsFromUpdate = listed[i].IsFromUpdate || edits.Retimes(r)
		}
	})
}
