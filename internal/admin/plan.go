package admin

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"maps"
	"path/filepath"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/block"
	"github.com/authority/authority/internal/config"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/plan"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

func (c *command) sources() error {
	for _, b := range c.Blocks {
		if !c.selection.HasView(viewOf(b)) {
			continue
		}
		files := map[int][]control.ZoneFile{}
		for e := range b.DB.Load().Entries() {
			if e.Path != "" {
				file := control.ZoneFile{Path: paths.Full(e.Path), Origin: e.Origin.String()}
				files[e.Policy.Number] = append(files[e.Policy.Number], file)
			}
		}
		for number, s := range b.Stanzas {
			source := control.Source{Dialect: s.Dialect.String(), Files: files[number], Root: paths.Full(s.Root)}
			if d := s.Directory; d != nil {
				source.Directory, source.Pattern, source.Template = paths.Full(d.Path), d.Pattern.String(), d.Template
				for _, domain := range s.Origins {
					source.Within = append(source.Within, domain.String())
				}
			}
			c.reply(control.Message{Source: &source})
		}
	}
	return nil
}

// planner lays uploads over a snapshot of the zones.
type planner struct {
	*command
	before, after snapshot
	// readers has the stanzas by the full path of their file or directory.
	readers map[string][]reader
	// locals has the client's paths of the zones that it has uploaded, and told the zones whose changes it has been sent.
	locals map[*zonedb.Entry]string
	told   map[control.ID]bool
}

// reader is a stanza that reads files.
type reader struct {
	*config.Stanza
	block *block.Block
}

func (c *command) plan(ctx context.Context) error {
	p := c.newPlanner()
	for _, upload := range c.Uploads {
		c.garbage += 2 * len(upload.Text) // with its zone
		if err := p.take(ctx, upload); err != nil {
			return fmt.Errorf("%s: %w", cmp.Or(upload.Local, upload.Path), err)
		}
	}
	all := zonedb.Selection{} // a file may be served in other views than the one that was meant
	effects := plan.EffectsOf(c.views(p.before, all), c.views(p.after, all))
	c.tellWhatIsUnseen(p.after, all)
	holders := c.holdersIn(p.after)
	for e, local := range p.locals {
		holders[e] = holder{holders[e].servedZone, local}
	}
	if err := c.sendFindings(ctx, append(effects.Caused, effects.Stranded...), holders, false); err != nil {
		return err
	}
	return c.sendFindings(ctx, effects.Mended, c.holdersIn(p.before), true)
}

func (c *command) newPlanner() *planner {
	p := &planner{
		command: c, before: c.snapshot(),
		readers: map[string][]reader{}, locals: map[*zonedb.Entry]string{}, told: map[control.ID]bool{},
	}
	p.after = maps.Clone(p.before)
	for _, b := range c.Blocks {
		for _, s := range b.Stanzas {
			if s.Directory != nil || s.HasZoneFile() {
				path := paths.Full(s.FileOrDirectory())
				p.readers[path] = append(p.readers[path], reader{s, b})
			}
		}
	}
	return p
}

// take gives an upload to each stanza that would read it so.
func (p *planner) take(ctx context.Context, upload control.Upload) error {
	origin, originErr := dnsname.Parse(upload.Origin)
	dialect, dialectErr := zone.ParseDialect(upload.Dialect)
	if err := cmp.Or(originErr, dialectErr); err != nil {
		return err
	}
	var zones []*zone.Zone
	if len(upload.Text) > 0 {
		options := masterfile.Options{Dialect: dialect, Printed: true}
		result := masterfile.Read(bytes.NewReader(upload.Text), upload.Local, origin, options)
		if err := result.Err(); err != nil {
			return err
		}
		zones = result.Zones
	}
	for _, r := range p.readersOf(upload.Path, origin) {
		if r.Dialect == dialect {
			p.replaceFile(ctx, r, upload, origin, zones)
		}
	}
	return ctx.Err()
}

func (p *planner) readersOf(path string, origin dnsname.Name) (readers []reader) {
	for _, r := range p.readers[path] {
		if slices.ContainsFunc(r.Origins, origin.Equal) {
			readers = append(readers, r)
		}
	}
	for below, dir := path, filepath.Dir(path); dir != below; below, dir = dir, filepath.Dir(dir) {
		for _, r := range p.readers[dir] {
			if r.Directory != nil && origin.Equal(r.Directory.OriginOf(filepath.Base(path))) {
				readers = append(readers, r)
			}
		}
	}
	return readers
}

