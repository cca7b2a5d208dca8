package record

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/authority/authority/internal/dnsname"
)

// Filter chooses records for a listing. It is for one goroutine at a time.
type Filter struct {
	rtype uint16
	// texts has the text in lower case and, if that is not ASCII, as it would stand in a name and in a string.
	texts  [][]byte
	buffer []byte
}

// NewFilter returns one for the records of a type that have a text in their name or their data, in any case.
// The text may be empty, and the type zero, for all.
func NewFilter(text string, rtype uint16) *Filter {
	f := &Filter{rtype: rtype}
	if text != "" {
		for _, spelling := range []string{text, dnsname.ToASCII(text), escapedBeyondASCII(text)} {
			f.texts = append(f.texts, []byte(strings.ToLower(spelling)))
		}
		f.texts = slices.CompactFunc(f.texts, bytes.Equal)
	}
	return f
}

func escapedBeyondASCII(text string) string {
	var out []byte
	for _, c := range []byte(text) {
		if c > '~' {
			out = fmt.Appendf(out, `\%03d`, c)
		} else {
			out = append(out, c)
		}
	}
	return string(out)
}

// Matches takes MAILA, MAILB and ANY as a lookup does.
func (f *Filter) Matches(r Record) bool {
	if f.rtype != 0 && !Matches(f.rtype, r.Type) {
		return false
	}
	if f.texts == nil {
		return true
	}
	f.buffer = r.AppendDataText(append(r.Owner.AppendText(f.buffer[:0]), '\n'))
	for i, c := range f.buffer {
		if c >= 'A' && c <= 'Z' {
			f.buffer[i] = c + 'a' - 'A'
		}
	}
	return slices.ContainsFunc(f.texts, func(text []byte) bool { return bytes.Contains(f.buffer, text) })
}
