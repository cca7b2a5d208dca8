package listener

import (
	"fmt"
	"sync"

	"github.com/authority/authority/internal/throttle"
)

// Log is that of the listeners of one process, over its reloads.
type Log struct {
	info, warn func(line string)
	// These are throttled, as anyone can cause their lines.
	badSignatures, strayUpdates, failedReads *throttle.Logger
	// weakKeys has those that have been warned of, by their block's zone and view, and their name.
	weakKeys sync.Map
}

// NewLog returns one that passes its lines to the two functions.
func NewLog(info, warn func(line string)) *Log {
	return &Log{
		info: info, warn: warn,
		badSignatures: throttle.New(warn), strayUpdates: throttle.New(warn), failedReads: throttle.New(warn),
	}
}

func (l *Log) infof(format string, args ...any) { l.info(fmt.Sprintf(format, args...)) }

func (l *Log) warnf(format string, args ...any) { l.warn(fmt.Sprintf(format, args...)) }
