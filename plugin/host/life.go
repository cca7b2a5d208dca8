// Package host adds to caddy, which starts and reloads CoreDNS, the hooks that it lacks.
package host

import (
	"net"
	"slices"

	"github.com/coredns/caddy"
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

// hasStarted is false after a panic too, which leaves the instance among those that run.
func hasStarted(inst *caddy.Instance) bool { return isRunning(inst) && len(inst.Servers()) > 0 }

// OnEnd has end called when an instance that is being set up stops, or fails to replace another.
// Only if it was replaced have its servers stopped: at the end of the process, the lameduck period is yet to follow.
func OnEnd(inst *caddy.Instance, end func(replaced bool)) {
	inst.OnShutdown = append(inst.OnShutdown, func() error {
		end(!isRunning(inst))
		return nil
	})
	for _, old := range caddy.Instances() {
		if old != inst {
			endIfRestartFails(old, &successor{inst, end})
		}
	}
}

// successor is an instance that is to replace another.
type successor struct {
	inst *caddy.Instance
	end  func(replaced bool)
}

type successorKey struct{}

// endIfRestartFails cleans up after a reload that fails. caddy tells only the old instance, which may not use the plugin.
func endIfRestartFails(old *caddy.Instance, next *successor) {
	if _, watched := swapSuccessor(old, next); watched {
		return
	}
	old.OnRestartFailed = append(old.OnRestartFailed, func() error {
		if failed, _ := swapSuccessor(old, nil); failed != nil && !hasStarted(failed.inst) {
			failed.end(false)
		}
		return nil
	})
}

// swapSuccessor notes what is to replace an instance, and reports whether anything ever was before.
func swapSuccessor(inst *caddy.Instance, next *successor) (old *successor, stored bool) {
	inst.StorageMu.Lock()
	defer inst.StorageMu.Unlock()
	old, stored = inst.Storage[successorKey{}].(*successor)
	inst.Storage[successorKey{}] = next
	return old, stored
}

// LastServer serves nothing, and is to be the last server of an instance.
type LastServer struct {
	// Commit is called once all the others have their sockets, and before any of them is read.
	// Nothing but its error can then fail the start.
	Commit func() error
	// Stopped is called once all the others have stopped. In an upgrade, nothing else tells the old process of its end.
	Stopped func()
}

// Listen implements caddy.TCPServer.
func (s LastServer) Listen() (net.Listener, error) { return nil, s.Commit() }

// Serve implements caddy.TCPServer.
func (LastServer) Serve(net.Listener) error { return nil }

// ListenPacket implements caddy.UDPServer.
func (LastServer) ListenPacket() (net.PacketConn, error) { return nil, nil }

// ServePacket implements caddy.UDPServer.
func (LastServer) ServePacket(net.PacketConn) error { return nil }

// Stop implements caddy.GracefulServer.
func (s LastServer) Stop() error {
	s.Stopped()
	return nil
}

// Address implements caddy.GracefulServer. No socket is handed on under it.
func (LastServer) Address() string { return "" }

// WrapListener implements caddy.GracefulServer.
func (LastServer) WrapListener(l net.Listener) net.Listener { return l }
