package admin

import (
	"context"
	"errors"
	"slices"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/history"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/zonedb"
)

// history sends the changes of a name, of the zone that has that name for its own, or of all zones.
func (c *command) history(ctx context.Context) error {
	zones, q, err := c.historyWanted()
	if err != nil {
		return err
	}
	var lacking []error
	for _, z := range zones {
		q := q
		if c.Zones == nil && q.Name.Equal(z.Origin) {
			q.Name = nil
		}
		past, err := z.block.Zones.History(ctx, z.Entry)
		for e := range past.Select(q) {
			if ctx.Err() == nil {
				c.reply(control.Message{Past: e.Describe(z.id())})
			}
		}
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case errors.Is(err, life.ErrNoHistory):
			lacking = append(lacking, err)
		case err != nil:
			c.reply(control.Message{Remark: err.Error()})
		}
	}
	if len(lacking) > 0 && len(lacking) == len(zones) {
		return control.Misfit(lacking[0].Error())
	}
	return nil
}

func (c *command) historyWanted() (zones []servedZone, q history.Query, err error) {
	q.Limit = c.Limit
	if c.Name == "" {
		return withoutRepeats(slices.Collect(c.selected(c.selection))), q, c.checkZonesExist(c.selection.Origins)
	}
	if q.Name, err = dnsname.Parse(c.Name); err != nil {
		return nil, q, err
	}
	origins, err := c.originsFor(q.Name, 0)
	if err != nil {
		return nil, q, err
	}
	return withoutRepeats(slices.Collect(c.selected(zonedb.Selection{Origins: origins, View: c.View}))), q, nil
}
