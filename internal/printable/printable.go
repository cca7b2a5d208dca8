// Package printable keeps text from files and packets from acting on a terminal or a log.
package printable

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// String writes each byte of an invisible or malformed character as \DDD.
func String(text string) string {
	if !strings.ContainsFunc(text, func(c rune) bool { return c < ' ' || c > '~' }) {
		return text
	}
	var out strings.Builder
	for len(text) > 0 {
		c, width := utf8.DecodeRuneInString(text)
		if unicode.IsPrint(c) && c != utf8.RuneError {
			out.WriteRune(c)
		} else {
			for i := range width {
				fmt.Fprintf(&out, `\%03d`, text[i])
			}
		}
		text = text[width:]
	}
	return out.String()
}

// Lines is String for each line of a text.
func Lines(text string) string {
	if text == "" {
		return ""
	}
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = String(line)
	}
	return strings.Join(lines, "\n")
}
