package simulation

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"
)

// describe names the parts of the layout and the options that are on.
func (f *fleet) describe() string {
	var on []string
	for _, field := range strings.FieldsFunc(fmt.Sprintf("%+v%+v", f.layout, f.options), func(c rune) bool {
		return strings.ContainsRune("{ }", c)
	}) {
		if name, isOn := strings.CutSuffix(field, ":true"); isOn {
			on = append(on, name)
		}
	}
	return "the fleet has " + strings.Join(on, ", ")
}

// story is what has happened to a fleet, up to its first failure.
type story struct {
	// root is above the disks of all machines, and is not told.
	root string
	// failure is the format of its message, which is the same for all of a kind. It is empty until there is one.
	failure string

	mu       sync.Mutex
	lines    []string
	hasEnded bool
}

func (s *story) tell(format string, arguments ...any) {
	text := strings.ReplaceAll(fmt.Sprintf(format, arguments...), s.root+"/", "")
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.hasEnded {
		s.lines = append(s.lines, time.Now().UTC().Format("Jan _2 15:04:05.000 ")+text)
	}
}

// trace tells a detail, which only -logs shows.
func (s *story) trace(format string, arguments ...any) {
	if *traces {
		s.tell("    "+format, arguments...)
	}
}

// fail ends the story. The caller goes on, but no more time passes.
func (s *story) fail(format string, arguments ...any) {
	s.tell("FAILURE: "+format, arguments...)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failure, s.hasEnded = cmp.Or(s.failure, format), true
}

// String gives the first line and the last few, or with -logs all.
func (s *story) String() string {
	const mostLines = 16
	told := s.lines
	if left := len(told) - mostLines; left > 2 && !*traces {
		told = slices.Concat(told[:1], []string{fmt.Sprintf("(%d more lines; -logs prints them)", left-1)}, told[left:])
	}
	return "\n" + strings.Join(told, "\n")
}
