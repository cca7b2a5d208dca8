package printable

import (
	"strings"
	"sync"
)

// Log writes lines for the operator, and makes each safe for a terminal first.
type Log struct{ info, warning, error func(line string) }

// NewLog returns one that passes the lines of each level to a function.
func NewLog(info, warning, failure func(line string)) Log { return Log{info, warning, failure} }

// Info logs a line.
func (l Log) Info(line string) { l.info(String(line)) }

// Warning logs a line.
func (l Log) Warning(line string) { l.warning(String(line)) }

// Error logs a line.
func (l Log) Error(line string) { l.error(String(line)) }

// Errors logs each line of an error, which may be nil.
func (l Log) Errors(err error) {
	if err == nil {
		return
	}
	for line := range strings.SplitSeq(err.Error(), "\n") {
		l.Error(line)
	}
}

// WithErrorsTo returns a log that passes its errors to another function.
func (l Log) WithErrorsTo(failure func(line string)) Log { return Log{l.info, l.warning, failure} }

// WithoutRepeats returns a log that writes each line once.
func (l Log) WithoutRepeats() Log {
	var said sync.Map
	once := func(write func(line string)) func(line string) {
		return func(line string) {
			if _, isRepeat := said.LoadOrStore(line, true); !isRepeat {
				write(line)
			}
		}
	}
	return Log{once(l.info), once(l.warning), once(l.error)}
}
