package keeper

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// ErrReplaced is the error for a command that has met a reload of the Corefile, or the end of the server.
var ErrReplaced = errors.New("the server has reloaded its Corefile or is stopping; give the command again")

// blockReload is one block's part in an operator's reload or retransfer.
type blockReload struct {
	*Block
	selection zonedb.Selection
	// before is what the block served when the command came. Blocks may share a zone, so all note that first.
	before *zonedb.DB
	report func(control.Outcome)
}

func (k *Keeper) beginReload(selection zonedb.Selection, report func(control.Outcome)) (reloads []*blockReload) {
	for _, b := range k.blocks {
		if selection.HasView(b.View) {
			reloads = append(reloads, &blockReload{b, selection, b.DB.Load(), report})
		}
	}
	return reloads
}

// Reload reads the selected zones' files, asks their primaries, and tries again whatever has failed for them.
// It reports each zone as soon as that is done, from any goroutine.
func (k *Keeper) Reload(ctx context.Context, selection zonedb.Selection, report func(control.Outcome)) error {
	reloads := k.beginReload(selection, report)
	// Only a directory can have a zone that no block knows.
	unknown := slices.DeleteFunc(slices.Clone(selection.Origins), func(origin dnsname.Name) bool {
		return slices.ContainsFunc(reloads, func(r *blockReload) bool { return r.before.Has(origin) })
	})
	for _, dir := range k.storages {
		k.whileCurrent(dir.mendIfNeeded)
	}
	var working sync.WaitGroup
	for _, r := range reloads {
		for _, s := range r.stanzas {
			working.Go(func() { contained("a reload of zones", func() { r.readFiles(s, unknown) }) })
		}
		working.Go(func() { contained("a refresh of zones", func() { r.refresh(ctx, false) }) })
	}
	working.Wait()
	for _, r := range reloads {
		r.retryDerived()
	}
	return k.errIfHalted()
}

// Retransfer is Reload for secondaries, which take their primary's zone whatever its serial.
func (k *Keeper) Retransfer(ctx context.Context, selection zonedb.Selection, report func(control.Outcome)) error {
	var working sync.WaitGroup
	for _, r := range k.beginReload(selection, report) {
		working.Go(func() { contained("a transfer of zones", func() { r.refresh(ctx, true) }) })
	}
	working.Wait()
	return k.errIfHalted()
}

func (k *Keeper) errIfHalted() error {
	if k.ctx.Err() != nil {
		return ErrReplaced
	}
	return nil
}

func (r *blockReload) readFiles(s *stanza, unknown []dnsname.Name) {
	if s.Directory == nil && !s.hasZoneFile() && s.Hints == "" {
		return
	}
	// touched has the zones that the stanza has had or has come by, by the origin's key.
	touched := s.selectedFiles(r.selection)
	use := func(round source.Round) {
		s.use(round)
		for _, change := range round.Changes {
			if !change.File.Options.Hints {
				touched[change.File.Origin.Key()] = true
			}
		}
	}
	var beingWritten []*source.File
	if r.selection.Origins == nil {
		beingWritten = s.currentWatcher().ReadChanged(use)
	} else {
		beingWritten = s.currentWatcher().Read(append(originsOf(touched), unknown...), use)
	}
	for _, file := range beingWritten {
		if file.Options.Hints {
			r.keeper.log.warning(file.Path + ": " + source.ErrBeingWritten.Error())
			continue
		}
		delete(touched, file.Origin.Key())
		r.reportUnread(s, file)
	}
	for _, origin := range originsOf(touched) {
		r.reportFile(s, origin)
	}
}

// selectedFiles returns the keys of their origins.
func (s *stanza) selectedFiles(selection zonedb.Selection) map[string]bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	keys := map[string]bool{}
	for key := range s.files {
		if selection.HasOrigin(dnsname.Name(key)) {
			keys[key] = true
		}
	}
	return keys
}

func (s *stanza) currentWatcher() *source.Watcher {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.watcher
}

func originsOf(keys map[string]bool) (origins []dnsname.Name) {
	for key := range keys {
		origins = append(origins, dnsname.Name(key))
	}
	slices.SortFunc(origins, dnsname.Compare)
	return origins
}

func (r *blockReload) reportUnread(s *stanza, file *source.File) {
	e := s.EmptyEntry(file.Origin, file.Path)
	if served := r.before.OfPolicy(e.Policy, e.Origin, e.Class); served != nil {
		e = served
	}
	outcome := r.outcome(e, e)
	outcome.Result, outcome.Cause = control.Failed, source.ErrBeingWritten.Error()
	r.report(outcome)
}

func (r *blockReload) reportFile(s *stanza, origin dnsname.Name) {
	for _, class := range r.DB.Load().Classes() {
		if z := s.zoneAt(origin, class); z != nil {
			z.tryAgainNow()
		}
		r.reportZone(&s.Policy, origin, class)
	}
}

