// Package xfr sends zones to secondaries: the transfers, and the NOTIFY that has them ask for one.
package xfr

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/authority/authority/internal/config"
	"github.com/authority/authority/internal/keeper"
	"github.com/authority/authority/internal/notify"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/listener"
)

// Sender is one server block as a primary.
type Sender struct {
	// Zones is to be set before the block serves.
	Zones    *keeper.Block
	Notifier *notify.Notifier

	db       *atomic.Pointer[zonedb.DB]
	stage    *listener.Stage
	stanzas  []*config.Stanza
	policies policies
	slots    *Slots
	log      printable.Log
	// predecessors is set during a reload's commit, and has the old senders of the same block.
	predecessors atomic.Pointer[[]*Sender]
}

// NewSender returns one that sends no NOTIFY until its notifier is run.
func NewSender(
	ctx context.Context, db *atomic.Pointer[zonedb.DB], stage *listener.Stage, stanzas []*config.Stanza,
	slots *Slots, log printable.Log,
) *Sender {
	s := &Sender{db: db, stage: stage, stanzas: stanzas, policies: newPolicies(stanzas), slots: slots, log: log}
	s.Notifier = notify.New(ctx, log.Warning, s.notifiedZones())
	return s
}

// TakeOverFrom has Announce go on from what the senders before a reload have told, until it is called with none.
func (s *Sender) TakeOverFrom(predecessors []*Sender) { s.predecessors.Store(&predecessors) }

// warnf logs at a bounded rate.
func (s *Sender) warnf(format string, args ...any) {
	s.slots.problems.Log(fmt.Sprintf(format, args...))
}
