// Package authority is a CoreDNS plugin: an authoritative name server as RFC
// 882, 883, 1034 and 1035 describe it. Importing it registers the "authority"
// directive and the flag -check; it exports nothing.
package authority

import (
	"context"
	"errors"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/coredns/coredns/plugin/metrics/vars"
	clog "github.com/coredns/coredns/plugin/pkg/log"

	"github.com/authority/authority/internal/config"
	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/keeper"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/server"
	"github.com/authority/authority/internal/throttle"
	"github.com/authority/authority/plugin/dryrun"
	"github.com/authority/authority/plugin/host"
	"github.com/authority/authority/plugin/listener"
)

const pluginName = "authority"

var (
	log = clog.NewWithPlugin(pluginName)
	// process has all that outlasts a reload.
	process = server.NewProcess(keeper.Config{
		Context:        context.Background(),
		OldProcessRuns: host.OldProcessRuns,
		Log: printable.NewLog(
			func(line string) { log.Info(line) },
			func(line string) { log.Warning(line) },
			func(line string) { log.Error(line) },
		),
	})
)

func init() {
	plugin.Register(pluginName, setup)
	process.RegisterMetrics()
	panics := throttle.New(func(line string) { log.Error(line) }) // a packet may cause each line
	contain.ReportTo(func(line string) {
		vars.Panic.Inc()
		panics.Log(line)
	})
	host.TakeTurns("dns", pluginName)
	dryrun.Register()
}

// setup reads the stanzas of one server block, and puts its handler in the chain.
func setup(c *caddy.Controller) error {
	in, isNew := process.InstanceOf(c)
	if isNew {
		c.OnRestartFailed(func() error {
			in.NoteFailedReload()
			return nil
		})
	}
	stanzas, err := in.Corefile.ReadBlock(c)
	if err == nil || dryrun.IsOn() && stanzas != nil { // a check goes on to the zones
		err = errors.Join(err, addBlock(c, in, stanzas))
	}
	return named(err)
}

func addBlock(c *caddy.Controller, in *server.Instance, stanzas []*config.Stanza) error {
	b, err := in.AddBlock(c, stanzas, lookup)
	if err != nil {
		return err
	}
	b.Stage.SetHooks(listener.Hooks{
		Prepare:       func() error { return prepare(in) },
		Servers:       in.Servers,
		Commit:        func() error { return named(in.Commit()) },
		BeforeServing: in.BeforeServing,
		Stopped:       in.Stopped,
		End:           in.End,
	})
	chain := dnsserver.GetConfig(c)
	chain.AddPlugin(func(next plugin.Handler) plugin.Handler { return &handler{Block: b, instance: in, next: next} })
	c.OnStartup(func() error {
		requests, _ := chain.Handler("prometheus").(*metrics.Metrics)
		b.LabelZonesIn(requests)
		return nil
	})
	return nil
}

// prepare reads the zones, for whatever caddy is making the instance.
func prepare(in *server.Instance) error {
	switch {
	case dryrun.IsOn():
		return in.Check(dryrun.Fail)
	case host.Reloading():
		return in.Prepare(server.Reload)
	case host.Upgrading():
		if corefile := host.Newest().Caddyfile(); host.IsOutdated(corefile) {
			log.Warningf("%s is not the Corefile that is served, as an upgrade keeps the old one; to load it, restart", corefile.Path())
		}
		return in.Prepare(server.Upgrade)
	}
	return in.Prepare(server.Start)
}

// named puts the plugin's name before an error, which may be nil.
func named(err error) error {
	if err == nil {
		return nil
	}
	return plugin.Error(pluginName, err)
}
