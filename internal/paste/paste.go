// Package paste spells the commands that messages offer, so that they work in any directory of a POSIX shell, and
// so that text from a zone or a packet stays text there. A message puts its command at the end of the line.
package paste

import (
	"regexp"
	"strings"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/paths"
)

var plainWord = regexp.MustCompile(`^[A-Za-z0-9_./:+,-]+$`)

// Word quotes a text if a shell would not take it as it is.
func Word(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

// Path is Word for the full path of a file.
func Path(path string) string { return Word(paths.Full(path)) }

// Name is Word for a domain name. It escapes a hyphen at the start, which a program would take for a flag.
func Name(name dnsname.Name) string {
	text := name.String()
	if strings.HasPrefix(text, "-") {
		text = `\` + text
	}
	return Word(text)
}
