// Package contain keeps a panic to the piece of work that raised it, so that
// one bad packet or zone costs one request and not the process.
package contain

import (
	"errors"
	"fmt"
	"log"
	"runtime"
	"strings"
	"sync/atomic"

	"github.com/authority/authority/internal/printable"
)

// ErrPanic is in the error of work that ended in a panic. The panic itself has been reported.
var ErrPanic = errors.New("an internal error")

var reporter atomic.Pointer[func(line string)]

// ReportTo names the function that gets a line for each panic in the process. The default is Go's standard log.
func ReportTo(report func(line string)) { reporter.Store(&report) }

// Run returns the error of work, or ErrPanic. What names the work for the log, as in "the transfer of example.org.".
// The work must let go of its locks by defer.
func Run(what string, work func() error) (err error) {
	defer func() {
		if value := recover(); value != nil {
			Report(what, fmt.Sprint(value))
			err = ErrPanic
		}
	}()
	return work()
}

// Do is Run for work that has no error to return. It reports false after a panic.
func Do(what string, work func()) (ok bool) {
	return Run(what, func() error {
		work()
		return nil
	}) == nil
}

// Report logs a panic. It is for a deferred function that has recovered, where Run would cost too much.
func Report(what, cause string) {
	line := printable.String(fmt.Sprintf("Recovered from a panic in %s: %s; please report this with the trace: %s", what, cause, trace()))
	if report := reporter.Load(); report != nil {
		(*report)(line)
	} else {
		log.Print(line)
	}
}

// trace lists the innermost calls that led to the panic under way.
func trace() string {
	const mostCalls = 8
	var counters [32]uintptr
	frames := runtime.CallersFrames(counters[:runtime.Callers(0, counters[:])])
	var calls []string
	belowPanic := false
	for more := true; more && len(calls) < mostCalls; {
		var frame runtime.Frame
		frame, more = frames.Next()
		if belowPanic && !strings.HasPrefix(frame.Function, "runtime.") {
			name := frame.Function[strings.LastIndexByte(frame.Function, '/')+1:]
			calls = append(calls, fmt.Sprintf("%s:%d", name, frame.Line))
		}
		belowPanic = belowPanic || frame.Function == "runtime.gopanic"
	}
	return strings.Join(calls, " < ")
}
