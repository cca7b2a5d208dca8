package authority

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/authority/authority/internal/printable"
)

// Ready waits for each zone's first data. The ready plugin keeps one handler of a name, which may be that
// of a reload that has failed. So whichever it keeps speaks for all the current blocks that use it.
func (h *handler) Ready() bool { return cmp.Or(current.Load(), h.instance).unready() == nil }

// unready returns the handlers that keep the ready plugin false.
func (in *instance) unready() (handlers []*handler) {
	for _, h := range in.handlers {
		if h.registered.Block.Uses("ready") && !h.zones.HasAllData() {
			handlers = append(handlers, h)
		}
	}
	return handlers
}

// logReadiness says what the ready plugin waits for, at intervals that double, until that is nothing.
func (in *instance) logReadiness(ctx context.Context) {
	const look, longestPause = time.Second, 5 * time.Minute
	var next time.Time
	for pause := 10 * look; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(look):
		}
		switch handlers := in.unready(); {
		case handlers == nil && next.IsZero():
			return
		case handlers == nil:
			log.Info("Ready: no zone is awaited any more")
			return
		case time.Now().After(next):
			log.Warning("Not ready: waiting for " + awaitedBy(handlers))
			next, pause = time.Now().Add(pause), min(2*pause, longestPause)
		}
	}
}

func awaitedBy(handlers []*handler) string {
	const mostNamed = 10
	var all []string
	for _, h := range handlers {
		all = slices.AppendSeq(all, h.zones.Awaited())
	}
	slices.Sort(all)
	all = slices.Compact(all)
	text := strings.Join(all[:min(len(all), mostNamed)], ", ")
	if len(all) > mostNamed {
		text += fmt.Sprintf(" and %d more", len(all)-mostNamed)
	}
	return printable.String(text)
}
