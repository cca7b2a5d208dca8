package host

import (
	"cmp"
	"errors"
	"slices"

	"github.com/coredns/caddy"
)

// caddy runs a reload in whichever goroutine asks for it, so one by SIGUSR1 may meet one by the reload plugin. Both would
// then replace the same instance, and their two would share its sockets.

var (
	errStopping = errors.New("the server is stopping")
	errDoneLate = errors.New("no fault: this reload had to wait for another, and has been done after it")
)

// TakeTurns has the reloads of a type of server run one at a time, whether or not their Corefiles use the directive.
func TakeTurns(serverType, directive string) {
	caddy.RegisterParsingCallback(serverType, directive, func(caddy.Context) error {
		if starting := Newest(); starting != nil {
			lifeOf(starting)
		}
		return nil
	})
}

// hookIntoReloads puts the turn around all that the other plugins do for a reload.
func (l *Life) hookIntoReloads() {
	inst := l.inst
	inst.OnRestart = slices.Insert(inst.OnRestart, 0, l.awaitTurn)
	inst.OnShutdown = slices.Insert(inst.OnShutdown, 0, func() error {
		l.isStopping.Store(isRunning(inst))
		return nil
	})
	inst.OnStartup = append(inst.OnStartup, func() error { // by when they have added their callbacks
		inst.OnShutdown = append(inst.OnShutdown, l.afterShutdown)
		inst.OnRestartFailed = append(inst.OnRestartFailed, l.afterFailedReload)
		return nil
	})
}

// awaitTurn begins a reload. If the instance has been replaced meanwhile, it reloads the one that serves in its place.
// Only an error keeps caddy from going on with this one, so it returns one even if that works.
func (l *Life) awaitTurn() error {
	l.starting.Wait()
	l.reloading.Take()
	if isRunning(l.inst) {
		return nil
	}
	if l.inst.OnRestartFailed != nil { // these would bring its plugins back to life
		l.inst.OnRestartFailed = nil
	}
	serving := Newest()
	l.reloading.Release()
	if serving == nil {
		return errStopping
	}
	corefile, err := caddy.LoadCaddyfile(serving.Caddyfile().ServerType())
	if err == nil {
		_, err = serving.Restart(corefile)
	}
	return cmp.Or(err, errDoneLate)
}

// afterShutdown ends the turn of a reload that has replaced the instance.
func (l *Life) afterShutdown() error {
	if !isRunning(l.inst) {
		l.successor.Store(nil) // as CoreDNS holds on to its first instance for good
		l.reloading.Release()
	}
	return nil
}

// afterFailedReload ends what the reload has set up, and its turn. caddy tells only the old instance.
func (l *Life) afterFailedReload() error {
	defer l.reloading.Release()
	failed := l.successor.Swap(nil)
	if !isRunning(l.inst) { // the reload has failed only to shut it down, or the process is ending
		return nil
	}
	if failed != nil {
		failed.end(false)
	}
	if left := Newest(); left != l.inst { // as after a panic
		return left.Stop()
	}
	return nil
}
