package keeper

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/feed"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/zonedb"
)

// errReplaced is the error for a command that has met a reload of the Corefile, or the end of the server.
var errReplaced = errors.New("the server has reloaded its Corefile or is stopping; give the command again")

// blockReload is one block's part in an operator's reload or retransfer.
type blockReload struct {
	*Block
	selection zonedb.Selection
	// before is what the block served when the command came. Blocks may share a zone, so all note that first.
	before *zonedb.DB
	began  time.Time
	report func(control.Outcome)
}

func (k *Keeper) beginReload(selection zonedb.Selection, report func(control.Outcome)) (reloads []*blockReload) {
	for _, b := range k.blocks {
		if selection.HasView(b.View) {
			reloads = append(reloads, &blockReload{b, selection, b.DB.Load(), time.Now(), report})
		}
	}
	return reloads
}

// Reload reads the selected zones' files, asks their primaries, and tries again whatever has failed for them.
// If forced, it also loads the edits that the option protect holds back.
// It reports each zone as soon as that is done, from any goroutine.
func (k *Keeper) Reload(ctx context.Context, selection zonedb.Selection, isForced bool, report func(control.Outcome)) error {
	reloads := k.beginReload(selection, report)
	// Only a directory can have a zone that no block knows.
	unknown := slices.DeleteFunc(slices.Clone(selection.Origins), func(origin dnsname.Name) bool {
		return slices.ContainsFunc(reloads, func(r *blockReload) bool { return r.before.Has(origin) })
	})
	var working sync.WaitGroup
	for _, r := range reloads {
		for _, files := range r.files {
			working.Go(func() { contain.Do("a reload of zones", func() { r.readFiles(files, unknown, isForced) }) })
		}
		working.Go(func() { contain.Do("a refresh of zones", func() { r.refresh(ctx, false) }) })
	}
	working.Wait()
	for _, r := range reloads {
		r.retryDerived(ctx)
	}
	return k.errIfHalted()
}

// Retransfer is Reload for secondaries, which take their primary's zone whatever its serial.
func (k *Keeper) Retransfer(ctx context.Context, selection zonedb.Selection, report func(control.Outcome)) error {
	var working sync.WaitGroup
	for _, r := range k.beginReload(selection, report) {
		working.Go(func() { contain.Do("a transfer of zones", func() { r.refresh(ctx, true) }) })
	}
	working.Wait()
	return k.errIfHalted()
}

func (k *Keeper) errIfHalted() error {
	if k.roster.Context.Err() != nil {
		return errReplaced
	}
	return nil
}

// readFiles leaves a stanza alone that can have none of the selected zones, as its disk may hang.
func (r *blockReload) readFiles(files *feed.Files, unknown []dnsname.Name, isForced bool) {
	origins := files.Selected(r.selection)
	var wanted []dnsname.Name
	if r.selection.Origins != nil {
		wanted = origins
		if files.Directory != nil {
			wanted = slices.Concat(origins, unknown)
		}
		if len(wanted) == 0 {
			return
		}
	}
	r.keeper.roster.MendStorage(files.Dir)
	touched, beingWritten := files.ReadNow(wanted)
	origins = append(origins, touched...)
	for _, file := range beingWritten {
		origins = slices.DeleteFunc(origins, file.Origin.Equal)
		r.reportUnread(files.EmptyEntry(file.Origin, file.Path))
	}
	slices.SortFunc(origins, dnsname.Compare)
	for _, origin := range slices.CompactFunc(origins, dnsname.Name.Equal) {
		for _, class := range r.DB.Load().Classes() {
			if isForced {
				files.ZoneAt(origin, class).LoadHeld()
			}
			files.ZoneAt(origin, class).TryAgain()
			r.keeper.aliases.Refresh(r.DB.Load().OfPolicy(&files.Policy, origin, class), r.began, r.selection.Origins != nil)
			r.reportZone(&files.Policy, origin, class)
		}
	}
}

func (r *blockReload) reportUnread(empty *zonedb.Entry) {
	e := cmp.Or(r.before.OfPolicy(empty.Policy, empty.Origin, empty.Class), empty)
	outcome := r.outcome(e, e)
	outcome.Result, outcome.Cause = control.Failed, source.ErrBeingWritten.Error()
	r.report(outcome)
}

// refresh waits for the selected secondaries, unless ctx ends first. A member that its catalog drops meanwhile is
// reported as removed.
func (r *blockReload) refresh(ctx context.Context, isForced bool) {
	r.secondaries.Refresh(ctx, r.selection, isForced, func(s *feed.Secondary) {
		for _, z := range s.Zones() {
			z.TryAgain()
		}
		r.reportZone(s.Policy, s.Origin(), s.Class())
	})
}

// retryDerived comes last, as these zones follow from the others.
func (r *blockReload) retryDerived(ctx context.Context) {
	// One that is not selected may take long, or have a disk that hangs.
	patient, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	r.derived.Await(patient)
	for _, e := range r.derived.Entries() {
		if r.selection.HasOrigin(e.Origin) && ctx.Err() == nil {
			r.derived.ZoneOf(e).TryAgain()
			r.reportZone(e.Policy, e.Origin, e.Class)
		}
	}
}

// reportZone says nothing of a zone that the block has not had and does not have, nor once the keeper has halted.
func (r *blockReload) reportZone(policy *zonedb.Policy, origin dnsname.Name, class uint16) {
	old, next := r.before.OfPolicy(policy, origin, class), r.DB.Load().OfPolicy(policy, origin, class)
	if old == nil && next == nil || r.keeper.errIfHalted() != nil {
		return
	}
	var remarks []string
	if next != nil {
		r.ZoneOf(next).AwaitParent(r.began)
		remarks = r.ZoneOf(next).RemarksSince(r.began)
	}
	outcome := r.outcome(old, next)
	lines := append([]string{outcome.Remark}, remarks...)
	if policy.Layer == zonedb.Directory && cmp.Or(old, next).Path != "" {
		lines = append(lines, r.files[policy.Number].RemarksOn(old, next)...)
	}
	lines = slices.DeleteFunc(lines, func(line string) bool { return line == "" })
	for i, line := range lines {
		lines[i] = printable.String(line)
	}
	outcome.Remark = strings.Join(lines, "\n")
	r.report(outcome)
}

// outcome takes nil for a zone that has come or gone.
func (b *Block) outcome(old, next *zonedb.Entry) control.Outcome {
	if next == nil {
		return control.Outcome{ID: b.ID(old), Result: control.Removed}
	}
	status := b.Status(next)
	outcome := control.Outcome{ID: status.ID, Serial: status.Serial, Records: status.Records, Cause: status.Cause}
	switch {
	case status.State != control.Serving:
		outcome.Result = control.Failed
	case old == nil:
		outcome.Result = control.Added
	case old.Revision == next.Revision:
		outcome.Result = control.Unchanged
	default:
		outcome.Result = control.Changed
	}
	if outcome.Result == control.Changed && next.Stale && next.Path != "" {
		outcome.Remark = "the serial has not risen, so secondaries will not copy the change"
	}
	return outcome
}
