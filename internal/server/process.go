// Package server takes the plugin through the life of a process: its start, its reloads and its end.
// It has no state but a Process, so that a test can run several.
package server

import (
	"sync"
	"sync/atomic"

	"github.com/coredns/caddy"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/authority/authority/internal/admin"
	"github.com/authority/authority/internal/block"
	"github.com/authority/authority/internal/config"
	"github.com/authority/authority/internal/keeper"
	"github.com/authority/authority/internal/metric"
	"github.com/authority/authority/internal/version"
	"github.com/authority/authority/plugin/host"
	"github.com/authority/authority/plugin/listener"
)

// Process is what outlasts a reload.
type Process struct {
	// Control runs the operator's commands, whether or not it has been opened.
	Control *admin.Socket

	// base is what the configurations of all its keepers start from.
	base        keeper.Config
	shared      *block.Shared
	listenerLog *listener.Log
	logVersion  sync.Once
	// current is the instance that was committed last, unless that has ended.
	current atomic.Pointer[Instance]
}

// NewProcess returns one that serves nothing yet. Each of its keepers starts from base, whose context and log are the
// whole process's.
func NewProcess(base keeper.Config) *Process {
	p := &Process{base: base, shared: block.NewShared(base.Context, base.Log), listenerLog: listener.NewLog(base.Log)}
	p.Control = admin.NewSocket(p.Console, base.Log)
	return p
}

// Console returns that of the instance which is served, or nil.
func (p *Process) Console() *admin.Console {
	if in := p.current.Load(); in != nil {
		return &in.Console
	}
	return nil
}

// RegisterMetrics has Prometheus ask this process for its zones. Only one in a program can do that.
func (p *Process) RegisterMetrics() {
	zones := admin.Collector(p.Console)
	prometheus.MustRegister(zones, p.shared.Series)
	metric.FollowZones(zones.Origins)
}

type instanceKey struct{}

// InstanceOf returns the instance that c is setting up. If c has none yet, it gets a new one of this process.
func (p *Process) InstanceOf(c *caddy.Controller) (_ *Instance, isNew bool) {
	if in, ok := c.Get(instanceKey{}).(*Instance); ok {
		return in, false
	}
	log := p.base.Log
	p.logVersion.Do(func() {
		log.Info("Version " + version.String())
		if warning := host.ReleaseWarning(); warning != "" {
			log.Warning(warning)
		}
	})
	in := &Instance{Console: admin.Console{Log: log}, Corefile: config.New(log.Warning), process: p}
	c.Set(instanceKey{}, in)
	return in, true
}
