// Package host adds to caddy, which starts and reloads CoreDNS, the hooks that it lacks.
package host

import (
	"errors"
	"net"
	"slices"

	"github.com/coredns/caddy"
)

// ErrOtherRelease is for a hook that did not work.
var ErrOtherRelease = errors.New("could not take hold of the listeners; " +
	"this CoreDNS starts its servers in another way than v1.15.0, so build with that release")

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

// AfterBinding returns a server that serves nothing. As the last of an instance, it calls commit once all the
// others have their sockets and before any of them is read. Nothing but an error of commit can then fail the start.
func AfterBinding(commit func() error) caddy.Server { return lastServer(commit) }

type lastServer func() error

func (commit lastServer) Listen() (net.Listener, error)  { return nil, commit() }
func (lastServer) ListenPacket() (net.PacketConn, error) { return nil, nil }
func (lastServer) Serve(net.Listener) error              { return nil }
func (lastServer) ServePacket(net.PacketConn) error      { return nil }
