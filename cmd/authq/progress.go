package main

import (
	"fmt"
	"os"
	"sync"
	"time"

	"golang.org/x/term"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
)

const clearLine = "\r\x1b[K"

// progress is a line on the terminal that shows how much of a large file has been read.
type progress struct{ shown time.Time }

func loadWithProgress(path string, origin dnsname.Name, options masterfile.Options) *masterfile.Result {
	bar := new(progress)
	defer bar.clear()
	if term.IsTerminal(int(os.Stderr.Fd())) {
		options.Progress = bar.show
	}
	return masterfile.Load(path, origin, options)
}

func (p *progress) show(done, total int64) {
	const largeFile, interval = 4 << 20, 100 * time.Millisecond
	if total >= largeFile && time.Since(p.shown) >= interval {
		p.shown = time.Now()
		fmt.Fprintf(os.Stderr, "\rreading: %3d%% of %d MiB", 100*done/total, total>>20)
	}
}

func (p *progress) clear() {
	if !p.shown.IsZero() {
		fmt.Fprint(os.Stderr, clearLine)
	}
}

// wait is a line on the terminal that shows how far a command has come, once that has taken a moment.
type wait struct {
	began time.Time
	// unit names what is counted.
	unit string

	mu              sync.Mutex
	done, total     int
	isShown, isOver bool
}

const waitInterval = 500 * time.Millisecond

// startWait shows nothing unless standard error is a terminal.
func startWait(unit string) *wait {
	w := &wait{began: time.Now(), unit: unit}
	if term.IsTerminal(int(os.Stderr.Fd())) {
		time.AfterFunc(waitInterval, w.show)
	}
	return w
}

func (w *wait) show() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.isOver {
		return
	}
	w.isShown = true
	fmt.Fprintf(os.Stderr, "%swaiting: %d of %d %s done, %.0f s",
		clearLine, w.done, max(w.done+1, w.total), w.unit, time.Since(w.began).Seconds())
	time.AfterFunc(waitInterval, w.show)
}

func (w *wait) expect(total int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.total = total
}

// count is step for what prints nothing.
func (w *wait) count() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.done++
}

// step counts one more, and lets write have the line.
func (w *wait) step(write func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.done++
	if w.isShown {
		fmt.Fprint(os.Stderr, clearLine)
		w.isShown = false
	}
	write()
}

func (w *wait) stop() { w.step(func() { w.isOver = true }) }
