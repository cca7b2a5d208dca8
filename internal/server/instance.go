package server

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coredns/caddy"

	"github.com/authority/authority/internal/admin"
	"github.com/authority/authority/internal/answer"
	"github.com/authority/authority/internal/block"
	"github.com/authority/authority/internal/config"
	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/keeper"
	"github.com/authority/authority/internal/page"
	"github.com/authority/authority/internal/xfr"
	"github.com/authority/authority/plugin/listener"
)

// Instance is the blocks of one start or reload.
type Instance struct {
	admin.Console
	Corefile *config.Corefile

	process *Process
	// previous is the instance that this one is to replace, until it has.
	previous *Instance
	// isPrepared is for End, which SIGTERM may call while a reload is under way.
	isPrepared atomic.Bool
	// stopWork is nil until the instance is committed.
	stopWork func()
	// page is nil unless a stanza names one.
	page *listener.HTTPServer
}

// Occasion is why an instance is made.
type Occasion int

// An instance replaces none at a start, one of the same process at a reload, and one of another in an upgrade.
const (
	Start Occasion = iota
	Reload
	Upgrade
)

// AddBlock adds the server block that c is setting up.
func (in *Instance) AddBlock(c *caddy.Controller, stanzas []*config.Stanza, lookup answer.Lookup) (*block.Block, error) {
	b := block.New(stanzas, lookup, in.process.shared)
	if err := b.Join(c, in.process.listenerLog); err != nil {
		return nil, err
	}
	in.Blocks = append(in.Blocks, b)
	if s := in.Corefile.Page; s != nil && slices.Contains(stanzas, s) {
		in.page = listener.NewHTTPServer(s.Page, s.Place, page.New(s.Page, s.PageHosts, in.Viewers(b, in.process.Control)))
	}
	return b, nil
}

// Check logs all that Prepare would complain of, and passes the errors of the zones to fail. It writes nothing.
func (in *Instance) Check(fail func(line string)) error {
	checked := in.keeperConfig(Start)
	checked.Log = checked.Log.WithErrorsTo(fail)
	for _, b := range in.Blocks {
		b.LogRemarks()
	}
	zones := keeper.Check(checked)
	in.WarnOfOverlaps()
	in.Log.Info(fmt.Sprintf("Checked %d zone(s)", zones))
	return in.checkPage()
}

// Prepare reads the zones of all blocks. It changes nothing that is served or stored.
func (in *Instance) Prepare(occasion Occasion) error {
	if err := in.checkPage(); err != nil {
		return err
	}
	if occasion != Upgrade {
		if err := in.process.Control.CheckUnused(in.Corefile.Control); err != nil {
			return err
		}
	}
	var previous *keeper.Keeper
	if occasion == Reload {
		in.previous = in.process.current.Load()
	}
	if in.previous != nil {
		previous = in.previous.Keeper
	}
	prepared, err := keeper.Prepare(in.keeperConfig(occasion), previous)
	if err != nil {
		return err
	}
	in.Keeper = prepared
	in.isPrepared.Store(true)
	for i, zones := range in.Keeper.Blocks() {
		in.Blocks[i].SetZones(zones)
	}
	return nil
}

func (in *Instance) keeperConfig(occasion Occasion) keeper.Config {
	wanted := in.process.base
	wanted.Reloaded = occasion == Reload
	if occasion != Upgrade {
		wanted.OldProcessRuns = nil
	}
	if s := in.Corefile.Control; s != nil {
		wanted.ControlSocket = s.Control
	}
	for _, b := range in.Blocks {
		wanted.Blocks = append(wanted.Blocks, b.KeeperConfig())
	}
	if in.Blocks != nil {
		wanted.ViewsOfOtherPlugins = in.Blocks[0].Stage.ViewsOfOtherPlugins()
	}
	return wanted
}

func (in *Instance) checkPage() error {
	s := in.Corefile.Page
	if s == nil {
		return nil
	}
	if rival := in.Blocks[0].Stage.RivalFor(s.Page); rival != "" {
		return fmt.Errorf("%s: page: %s has that port", s.Place, rival)
	}
	return nil
}

