package keeper

import (
	"fmt"
	"strings"
	"sync"

	"github.com/authority/authority/internal/printable"
)

// Log takes lines for the operator. They are safe for a terminal.
type Log struct{ Info, Warning, Error func(line string) }

func (l Log) info(line string)    { l.Info(printable.String(line)) }
func (l Log) warning(line string) { l.Warning(printable.String(line)) }
func (l Log) error(line string)   { l.Error(printable.String(line)) }

// errors logs each line of an error, which may be nil.
func (l Log) errors(err error) {
	if err == nil {
		return
	}
	for line := range strings.SplitSeq(err.Error(), "\n") {
		l.error(line)
	}
}

// about starts a line with the zone's name.
func (z *Zone) about(text string) string { return fmt.Sprintf("Zone %s: %s", z.origin, text) }

// withoutRepeats is for work that finds one mistake by several ways.
func (l Log) withoutRepeats() Log {
	var mu sync.Mutex
	said := map[string]bool{}
	once := func(write func(line string)) func(line string) {
		return func(line string) {
			mu.Lock()
			defer mu.Unlock()
			if !said[line] {
				said[line] = true
				write(line)
			}
		}
	}
	return Log{Info: once(l.Info), Warning: once(l.Warning), Error: once(l.Error)}
}
