package admin

import (
	"context"
	"maps"
	"sync"
	"time"
	"weak"

	"github.com/authority/authority/internal/block"
	"github.com/authority/authority/internal/page"
	"github.com/authority/authority/internal/zonedb"
)

const (
	// After an audit, none starts for leastRest, or for restPerWork times as long as it took if that is more.
	leastRest, restPerWork = 10 * time.Second, 10
	// auditWait is how long the request that starts an audit waits for it. Other requests wait for that one.
	auditWait = 2 * time.Second
)

// versions tells the databases of a snapshot from all others, and lets them be collected.
type versions map[*block.Block]weak.Pointer[zonedb.DB]

// auditCache has the page's last audit. It starts another only if a viewer asks, the zones have changed, and it has rested.
type auditCache struct {
	audit func(snapshot) keptAudit

	mu              sync.Mutex
	last            keptAudit
	of              versions
	began, restEnds time.Time
	isRunning       bool
}

// latest returns the last audit that has ended, and how it stands to the current databases.
func (c *auditCache) latest(ctx context.Context, dbs snapshot) (keptAudit, page.Audit) {
	current := versions{}
	for b, db := range dbs {
		current[b] = weak.Make(db)
	}
	if c.claim(current) {
		ctx, end := context.WithTimeout(ctx, auditWait)
		go func() {
			defer end()
			c.run(dbs, current)
		}()
		<-ctx.Done()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	isOutdated := !maps.Equal(c.of, current)
	return c.last, page.Audit{Time: c.began, NextTime: c.restEnds, IsOutdated: isOutdated, IsRunning: c.isRunning}
}

// claim reports whether an audit is due. The caller must then run it.
func (c *auditCache) claim(current versions) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	isGood := maps.Equal(c.of, current) && c.last.err == nil
	if isGood || c.isRunning || time.Now().Before(c.restEnds) {
		return false
	}
	c.isRunning = true
	return true
}

func (c *auditCache) run(dbs snapshot, of versions) {
	began := time.Now()
	kept := c.audit(dbs)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.last, c.of, c.began, c.isRunning = kept, of, began, false
	c.restEnds = time.Now().Add(max(leastRest, restPerWork*time.Since(began)))
}
