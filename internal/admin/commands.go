package admin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/authority/authority/internal/block"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/keys"
	"github.com/authority/authority/internal/suggest"
	"github.com/authority/authority/internal/zonedb"
)

// command is one request from the control socket.
type command struct {
	*Console
	control.Request
	selection zonedb.Selection
	reply     func(control.Message)
	socket    *Socket
	// garbage is about the bytes that an audit or a plan has used.
	garbage int

	mu sync.Mutex
	// reported has the outcomes so far, as blocks that serve the same zone each have one.
	reported map[reportedOutcome]bool
}

type reportedOutcome struct {
	control.ID
	cause string
}

func (c *command) run(ctx context.Context) error {
	c.selection.View = c.View
	for _, text := range c.Zones {
		origin, err := dnsname.Parse(text)
		if err != nil {
			return err
		}
		if !slices.ContainsFunc(c.selection.Origins, origin.Equal) {
			c.selection.Origins = append(c.selection.Origins, origin)
		}
	}
	if c.View != nil && !slices.ContainsFunc(c.Blocks, func(b *block.Block) bool { return b.Zones.View == *c.View }) {
		return control.Misfit(fmt.Sprintf("the server has no view %q", *c.View))
	}
	switch c.Command {
	case control.Status:
		return c.status()
	case control.Reload:
		return c.reload(ctx)
	case control.Retransfer:
		return c.retransfer(ctx)
	case control.Notify:
		return c.notify(ctx)
	case control.Forget:
		return c.forget()
	case control.Roll:
		return c.roll()
	case control.Settle:
		return c.settle()
	case control.Backup:
		return c.backup(ctx)
	case control.Purge:
		return c.purge()
	case control.Audit:
		return c.inTurn(ctx, c.audit)
	case control.Sources:
		return c.sources()
	case control.Plan:
		return c.inTurn(ctx, c.plan)
	case control.List:
		return c.list(ctx)
	case control.Add, control.Set, control.Delete:
		return c.changeName(ctx)
	case control.History:
		return c.history(ctx)
	case control.Undo:
		return c.undo(ctx)
	}
	return fmt.Errorf("the server has no command %q; use the authq of its own release", c.Command)
}

func (c *command) status() error {
	if c.Zones == nil {
		for _, fault := range c.faults() {
			c.reply(control.Message{Fault: &fault})
		}
	}
	shown := map[control.ID]bool{}
	for _, status := range c.statuses(c.selection) {
		if shown[status.ID] {
			continue
		}
		shown[status.ID] = true
		if c.Zones != nil {
			status.addDetails()
		}
		c.reply(control.Message{Zone: &status.Zone})
	}
	return c.checkZonesExist(c.selection.Origins)
}

func (c *command) reload(ctx context.Context) error {
	if c.IsForced && c.Zones == nil {
		return errors.New("a reload is forced only for zones that it names")
	}
	// A zone that the reload removes has existed, and one that it adds will.
	unknown := slices.DeleteFunc(slices.Clone(c.selection.Origins), c.hasZone)
	c.begin(slices.Collect(c.selected(c.selection)))
	if err := c.Keeper.Reload(ctx, c.selection, c.IsForced, c.report); err != nil {
		return err
	}
	for _, fault := range c.Keeper.Faults() {
		if c.Zones == nil {
			c.reply(control.Message{Fault: &fault})
		}
	}
	return c.checkZonesExist(unknown)
}

func (c *command) retransfer(ctx context.Context) error {
	zones, err := c.oneZone()
	if err != nil {
		return err
	}
	zones = slices.DeleteFunc(zones, func(z servedZone) bool {
		_, isSecondary := z.block.Zones.Copy(z.Entry)
		return !isSecondary
	})
	if len(zones) == 0 {
		return control.Misfit(fmt.Sprintf("the server is no secondary of %s; to read its file again, use authq reload",
			c.selection.Origins[0]))
	}
	c.begin(zones)
	return c.Keeper.Retransfer(ctx, c.selection, c.report)
}

