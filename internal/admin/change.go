package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/history"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/plan"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// This file has the commands that change records. Each works out a difference from the served version, holds that against
// the audit, and submits it as an update whose prerequisites fail if another change has come between.

// proposal is what a command would do to a zone.
type proposal struct {
	// from is the version that it has been worked out from.
	from *zone.Zone
	zone.Difference
	// undoes is the number of the change that it reverses, or zero. undoesEdit is set if that was the file's.
	undoes     uint64
	undoesEdit bool
	// objection is empty unless it would overwrite other changes. overwritten has those that are known.
	objection   string
	overwritten []*history.Entry
}

func (c *command) author() control.Author { return control.Author{User: cmp.Or(c.User, "(unknown)")} }

// changeName is add, set and delete.
func (c *command) changeName(ctx context.Context) error {
	name, err := dnsname.Parse(c.Name)
	if err != nil {
		return err
	}
	origins, err := c.originsFor(name, c.Type)
	if err != nil {
		return err
	}
	command := update.Command{Verb: update.Verb(c.Command), Name: name, Type: c.Type, Data: c.Data, TTL: c.TTL}
	return c.change(ctx, origins, func(z servedZone) (p proposal, err error) {
		p.from = z.Zone
		p.Difference, err = command.Difference(p.from)
		return p, err
	})
}

// undo gives the sets that a change has touched the records that they had before it.
func (c *command) undo(ctx context.Context) error {
	if _, err := c.oneZone(); err != nil {
		return err
	}
	number := c.Number
	return c.change(ctx, c.selection.Origins, func(z servedZone) (p proposal, err error) {
		past, version, err := z.block.Zones.ZoneOf(z.Entry).HistoryAndVersion(ctx)
		if err != nil {
			return p, err
		}
		undone, later, err := past.ToUndo(number)
		if err != nil {
			return p, err
		}
		number = undone.Number // or a second try would undo the change that has come between
		var changes []zone.Difference
		for _, e := range append(slices.Clip(later), undone) {
			changes = append(changes, e.Difference)
		}
		difference, isExact := update.Revert(version, changes)
		p = proposal{from: version, Difference: difference, undoes: number, undoesEdit: undone.By.File != "", overwritten: later}
		if later != nil {
			p.objection = fmt.Sprintf("%d later change(s) have touched the same sets", len(later))
		} else if !isExact {
			p.objection = "those sets have changed since, and the history does not say how"
		}
		return p, nil
	})
}

// errOvertaken is the error for a proposal whose sets have changed meanwhile.
var errOvertaken = errors.New("other changes of the same records keep coming between; give the command again")

// change carries out what propose makes of the served version, and does so anew if another change comes between.
func (c *command) change(ctx context.Context, origins []dnsname.Name, propose func(servedZone) (proposal, error)) error {
	const tries = 100
	for range tries {
		z, err := c.zoneToChange(origins)
		if err != nil {
			return err
		}
		p, err := propose(z)
		if err != nil {
			return misfitIn(z, err)
		}
		if err := c.carryOut(ctx, z, p); !errors.Is(err, errOvertaken) {
			return err
		}
	}
	return errOvertaken
}

func misfitIn(z servedZone, err error) error {
	return control.Misfit(fmt.Sprintf("the zone %s is not changed: %v", z.Origin, err))
}

func (c *command) carryOut(ctx context.Context, z servedZone, p proposal) error {
	applied := &control.Applied{ID: z.id(), Result: control.Unchanged, Serial: p.from.Serial(), Undoes: p.undoes}
	sorted := p.Sorted()
	applied.Removed, applied.Added = control.RecordsOf(sorted.Removed), control.RecordsOf(sorted.Added)
	isALIAS := func(r record.Record) bool { return r.Type == record.TypeALIAS }
	if slices.ContainsFunc(p.Added, isALIAS) && !z.block.Stanzas[z.Policy.Number].FollowsAliases {
		return misfitIn(z, masterfile.ErrNeedsAliasOption)
	}
	if !p.IsEmpty() {
		request, err := update.RequestFor(p.from, p.Difference)
		if err != nil {
			return misfitIn(z, err)
		}
		if p.undoesEdit {
			request.Key = update.UndoneEdit
		}
		objections, err := c.objectionsTo(ctx, z, p)
		switch {
		case err != nil:
		case objections != nil && !c.IsForced:
			applied.Result, applied.Cause = control.Held, strings.Join(objections, ", and ")
		case c.IsDryRun:
			applied.Result = control.Planned
		default:
			err = c.submit(ctx, z, &life.Update{Request: request, By: c.author(), Undoes: p.undoes}, applied)
		}
		if err != nil {
			return err
		}
	}
	c.reply(control.Message{Applied: applied})
	return nil
}

// submit notes the outcome in applied.
func (c *command) submit(ctx context.Context, z servedZone, u *life.Update, applied *control.Applied) error {
	if err := z.block.Zones.Change(ctx, z.Entry, u); err != nil {
		return misfitIn(z, err)
	}
	switch {
	case u.Failure != nil && u.Failure.IsUnmet():
		return errOvertaken
	case u.Failure != nil:
		return misfitIn(z, u.Failure)
	}
	applied.Result, applied.Number, applied.Serial = control.Changed, u.Number, u.Serial
	return nil
}

// objectionsTo sends the changes that a proposal would overwrite, and the faults that it would cause.
// A change that is forced is spared the audit.
func (c *command) objectionsTo(ctx context.Context, z servedZone, p proposal) (objections []string, err error) {
	if c.IsForced && !c.IsDryRun {
		return nil, nil
	}
	if p.objection != "" {
		objections = append(objections, p.objection)
	}
	for _, e := range p.overwritten {
		c.reply(control.Message{Past: e.Describe(z.id())})
	}
	next, err := z.block.Zones.ZoneOf(z.Entry).Preview(ctx, p.from, p.Difference)
	if err != nil {
		return nil, misfitIn(z, err)
	}
	err = c.inTurn(ctx, func(ctx context.Context) error {
		before, after := c.snapshotsAround(z, p.from, next)
		caused := plan.Caused(c.views(before, zonedb.Selection{}), c.views(after, zonedb.Selection{}))
		if len(caused) == 0 {
			return nil
		}
		objections = append(objections, fmt.Sprintf("it would cause %d fault(s)", len(caused)))
		return c.sendFindings(ctx, caused, c.holdersIn(after), false)
	})
	return objections, err
}

// snapshotsAround returns two that differ only in the version that the blocks have of one zone.
func (c *command) snapshotsAround(z servedZone, from, next *zone.Zone) (before, after snapshot) {
	before = c.snapshot()
	after = maps.Clone(before)
	changed := z.block.Zones.ZoneOf(z.Entry)
	for twin := range c.selected(zonedb.Selection{Origins: []dnsname.Name{z.Origin}}) {
		if b := twin.block; b.Zones.ZoneOf(twin.Entry) == changed {
			with := func(version *zone.Zone) *zonedb.DB {
				e := twin.Policy.NewEntry(twin.Path, zone.NewVersion(version), index.Set{})
				e.IsCatalog = twin.IsCatalog
				return before[b].With(e)
			}
			before[b], after[b] = with(from), with(next)
		}
	}
	return before, after
}