// tryAgainNow does not wait for the zone's timers. It takes the lock.
func (z *Zone) tryAgainNow() {
	if z.dynamic == nil && z.faults.Load() == nil {
		return
	}
	z.do(func() {
		if z.dynamic != nil {
			z.dynamic.failedUpdate.Store(nil)
			z.dynamic.lostUpdates.Store(nil)
		}
		if z.signing.On {
			z.ring().HurryParents()
			z.followKeys()
		}
		if z.faults.Load() != nil {
			z.tryAgain()
		} else {
			z.rebuild(zone.Step{})
		}
	})
	if z.signing.On {
		z.followParent()
	}
}

// refresh waits for the selected secondaries, unless ctx ends first.
func (r *blockReload) refresh(ctx context.Context, force bool) {
	selected := slices.DeleteFunc(r.secondaries.all(), func(s *secondary) bool { return !r.selection.HasOrigin(s.copy.origin) })
	// A member that its catalog drops meanwhile is stopped, and reported as removed.
	ended := make(chan *secondary, len(selected))
	for _, s := range selected {
		s.replica.RefreshNow(force, func() { ended <- s })
	}
	for range selected {
		select {
		case <-ctx.Done():
			return
		case s := <-ended:
			r.awaitMembers(s)
			for _, z := range s.appendZones(nil) {
				z.tryAgainNow()
			}
			r.reportZone(s.policy, s.copy.origin, s.copy.class)
		}
	}
}

// awaitMembers returns once a change of the catalog that may have stopped a member is published.
func (r *blockReload) awaitMembers(s *secondary) {
	if s.member != nil {
		r.members.mu.Lock()
		defer r.members.mu.Unlock()
	}
}

// retryDerived comes last, as these zones follow from the others.
func (r *blockReload) retryDerived() {
	for _, d := range r.derived {
		if r.selection.HasOrigin(d.zone.origin) {
			d.zone.tryAgainNow()
			r.reportZone(d.policy, d.zone.origin, d.zone.class)
		}
	}
}

// reportZone says nothing of a zone that the block has not had and does not have, nor once the keeper has halted.
func (r *blockReload) reportZone(policy *zonedb.Policy, origin dnsname.Name, class uint16) {
	old, next := r.before.OfPolicy(policy, origin, class), r.DB.Load().OfPolicy(policy, origin, class)
	if old == nil && next == nil || r.keeper.ctx.Err() != nil {
		return
	}
	outcome := r.outcome(old, next)
	if policy.Layer == zonedb.Directory { // the operator may have edited the wrong one
		remark := func(line string) {
			outcome.Remark = strings.TrimPrefix(outcome.Remark+"\n"+printable.String(line), "\n")
		}
		if old != nil && next != nil && old.Path != next.Path {
			remark(otherFile(next.Path, old.Path))
		}
		for _, spare := range r.stanzas[policy.Number].currentWatcher().SparesOf(origin) {
			remark(spare.String())
		}
	}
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
	if old == nil && next.Policy.Layer == zonedb.Directory {
		outcome.Remark = printable.String((&source.File{Path: next.Path, Origin: next.Origin, Listed: true}).Misgiving())
	}
	if outcome.Result == control.Changed && next.Stale && next.Path != "" {
		outcome.Remark = "the serial has not risen, so secondaries will not copy the change"
	}
	return outcome
}

// HasUpdates reports whether an entry's zone has any that could be forgotten.
func (b *Block) HasUpdates(e *zonedb.Entry) bool {
	z := b.zoneOf(e)
	return z != nil && z.dynamic != nil && z.dynamic.updatedNames.Load() > 0
}

// Forget drops the updates at one name of an entry's zone. It returns once that is on disk and served.
func (b *Block) Forget(e *zonedb.Entry, name dnsname.Name) control.Outcome {
	p := &pending{forget: name}
	b.zoneOf(e).submit(p)
	outcome := b.outcome(e, b.DB.Load().OfPolicy(e.Policy, e.Origin, e.Class))
	outcome.Cause, outcome.Remark = "", ""
	switch {
	case p.failure != nil:
		outcome.Result, outcome.Cause = control.Failed, printable.Lines(p.failure.Error())
	case p.dropped == nil:
		outcome.Result = control.Unchanged
	default:
		outcome.Result = control.Changed
		outcome.Dropped = &control.Updates{
			Added: textsOf(p.dropped.Added), Removed: textsOf(p.dropped.Removed),
			Aside: textsOf(p.dropped.Aside), Retimed: textsOf(p.dropped.Retimed),
		}
		b.keeper.log.info(fmt.Sprintf("Forgot the updates of %s at %s, by command", e.Origin, name))
	}
	return outcome
}

func textsOf(records []record.Record) []control.Record {
	texts := []control.Record{}
	for _, r := range records {
		text := control.Record{Name: r.Owner.String(), TTL: r.TTL, Class: record.ClassString(dns.ClassINET),
			Type: record.TypeString(r.Type)}
		if r.Data != nil {
			text.Data = strings.SplitN(r.String(), "\t", 5)[4]
		}
		texts = append(texts, text)
	}
	return texts
}
