package admin

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/authority/authority/internal/block"
	"github.com/authority/authority/internal/pace"
)

// IsReady reports whether each block that uses the ready plugin has had its zones' first data.
func (c *Console) IsReady() bool { return c.unready() == nil }

// unready returns the blocks that keep the ready plugin false.
func (c *Console) unready() (blocks []*block.Block) {
	for _, b := range c.Blocks {
		if b.Stage.Block.Uses("ready") && !b.Zones.HasAllData() {
			blocks = append(blocks, b)
		}
	}
	return blocks
}

// LogReadiness says what the ready plugin waits for, at intervals that double, until that is nothing.
func (c *Console) LogReadiness(ctx context.Context) {
	backoff := pace.Backoff{First: 10 * time.Second, Longest: 5 * time.Minute}
	var pause time.Duration
	var next time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Second):
		}
		switch blocks := c.unready(); {
		case blocks == nil && next.IsZero():
			return
		case blocks == nil:
			c.Log.Info("Ready: no zone is awaited any more")
			return
		case time.Now().After(next):
			c.Log.Warning("Not ready: waiting for " + awaitedBy(blocks))
			pause = backoff.After(pause)
			next = time.Now().Add(pause)
		}
	}
}

func awaitedBy(blocks []*block.Block) string {
	const mostNamed = 10
	var all []string
	for _, b := range blocks {
		all = slices.AppendSeq(all, b.Zones.Awaited())
	}
	slices.Sort(all)
	all = slices.Compact(all)
	text := strings.Join(all[:min(len(all), mostNamed)], ", ")
	if len(all) > mostNamed {
		text += fmt.Sprintf(" and %d more", len(all)-mostNamed)
	}
	return text
}
