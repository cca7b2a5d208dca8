// Package host adds to caddy, which starts and reloads CoreDNS, the hooks that it lacks.
package host

import (
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/coredns/caddy"

	"github.com/authority/authority/internal/pace"
)

// Newest returns the instance that is being set up, or else the one that was started last. It may be nil.
func Newest() *caddy.Instance {
	if instances := caddy.Instances(); len(instances) > 0 {
		return instances[len(instances)-1]
	}
	return nil
}

// Reloading reports whether the instance that is being set up is to replace one that serves.
func Reloading() bool { return len(caddy.Instances()) > 1 }

func isRunning(inst *caddy.Instance) bool { return slices.Contains(caddy.Instances(), inst) }

// Life has the hooks into one instance.
type Life struct {
	inst *caddy.Instance
	// reloading is held for the length of a reload. An instance shares it with the one that it replaces.
	reloading pace.Turns
	// starting holds a reload back until the instance has its sockets.
	starting sync.WaitGroup
	// successor is nil unless another instance is being set up to replace this one.
	successor atomic.Pointer[Life]
	// isStopping is set once a signal has begun to end the process.
	isStopping atomic.Bool
	end        func(replaced bool)
}

type lifeKey struct{}

// lifeOf hooks into an instance at the first call, which must come while that is being set up.
func lifeOf(inst *caddy.Instance) *Life {
	inst.StorageMu.Lock()
	defer inst.StorageMu.Unlock()
	if l, ok := inst.Storage[lifeKey{}].(*Life); ok {
		return l
	}
	l := &Life{inst: inst, reloading: pace.NewTurns(1), end: func(bool) {}}
	if oldest := caddy.Instances()[0]; oldest != inst {
		old := lifeOf(oldest)
		l.reloading = old.reloading
		old.successor.Store(l)
	}
	inst.Storage[lifeKey{}] = l
	l.hookIntoReloads()
	return l
}

// Follow is for an instance that is being set up, and is to get a LastServer. It has end called when the instance stops,
// or fails to replace another. Only if it was replaced have its servers stopped: at the end of the process, the lameduck
// period is yet to follow.
func Follow(inst *caddy.Instance, end func(replaced bool)) *Life {
	l := lifeOf(inst)
	l.starting.Add(1)
	l.end = end
	inst.OnShutdown = append(inst.OnShutdown, func() error {
		end(!isRunning(inst))
		return nil
	})
	return l
}

// LastServer returns one that serves nothing, and is to be the instance's last.
//
// It calls commit once all the others have their sockets, and before any of them is read. Nothing but that error can then
// fail the start. It calls stopped once all the others have stopped. In an upgrade, nothing else tells the old process of
// its end.
func (l *Life) LastServer(commit func() error, stopped func()) caddy.GracefulServer {
	return lastServer{life: l, commit: commit, stopped: stopped}
}

type lastServer struct {
	life    *Life
	commit  func() error
	stopped func()
}

// Listen implements caddy.TCPServer.
func (s lastServer) Listen() (net.Listener, error) {
	// A signal may have ended the process while a reload was under way, by SIGTERM or by an upgrade.
	if all := caddy.Instances(); !slices.Contains(all, s.life.inst) || lifeOf(all[0]).isStopping.Load() {
		return nil, errStopping
	}
	return nil, s.commit()
}

// Serve implements caddy.TCPServer.
func (s lastServer) Serve(net.Listener) error {
	s.life.starting.Done()
	return nil
}

// ListenPacket implements caddy.UDPServer.
func (lastServer) ListenPacket() (net.PacketConn, error) { return nil, nil }

// ServePacket implements caddy.UDPServer.
func (lastServer) ServePacket(net.PacketConn) error { return nil }

// Stop implements caddy.GracefulServer.
func (s lastServer) Stop() error {
	s.stopped()
	return nil
}

// Address implements caddy.GracefulServer. No socket is handed on under it.
func (lastServer) Address() string { return "" }

// WrapListener implements caddy.GracefulServer.
func (lastServer) WrapListener(l net.Listener) net.Listener { return l }
