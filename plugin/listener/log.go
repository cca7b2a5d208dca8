package listener

import (
	"fmt"
	"sync"

	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/throttle"
)

// Log is that of the listeners of one process, over its reloads.
type Log struct {
	out printable.Log
	// These are throttled, as anyone can cause their lines.
	badSignatures, strayUpdates, failedReads *throttle.Logger
	// weakKeys has those that have been warned of, by their block's zone and view, and their name.
	weakKeys sync.Map
}

// NewLog returns one that passes its lines to out.
func NewLog(out printable.Log) *Log {
	warn := out.Warning
	return &Log{out: out, badSignatures: throttle.New(warn), strayUpdates: throttle.New(warn), failedReads: throttle.New(warn)}
}

func (l *Log) infof(format string, args ...any) { l.out.Info(fmt.Sprintf(format, args...)) }

func (l *Log) warnf(format string, args ...any) { l.out.Warning(fmt.Sprintf(format, args...)) }
