// Package updater is the client's side of a change to one name. It reads a command's arguments and a key's file,
// and carries the command out by RFC 2136 on any server, as strictly as our own does at its control socket.
package updater

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/audit"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/finding"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/plan"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// A change that meets another is tried so often, with random pauses of up to so long.
const mostTries, longestPause = 6, 200 * time.Millisecond

// Order is a command, and how to carry it out.
type Order struct {
	update.Command
	// Zone is nil for the closest that the server has or, for a DS record, the closest above the name.
	Zone               dnsname.Name
	IsForced, IsDryRun bool
}

// change is an order on its way. Its Zone is set.
type change struct {
	*Server
	Order
	// noTransfer is why the zone's transfer has failed, if it has. It is not tried again.
	noTransfer error
}

// result is what has come of one try.
type result struct {
	control.Applied
	faults []*control.Finding
	remark string
}

// Change carries an order out, and hands use what the control socket would: remarks, findings and one control.Applied.
// A command that does not fit the zone gives a control.Misfit.
func (s *Server) Change(ctx context.Context, order Order, use func(control.Message)) error {
	c := &change{Server: s, Order: order}
	if err := c.findZone(ctx); err != nil {
		return err
	}
	r, err := c.try(ctx)
	for tries := 1; tries < mostTries && (errors.Is(err, errUnmet) || errors.Is(err, errHidden)); tries++ {
		time.Sleep(rand.N(longestPause))
		r, err = c.try(ctx)
	}
	if errors.Is(err, errUnmet) {
		return fmt.Errorf("nothing was changed, as in %d tries %w; someone else may be changing %s", mostTries, err, c.Name)
	}
	if err != nil {
		return err
	}
	if r.remark != "" {
		use(control.Message{Remark: r.remark})
	}
	for _, f := range r.faults {
		use(control.Message{Finding: f})
	}
	use(control.Message{Applied: &r.Applied})
	return nil
}

func (c *change) findZone(ctx context.Context) (err error) {
	switch {
	case c.Zone == nil && c.Type == dns.TypeDS && !c.Name.IsRoot():
		c.Zone, err = c.closestZone(ctx, c.Name.Parent())
	case c.Zone == nil:
		c.Zone, err = c.closestZone(ctx, c.Name)
	case !c.Name.Within(c.Zone):
		err = control.Misfit(fmt.Sprintf("%s is outside the zone %s", c.Name, c.Zone))
	default:
		_, err = c.soa(ctx)
	}
	return err
}

func (c *change) try(ctx context.Context) (*result, error) {
	wantsAudit := !c.IsForced || c.IsDryRun
	before, err := c.read(ctx, wantsAudit || c.Type == 0) // only a transfer surely shows all types
	if err != nil {
		return nil, err
	}
	d, err := c.Difference(before)
	if err != nil {
		return nil, control.Misfit(err.Error())
	}
	r := &result{Applied: control.Applied{
		ID:     control.ID{Name: c.Zone.String(), Class: "IN", Source: c.name},
		Result: control.Unchanged, Serial: before.Serial(),
		Removed: control.RecordsOf(d.Removed), Added: control.RecordsOf(d.Added),
	}}
	if d.IsEmpty() {
		return r, nil
	}
	request, err := update.RequestFor(before, d)
	if err != nil {
		return nil, control.Misfit(err.Error())
	}
	step, err := before.Apply(d.Removed, d.Added)
	if err != nil {
		return nil, control.Misfit(err.Error())
	}
	switch {
	case wantsAudit && c.noTransfer != nil:
		r.remark = "the change was not checked for faults, as the zone's transfer failed: " + c.noTransfer.Error()
	case wantsAudit:
		r.faults = finding.Describe(plan.Caused(viewsOf(before), viewsOf(step.To)), c.name)
	}
	switch {
	case len(r.faults) > 0 && !c.IsForced:
		r.Result, r.Cause = control.Held, fmt.Sprintf("it would cause %d fault(s)", len(r.faults))
	case c.IsDryRun:
		r.Result = control.Planned
	default:
		r.Result = control.Changed
		r.Serial, err = c.send(ctx, request, step, d)
	}
	return r, err
}

// read returns the whole zone or a sketch of it. If one cannot be had, it falls back on the other.
func (c *change) read(ctx context.Context, prefersWhole bool) (*zone.Zone, error) {
	if prefersWhole {
		if z := c.whole(ctx); z != nil {
			return z, nil
		}
	}
	z, err := c.sketch(ctx)
	if err == nil {
		return z, nil
	}
	if z := c.whole(ctx); z != nil {
		return z, nil
	}
	if errors.Is(err, errHidden) {
		err = fmt.Errorf("%s: %w; allow the key to transfer %s (%w)", c.Name, err, c.Zone, c.noTransfer)
	}
	return nil, err
}

// whole returns the zone without its signatures, or nil if it cannot be transferred.
func (c *change) whole(ctx context.Context) (z *zone.Zone) {
	if c.noTransfer == nil {
		z, c.noTransfer = c.transfer(ctx, c.Zone)
	}
	if z != nil && z.IsSigned() {
		return signer.Unsigned(z)
	}
	return z
}

// viewsOf returns what an audit sees of a server that has no other zone.
func viewsOf(z *zone.Zone) []audit.View {
	e := new(zonedb.Policy).NewEntry("", zone.NewVersion(z), index.Set{})
	e.IsCatalog = z.LooksLikeACatalog()
	return []audit.View{audit.OfFiles(zonedb.New(nil).With(e))}
}
