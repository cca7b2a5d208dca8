package admin

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/printable"
)

func (c *command) notify(ctx context.Context) error {
	const atOnce = 64
	zones := slices.Collect(c.selected(c.selection))
	if c.Zones == nil {
		zones = slices.DeleteFunc(zones, func(z servedZone) bool { return z.notice().Targets == nil })
		if len(zones) == 0 {
			return control.Misfit(errNoTargets)
		}
	}
	c.begin(zones)
	// A zone may have secondaries in one of its blocks only.
	hasTargets := map[control.ID]bool{}
	for _, z := range zones {
		if z.notice().Targets != nil {
			hasTargets[z.id()] = true
		}
	}
	var sending sync.WaitGroup
	turns := pace.NewTurns(atOnce)
	for _, z := range zones {
		if ctx.Err() != nil || z.notice().Targets == nil && hasTargets[z.id()] {
			continue
		}
		turns.Take()
		sending.Go(func() {
			defer turns.Release()
			c.report(z.notifyNow(ctx))
		})
	}
	sending.Wait()
	return c.checkZonesExist(c.selection.Origins)
}

const errNoTargets = "there is no secondary to notify; give the zone's stanza a line such as: notify 192.0.2.2"

// notifyNow waits for the replies to one try.
func (z servedZone) notifyNow(ctx context.Context) control.Outcome {
	outcome := control.Outcome{ID: z.id(), Result: control.Failed}
	if z.Zone == nil {
		outcome.Cause = "the zone has no data"
		return outcome
	}
	outcome.Serial, outcome.Records = new(z.Zone.Serial()), z.Zone.Len()
	notice := z.notice()
	if notice.Targets == nil {
		outcome.Cause = errNoTargets
		return outcome
	}
	var causes []string
	for i, err := range z.block.Sender.Notifier.SendNow(ctx, notice) {
		if to := notice.Targets[i].To; err != nil {
			causes = append(causes, fmt.Sprintf("the secondary %s: %v", to, err))
		} else {
			outcome.Result, outcome.Secondaries = control.Notified, append(outcome.Secondaries, to.String())
		}
	}
	outcome.Cause = printable.Lines(strings.Join(causes, "\n"))
	return outcome
}
