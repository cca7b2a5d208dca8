package dryrun

import (
	"bytes"
	"fmt"
	"os"
	"regexp"

	clog "github.com/coredns/coredns/plugin/pkg/log"

	"github.com/authority/authority/internal/printable"
)

var (
	// stringOrComment matches a string too, so that what looks like a comment within it is not taken for one.
	stringOrComment = regexp.MustCompile(`"[^"]*"|/\*(?s:.*?)\*/|//.*|#.*`)
	// namedStatements matches the statements of a named.conf. They end with a semicolon, as no server block does.
	namedStatements = regexp.MustCompile(`^` + includes + `(` + firstBrace + `((?s:.*)[;{])?\s*\}\s*;\s*` + includes + `)?$`)
)

const (
	includes = `(include\s*"[^"]*"\s*;\s*)*`
	// firstBrace matches any other statement, as far as its brace.
	firstBrace = `(acl|controls|dlz|dnssec-policy|dyndb|http|key|key-store|logging|managed-keys|masters|options|` +
		`parental-agents|plugin|primaries|remote-servers|server|statistics-channels|tls|trust-anchors|trusted-keys|view|zone)` +
		`([\s"][^{};]*)?\{`
)

// isNamedConf reports whether text is BIND's configuration or a part of it, even one that has only comments.
func isNamedConf(text []byte) bool {
	hasBINDsComment := false
	statements := bytes.TrimSpace(stringOrComment.ReplaceAllFunc(text, func(match []byte) []byte {
		if match[0] == '"' {
			return match
		}
		hasBINDsComment = hasBINDsComment || match[0] == '/'
		return []byte(" ")
	}))
	if len(statements) == 0 {
		return hasBINDsComment
	}
	return namedStatements.Match(statements)
}

// refuseNamedConf returns an error for BIND's configuration, of which caddy's errors would say nothing useful.
func refuseNamedConf(path string, text []byte) error {
	if !isNamedConf(text) {
		return nil
	}
	return fmt.Errorf(`%s is a named.conf of BIND, not a Corefile; the manual's page "From BIND" (docs/from-bind.md) `+
		"has the equivalent of each statement", path)
}

// pointOutNamedConf is for a plain start, and leaves it to CoreDNS to fail. It reads no pipe, which CoreDNS would find empty.
func pointOutNamedConf(path string) {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return
	}
	text, _ := os.ReadFile(path) // CoreDNS reports that error
	if err := refuseNamedConf(path, text); err != nil {
		clog.Error(printable.String(err.Error()))
	}
}
