package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"

	"github.com/authority/authority/internal/audit"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/finding"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zonedb"
)

// inTurn runs an audit or a plan. It fails if a reload has come between, as that empties the blocks, and all would seem well.
func (c *command) inTurn(ctx context.Context, run func(context.Context) error) error {
	if err := c.socket.audits.TakeUnless(ctx); err != nil {
		return err
	}
	defer c.socket.audits.Release()
	end := c.Keeper.BeginWork()
	defer func() { end(c.garbage) }()
	err := run(ctx)
	if c.socket.current() != c.Console {
		return errors.New("the Corefile has been reloaded meanwhile, or the server is stopping; run the command again")
	}
	return err
}

func (c *command) audit(ctx context.Context) error {
	level := audit.Note
	if c.ListsOutside {
		level = audit.Information
	}
	dbs := c.snapshot()
	findings := c.findingsIn(dbs, level)
	c.tellWhatIsUnseen(dbs, c.selection)
	return c.sendFindings(ctx, findings, c.holdersIn(dbs), false)
}

// findingsIn returns those of all the selected views, merged.
func (c *command) findingsIn(dbs snapshot, level audit.Level) []audit.Finding {
	var findings []audit.Finding
	for _, v := range c.views(dbs, c.selection) {
		findings = append(findings, v.Audit(level)...)
	}
	return audit.Merge(findings)
}

// tellWhatIsUnseen also tells the number of the zones that are seen.
func (c *command) tellWhatIsUnseen(dbs snapshot, selection zonedb.Selection) {
	var remarks []string
	seen := map[control.ID]bool{}
	for _, b := range c.Blocks {
		if !selection.HasView(viewOf(b)) && viewOf(b) != "" {
			continue
		}
		shared := sharedZones(b)
		for e := range dbs[b].Entries() {
			switch why := b.Stage.WhyUnreachable(e.Origin); {
			case e.IsCatalog:
			case e.Zone == nil:
				remarks = append(remarks, fmt.Sprintf("the zone %s has no data, so nothing in it is judged", e.Origin))
			case why != "" && !e.Partial:
				remarks = append(remarks, fmt.Sprintf("no query can reach the zone %s, so nothing in it is judged", e.Origin))
			default:
				seen[b.Zones.ID(e)] = true
			}
			for _, domain := range shared {
				if e.Origin.Within(domain) || domain.Within(e.Origin) {
					remarks = append(remarks, fmt.Sprintf("another plugin of the server block %s may answer under %s, "+
						"so no target there is judged", b.Stage.Block.Name, domain))
				}
			}
		}
	}
	slices.Sort(remarks)
	for _, remark := range slices.Compact(remarks) {
		c.reply(control.Message{Remark: remark})
	}
	c.reply(control.Message{Total: len(seen)})
}

// holder is the block that serves a zone. In a plan, local is the client's path of the zone's file, if it has one.
type holder struct {
	servedZone
	local string
}

func (c *command) holdersIn(dbs snapshot) map[*zonedb.Entry]holder {
	holders := map[*zonedb.Entry]holder{}
	for b, db := range dbs {
		for e := range db.Entries() {
			holders[e] = holder{servedZone: servedZone{e, b}}
		}
	}
	return holders
}

// sendFindings bounds the memory that their text takes, by reading a file more than once if need be.
func (c *command) sendFindings(
	ctx context.Context, findings []audit.Finding, holders map[*zonedb.Entry]holder, areMended bool,
) error {
	const mostAtOnce, garbagePerFinding = 1 << 17, 1 << 10
	c.garbage += garbagePerFinding * len(findings)
	var breather pace.Breather
	// Reading a file again leaves some KiB of garbage, which with many small zones would come to half their size.
	zones, zonesPerCollection := 0, max(1000, len(holders)/6)
	for e, ofZone := range finding.ByZone(findings) {
		if zones++; zones%zonesPerCollection == 0 {
			runtime.GC()
		}
		for part := range slices.Chunk(ofZone, mostAtOnce) {
			described, err := holders[e].describe(ctx, part, &breather)
			if err != nil {
				return err
			}
			for _, f := range described {
				f.IsMended = areMended
				c.reply(control.Message{Finding: f})
			}
		}
	}
	return nil
}

// describe leaves it to the client to find the lines in its own files.
func (z holder) describe(ctx context.Context, findings []audit.Finding, breather *pace.Breather) ([]*control.Finding, error) {
	described := finding.Describe(findings, z.id().Source)
	if z.local != "" {
		for _, f := range described {
			f.File = z.local
		}
	} else if z.Path != "" {
		finding.Locate(described, z.Path, z.Origin, z.fileOptions(), breather)
	}
	return described, cmp.Or(z.creditUpdates(ctx, findings, described), ctx.Err())
}

func (z servedZone) fileOptions() masterfile.Options {
	s := z.block.Stanzas[z.Policy.Number]
	options := masterfile.Options{Dialect: s.Dialect, Root: s.Root}
	if s.Directory != nil {
		options.Confine = s.Directory.Path
	}
	return options
}

// creditUpdates notes in the described findings which of the records are from updates.
func (z servedZone) creditUpdates(ctx context.Context, findings []audit.Finding, described []*control.Finding) error {
	return z.block.Zones.ZoneOf(z.Entry).ReadEdits(ctx, func(edits *update.Edits) {
		for i, f := range described {
			if f.Key, f.IsFromUpdate = edits.AdditionOf(findings[i].Record); f.IsFromUpdate {
				f.File, f.Line = "", 0
			}
		}
	})
}
