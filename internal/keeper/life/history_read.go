package life

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/authority/authority/internal/history"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
)

// ErrNoHistory is the error for a zone that keeps none.
var ErrNoHistory = errors.New("keeps no history")

// History returns the changes that the zone keeps. With an error it may return some too, but those lack the last.
// It holds up no change while it reads them. It takes a nil zone for one that has gone.
func (z *Zone) History(ctx context.Context) (history.Past, error) {
	var read func() (history.Past, error)
	if err := z.inquire(ctx, func() { read = z.historyReader() }); err != nil {
		return nil, err
	}
	return read()
}

// HistoryAndVersion is History with the very version that it leads to.
func (z *Zone) HistoryAndVersion(ctx context.Context) (past history.Past, version *zone.Zone, err error) {
	failure := z.inquire(ctx, func() {
		past, err = z.historyReader()()
		version = z.version.Zone
	})
	return past, version, cmp.Or(failure, err)
}

// historyReader has the file lack nothing, and returns what reads that. The latter does not need the turn.
func (z *Zone) historyReader() func() (history.Past, error) {
	log := z.changeLog()
	if log == nil {
		err := fmt.Errorf("the zone %s %w, as %s", z.origin, ErrNoHistory, z.whyNoHistory())
		return func() (history.Past, error) { return nil, err }
	}
	var unsaved error
	if !z.isClosed {
		if err := z.saveHistory(); err != nil && log.HasWaiting() {
			unsaved = fmt.Errorf("the last changes of %s are not in its history yet: %w", z.origin, err)
		}
	}
	path, since := log.Path(), time.Now().Add(-z.historySpan())
	return func() (history.Past, error) {
		past, err := storage.ReadChanges(path, since)
		return past, cmp.Or(err, unsaved)
	}
}

func (s *settings) whyNoHistory() string {
	switch {
	case s.isDerived():
		return "it is derived from other zones"
	case s.stanza.Dir == nil:
		return fmt.Sprintf("that needs the option storage (%s)", s.stanza.Place)
	}
	return fmt.Sprintf("it needs the option history with a time, such as 30d (%s)", s.stanza.Place)
}
