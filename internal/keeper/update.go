package keeper

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/history"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/metric"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zonedb"
)

var updates = metric.ZoneCountersBy("result", "updates_total", "Dynamic updates, by their outcome.",
	"changed", "unchanged", "unmet", "refused", "failed", "forwarded")

// Update applies a message to an entry's zone. It returns nil once any change is on disk and served.
func (b *Block) Update(e *zonedb.Entry, m *dns.Msg, keyName string, client netip.Addr) *update.Failure {
	u := &life.Update{By: control.Author{Key: keyName, Client: client.String()}}
	s := b.Sources[e.Policy.Number]
	switch {
	case e.Policy.Layer == zonedb.Secondary || e.Policy.Layer == zonedb.Member:
		u.Failure = update.Fail(dns.RcodeRefused, "this server is a secondary of the zone; send updates to its primary, or set forward_updates")
	case e.Class != dns.ClassINET || e.Path == "" || s.Rules == nil:
		u.Failure = update.Fail(dns.RcodeRefused, "the zone takes no updates; a zone from a file does with the option update")
	default:
		isOfZoneBelow := func(r record.Record) bool { return b.isOfZoneBelow(e.Origin, r) }
		rights := update.Rights{Rules: s.Rules, Origin: e.Origin, Key: keyName, IsOfZoneBelow: isOfZoneBelow}
		u.Request, u.Failure = update.Read(m, rights)
	}
	if u.Failure == nil {
		b.submit(e, u)
	}
	b.reportUpdate(e, u, fmt.Sprintf("%s from %s with the key %s", e.Origin, client, cmp.Or(keyName, "(none)")))
	return u.Failure
}

// isOfZoneBelow reports whether a record within an origin belongs to a zone further down that the block serves.
// The NS and DS records at that zone's apex are its delegation, which is the parent's.
func (b *Block) isOfZoneBelow(origin dnsname.Name, r record.Record) bool {
	name := r.Owner
	if (r.Type == dns.TypeNS || r.Type == dns.TypeDS) && len(name) > len(origin) {
		name = name.Parent()
	}
	closest := b.DB.Load().Enclosing(name, dns.ClassINET)
	return closest != nil && len(closest.Origin) > len(origin)
}

// Change is Update for an operator's command, which needs no rule. The outcome is in u, unless there is an error.
func (b *Block) Change(ctx context.Context, e *zonedb.Entry, u *life.Update) error {
	z := b.ZoneOf(e)
	if err := cmp.Or(z.CheckChangeable(), ctx.Err()); err != nil {
		return err
	}
	if z.Facts().UpdatedNames == 0 { // so it may have no log yet, which a reload must find in the storage
		resume, err := b.files[e.Policy.Number].Pause(ctx)
		if err != nil {
			return err
		}
		defer resume()
		if err := b.keeper.errIfHalted(); err != nil {
			return err
		}
		if err := z.AdmitUpdates(); err != nil {
			return err
		}
	}
	b.submit(e, u)
	b.reportUpdate(e, u, fmt.Sprintf("%s by the %s", e.Origin, u.By))
	return nil
}

// History returns the changes that an entry's zone keeps. A secondary's are those of its copy, as that came.
func (b *Block) History(ctx context.Context, e *zonedb.Entry) (history.Past, error) {
	return cmp.Or(b.copyOf(e), b.ZoneOf(e)).History(ctx)
}

// submit lets the reply wait a moment for the PTR records that follow from it, as a client may ask for those next.
func (b *Block) submit(e *zonedb.Entry, u *life.Update) {
	const patience = 100 * time.Millisecond
	b.ZoneOf(e).Submit(u)
	if u.Failure == nil {
		b.derived.AwaitReverseZones(e.Policy, patience)
	}
}

func (b *Block) reportUpdate(e *zonedb.Entry, u *life.Update, what string) {
	k, result := b.keeper, "refused"
	if b.View != "" {
		what += " in the view " + b.View
	}
	if u.Failure == nil && u.Outcome.Ignored != nil {
		k.ignored.Log(fmt.Sprintf("Ignored in an update of %s: %s", what, u.Outcome.Ignored))
	}
	switch {
	case u.Failure == nil && len(u.Outcome.Made) > 0:
		result = "changed"
		k.log.Info("Updated " + what + ": " + u.Outcome.Made.String())
	case u.Failure == nil:
		result = "unchanged"
	case u.Failure.IsUnmet():
		result = "unmet" // which is how clients ask what there is
	case u.Failure.Rcode == dns.RcodeServerFailure:
		result = "failed"
		k.failures.Log(fmt.Sprintf("An update of %s failed: %v", what, u.Failure))
	default:
		k.refusals.Log(fmt.Sprintf("Refused an update of %s: %v", what, u.Failure))
	}
	updates[result].Add(e.Origin, 1)
}

// Forget drops the updates at one name of an entry's zone. It returns once that is on disk and served.
func (b *Block) Forget(e *zonedb.Entry, name dnsname.Name, by control.Author) control.Outcome {
	u := &life.Update{Forget: name, By: by}
	b.submit(e, u)
	outcome := b.outcome(e, b.DB.Load().OfPolicy(e.Policy, e.Origin, e.Class))
	outcome.Cause, outcome.Remark = "", ""
	switch {
	case u.Failure != nil:
		outcome.Result, outcome.Cause = control.Failed, printable.Lines(u.Failure.Error())
	case u.Dropped == nil:
		outcome.Result = control.Unchanged
	default:
		outcome.Result = control.Changed
		outcome.Dropped = &control.Updates{
			Added: control.RecordsOf(u.Dropped.Added), Removed: control.RecordsOf(u.Dropped.Removed),
			Aside: control.RecordsOf(u.Dropped.Aside), Retimed: control.RecordsOf(u.Dropped.Retimed),
		}
		b.keeper.log.Info(fmt.Sprintf("Forgot the updates of %s at %s, by command", e.Origin, name))
	}
	return outcome
}