func (c *command) forget() error {
	zones, err := c.oneZone()
	if err != nil {
		return err
	}
	origin := c.selection.Origins[0]
	name, err := dnsname.Parse(c.Name)
	if err != nil || !name.Within(origin) {
		return control.Misfit(fmt.Sprintf("%s is no name in the zone %s", c.Name, origin))
	}
	zones = slices.DeleteFunc(zones, func(z servedZone) bool { return z.block.Zones.ZoneOf(z.Entry).Facts().UpdatedNames == 0 })
	if slices.ContainsFunc(zones, func(z servedZone) bool { return z.block.Zones.View != zones[0].block.Zones.View }) {
		return control.Misfit(fmt.Sprintf("%s has updates in several views; choose one with --view", origin))
	}
	for _, z := range zones {
		if outcome := z.block.Zones.Forget(z.Entry, name, c.author()); outcome.Result != control.Unchanged {
			c.report(outcome)
		}
	}
	if len(c.reported) == 0 {
		return control.Misfit(fmt.Sprintf("the zone %s has no updates at %s", origin, name))
	}
	return nil
}

func (c *command) roll() error {
	zones, err := c.oneZone()
	if err != nil {
		return err
	}
	c.begin(zones)
	order := keys.RollOrder{Algorithm: c.Algorithm}
	switch {
	case c.DSTTL != nil:
		order.Step, order.DSTTL = keys.ConfirmDS, time.Duration(*c.DSTTL*float64(time.Second))
	case c.IsPublished:
		order.Step = keys.ConfirmPublished
	case c.IsCancellation:
		order.Step = keys.Cancel
	}
	if err := c.Keeper.Roll(c.selection, order, c.report); err != nil {
		return err
	}
	if len(c.reported) == 0 {
		return control.Misfit(fmt.Sprintf("the zone %s is not signed by this server", c.selection.Origins[0]))
	}
	return nil
}

func (c *command) settle() error {
	zones, err := c.oneZone()
	if err != nil {
		return err
	}
	c.begin(zones)
	if err := c.Keeper.Decide(c.selection, c.Keep, c.report); err != nil {
		return err
	}
	if len(c.reported) == 0 {
		return control.Misfit(fmt.Sprintf("the zone %s has nothing to settle", c.selection.Origins[0]))
	}
	return nil
}

// oneZone is for a command that must not be taken to mean all zones.
func (c *command) oneZone() ([]servedZone, error) {
	if len(c.selection.Origins) != 1 {
		return nil, fmt.Errorf("%s is for one zone", c.Command)
	}
	return slices.Collect(c.selected(c.selection)), c.checkZonesExist(c.selection.Origins)
}

// begin logs a command that changes something, and tells the client how many outcomes to expect.
func (c *command) begin(zones []servedZone) {
	c.Log.Info(strings.TrimSpace(fmt.Sprintf("Command: %s %s", c.Command, strings.Join(c.Zones, " "))))
	ids := map[control.ID]bool{}
	for _, z := range zones {
		ids[z.id()] = true
	}
	c.reply(control.Message{Total: len(ids)})
}

func (c *command) report(outcome control.Outcome) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if key := (reportedOutcome{outcome.ID, outcome.Cause}); !c.reported[key] {
		c.reported[key] = true
		c.reply(control.Message{Outcome: &outcome})
	}
}

func (c *command) hasZone(origin dnsname.Name) bool {
	for range c.selected(zonedb.Selection{Origins: []dnsname.Name{origin}, View: c.View}) {
		return true
	}
	return false
}

func (c *command) checkZonesExist(origins []dnsname.Name) error {
	const mostHints = 3 // each goes through all zones
	var lines []string
	for _, origin := range origins {
		if c.hasZone(origin) {
			continue
		}
		line := "the server has no zone " + origin.String()
		if len(lines) < mostHints {
			line += c.hintFor(origin)
		}
		lines = append(lines, line)
	}
	if lines == nil {
		return nil
	}
	return control.Misfit(strings.Join(lines, "\n"))
}

// hintFor is for a name that is no zone's.
func (c *command) hintFor(name dnsname.Name) string {
	var known []string
	for z := range c.selected(zonedb.Selection{View: c.View}) {
		known = append(known, z.Origin.String())
	}
	if hint := suggest.Hint(name.String(), known); hint != "" {
		return hint
	}
	for above := name.Parent(); len(above) > 0; above = above.Parent() {
		if c.hasZone(above) {
			return fmt.Sprintf("; that name is in the zone %s", above)
		}
	}
	return ""
}