// Servers returns those that are to start and stop with CoreDNS's.
func (in *Instance) Servers() []caddy.Server {
	if in.page == nil {
		return nil
	}
	return []caddy.Server{in.page}
}

// Commit serves what Prepare has read. It is for a start or reload that has its sockets.
func (in *Instance) Commit() error {
	// After this, the commit fails only if the process is ending.
	if err := in.process.Control.MoveTo(in.Corefile.Control); err != nil {
		return err
	}
	if in.page != nil {
		in.Log.Info("The page is at " + in.page.Address() + "/")
	}
	before := in.previous.sendersByBlock()
	for _, b := range in.Blocks {
		b.LogRemarks()
		b.Sender.TakeOverFrom(before[idOf(b)])
	}
	if err := in.Keeper.Commit(); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(in.process.base.Context)
	var work sync.WaitGroup
	for _, b := range in.Blocks {
		b.Sender.TakeOverFrom(nil)
		work.Go(func() { b.Sender.Notifier.Run(ctx) })
	}
	work.Go(func() { in.LogReadiness(ctx) })
	work.Go(func() { contain.Do("the look for zones that overlap", in.WarnOfOverlaps) })
	in.previous, in.stopWork = nil, func() {
		cancel()
		ended := make(chan struct{})
		go func() {
			work.Wait()
			close(ended)
		}()
		select {
		case <-ended:
		case <-time.After(time.Second): // a notifier may wait for a zone whose disk hangs
		}
	}
	in.process.current.Store(in)
	return nil
}

// blockID is the same for a server block before and after most reloads. A few blocks may share one.
type blockID struct{ view, firstZone string }

func idOf(b *block.Block) blockID {
	return blockID{b.Stage.Block.View(), b.Stanzas[0].BlockZones[0].Key()}
}

// sendersByBlock takes a nil instance for one without any.
func (in *Instance) sendersByBlock() map[blockID][]*xfr.Sender {
	if in == nil {
		return nil
	}
	senders := map[blockID][]*xfr.Sender{}
	for _, b := range in.Blocks {
		senders[idOf(b)] = append(senders[idOf(b)], b.Sender)
	}
	return senders
}

// BeforeServing is to be called after Commit, before the first query is read.
func (in *Instance) BeforeServing() { in.Keeper.AwaitPredecessor() }

// IsReady speaks for the instance that is served, if there is one. The ready plugin keeps one handler of a name, which may
// be that of a reload that has failed.
func (in *Instance) IsReady() bool { return cmp.Or(in.process.current.Load(), in).Console.IsReady() }

// Stopped is for an instance whose sockets are no longer read. It ends the work of an upgrade's old process, and lets go
// of its storage; the process itself stays until its last transfer has ended. After a reload or a SIGTERM the instance
// is no longer current, and End sees to that.
func (in *Instance) Stopped() {
	if in.process.current.Load() == in {
		in.Keeper.Close()
		in.stopWork()
	}
}

// End is for an instance that stops, is replaced, or has failed to replace another.
func (in *Instance) End(replaced bool) {
	if !in.isPrepared.Load() {
		return
	}
	in.Keeper.Close()
	// Only a committed instance is current or replaced, which orders this after the commit.
	wasCurrent := in.process.current.CompareAndSwap(in, nil)
	if wasCurrent { // the process ends, or its new Corefile does without the plugin
		_ = in.process.Control.MoveTo(nil) // only opening one can fail
	}
	if wasCurrent || replaced {
		in.stopWork()
	} else if in.page != nil {
		in.page.Abandon()
	}
	if replaced || !wasCurrent { // or else the lameduck period is yet to follow
		for _, b := range in.Blocks {
			b.ReleaseLabels()
		}
	}
	if replaced { // CoreDNS holds on to its first instance for good
		in.Keeper.Release()
	}
}
