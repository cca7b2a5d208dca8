package masterfile

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/zone"
)

// maxMessages is the most errors, and the most warnings, that one load reports.
const maxMessages = 50

// Message is an error or a warning about a place in a file.
type Message struct {
	File string `json:"file"`
	// Line is zero if the message is about the whole file.
	Line    int    `json:"line"`
	Text    string `json:"text"`
	Warning bool   `json:"warning"`
	// LeftOut is set for an error that costs its own record alone.
	LeftOut bool `json:"left_out,omitempty"`
	// WrongDigest is set for the warning of a ZONEMD that does not hold. The zone is served, but a check of it fails.
	WrongDigest bool `json:"-"`
}

// String gives "file:line: cause", safe for a terminal.
func (m Message) String() string {
	place, kind := m.File, ""
	if m.Line > 0 {
		place = fmt.Sprintf("%s:%d", m.File, m.Line)
	}
	if m.Warning {
		kind = "warning: "
	}
	return printable.String(place + ": " + kind + m.Text)
}

// report collects the messages of one load.
type report struct {
	files                     []string
	kept                      []placedMessage
	last                      zone.Problem
	errors, warnings, leftOut int
	// salvaging is set for a load that goes on whatever the number of errors.
	salvaging bool
}

type placedMessage struct {
	Message
	at zone.Position
}

func position(file, line int) zone.Position { return zone.Position(file)<<32 | zone.Position(line) }

func (r *report) placeOf(at zone.Position) (file string, line int) {
	return r.files[at>>32], int(uint32(at))
}

func (r *report) keep(at zone.Position, m Message) {
	m.File, m.Line = r.placeOf(at)
	r.kept = append(r.kept, placedMessage{m, at})
}

func (r *report) add(p zone.Problem) {
	count := &r.warnings
	if p.Fatal {
		count = &r.errors
	}
	if p == r.last { // as for each record of a $GENERATE
		return
	}
	r.last = p
	if *count++; *count <= maxMessages {
		r.keep(p.At, Message{Text: p.Text, Warning: !p.Fatal})
	}
}

func (r *report) leaveOut(at zone.Position, text string) {
	if r.leftOut++; r.leftOut <= maxMessages {
		r.keep(at, Message{Text: text, LeftOut: true})
	}
}

func (r *report) fail(at zone.Position, text string) {
	r.add(zone.Problem{At: at, Text: text, Fatal: true})
}

func (r *report) warn(at zone.Position, text string) { r.add(zone.Problem{At: at, Text: text}) }

func (r *report) full() bool { return r.errors >= maxMessages && !r.salvaging }

func (r *report) messages() []Message {
	slices.SortStableFunc(r.kept, func(a, b placedMessage) int { return cmp.Compare(a.at, b.at) })
	var messages []Message
	for _, m := range r.kept {
		messages = append(messages, m.Message)
	}
	if more := r.warnings - maxMessages; more > 0 {
		messages = append(messages, Message{File: r.files[0], Text: fmt.Sprintf("%d more warnings are not shown", more), Warning: true})
	}
	if more := r.leftOut - maxMessages; more > 0 {
		messages = append(messages, Message{File: r.files[0], Text: fmt.Sprintf("%d more malformed records are left out", more), LeftOut: true})
	}
	if r.full() {
		messages = append(messages, Message{File: r.files[0], Text: fmt.Sprintf("stopped after %d errors", maxMessages)})
	}
	return messages
}

// Flawless reports whether the load had no error, not even of a record that was left out.
func (r *Result) Flawless() bool {
	return !slices.ContainsFunc(r.Messages, func(m Message) bool { return !m.Warning })
}

// Err returns the errors that keep the zones from being served, one to a line, or nil.
func (r *Result) Err() error {
	var lines []string
	for _, m := range r.Messages {
		if !m.Warning && !m.LeftOut {
			lines = append(lines, m.String())
		}
	}
	if lines == nil {
		return nil
	}
	return errors.New(strings.Join(lines, "\n"))
}