// replaceFile takes the zones of all classes that a file is to have.
func (p *planner) replaceFile(ctx context.Context, r reader, upload control.Upload, origin dnsname.Name, zones []*zone.Zone) {
	served := map[uint16]*zonedb.Entry{}
	for e := range p.before[r.block].Selected(zonedb.Selection{Origins: []dnsname.Name{origin}}) {
		if e.Path != "" && e.Policy.Number == r.Number {
			served[e.Class] = e
		}
	}
	for _, file := range zones {
		p.replaceZone(ctx, r, upload, served[file.Class()], file)
		delete(served, file.Class())
	}
	for _, class := range slices.Sorted(maps.Keys(served)) {
		old := served[class]
		if zones == nil && r.Directory == nil {
			p.fail(r.block.Zones.ID(old), "its file would be missing, and the Corefile names it")
			continue
		}
		p.after[r.block] = p.after[r.block].Without(old)
		if old.Zone != nil {
			p.tell(r.block.Zones.ID(old), plan.Compare(old.Zone, nil, plan.Serving{Signs: r.Signing.On}))
		}
	}
}

// replaceZone takes a nil entry for a zone that is new.
func (p *planner) replaceZone(ctx context.Context, r reader, upload control.Upload, old *zonedb.Entry, file *zone.Zone) {
	if old == nil {
		old = r.EmptyEntry(file.Origin(), filepath.Join(r.FileOrDirectory(), filepath.Base(upload.Path)))
		if r.Directory == nil { // the file has gained a class
			old.Path = r.File
		}
		old.Class = file.Class()
	}
	id := r.block.Zones.ID(old)
	trial, err := r.try(ctx, old, file)
	if err != nil {
		p.fail(id, err.Error())
		return
	}
	signs := r.Signing.On && file.Class() == dns.ClassINET
	change := plan.Compare(old.Zone, trial.Zone, plan.Serving{Signs: signs, ChoosesSerial: trial.ChoosesSerial})
	change.Updates, change.Loss, change.IsHeld = trial.Meetings, trial.Loss.Text, trial.Loss.IsHeld
	next := old
	if change.Result != control.Unchanged {
		if signs && old.Zone != nil {
			trial.Zone = withKeysOf(old.Zone, trial.Zone)
		}
		next = old.Policy.NewEntry(old.Path, zone.NewVersion(trial.Zone), index.Set{})
		next.IsCatalog = file.LooksLikeACatalog()
		p.after[r.block] = p.after[r.block].With(next)
	}
	if p.after[r.block].RivalOf(next) != nil {
		p.reply(control.Message{Remark: upload.Local + " would not be served, as another stanza has the zone " + id.Name})
		return
	}
	p.locals[next] = upload.Local
	p.tell(id, change)
}

func (r reader) try(ctx context.Context, old *zonedb.Entry, file *zone.Zone) (life.Trial, error) {
	if file.MayHaveALIAS() && !r.FollowsAliases {
		return life.Trial{}, masterfile.ErrNeedsAliasOption
	}
	if z := r.block.Zones.ZoneOf(old); z != nil {
		return z.Try(ctx, file)
	}
	return r.TryNew(file)
}

// withKeysOf gives a zone that is yet to be signed enough of the served one for its parent's DS to be checked.
func withKeysOf(served, unsigned *zone.Zone) *zone.Zone {
	apex := served.Apex()
	keys := slices.AppendSeq(slices.Collect(apex.Set(dns.TypeDNSKEY).Records()), apex.Signatures(dns.TypeDNSKEY).Records())
	if step, err := unsigned.Apply(nil, keys); err == nil {
		return step.To
	}
	return unsigned
}

func (p *planner) fail(id control.ID, cause string) {
	none := []control.Record{}
	p.tell(id, &control.Change{Result: control.Failed, Cause: printable.Lines(cause), Removed: none, Added: none})
}

func (p *planner) tell(id control.ID, change *control.Change) {
	if !p.told[id] && (change.Result != control.Unchanged || change.Updates != nil) {
		change.ID, p.told[id] = id, true
		p.reply(control.Message{Change: change})
	}
}
