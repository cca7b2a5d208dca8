package dryrun

import (
	"os"
	"slices"
	"strings"

	"github.com/coredns/caddy/caddyfile"
	clog "github.com/coredns/coredns/plugin/pkg/log"
	"github.com/coredns/coredns/plugin/pkg/parse"

	"github.com/authority/authority/internal/printable"
)

// Most plugins of CoreDNS do nothing until they are started. This file is for those that would send or write before.

// remote lists the plugins that talk to a service while they read their lines.
var remote = []string{"azure", "clouddns", "etcd", "kubernetes", "nomad", "route53"}

// StandIns names the plugins that the program lacks, and has replaced by one that only fails.
var StandIns []string

// harmless returns a directive's tokens without what would make its setup send a packet or touch a file, and says what
// is thus not checked. It returns nil if the directive is to be passed over.
func harmless(path, directive string, tokens []caddyfile.Token) []caddyfile.Token {
	notChecked := func(token caddyfile.Token, text string) {
		clog.Warning(printable.String(placeOf(path, token) + ": not checked: " + text))
	}
	if tokens == nil {
		return nil
	}
	if slices.Contains(remote, directive) && !slices.Contains(StandIns, directive) {
		notChecked(tokens[0], "the plugin "+directive+" would connect to its service")
		return nil
	}
	var kept []caddyfile.Token
	for _, line := range linesOf(tokens) {
		switch option := directive + " " + line[0].Text; {
		case option == "tls keylog" && len(line) > 1:
			line[1].Text = os.DevNull
		case option == "dynupdate database" && len(line) == 2:
			notChecked(line[0], "the database of dynupdate, which a running server has locked")
			continue
		case option == "forward forward":
			for i := 2; i < len(line); i++ {
				if standIn, isName := addressFor(line[i].Text); isName {
					notChecked(line[i], line[i].Text+" is no address or file, so forward would look it up as a host's name")
					line[i].Text = standIn
				}
			}
		}
		kept = append(kept, line...)
	}
	return kept
}

// linesOf returns copies of the tokens, line by line.
func linesOf(tokens []caddyfile.Token) (lines [][]caddyfile.Token) {
	for i, token := range tokens {
		if i == 0 || token.Line != tokens[i-1].Line || token.File != tokens[i-1].File {
			lines = append(lines, nil)
		}
		lines[len(lines)-1] = append(lines[len(lines)-1], token)
	}
	return lines
}

// addressFor returns an address of the same transport if the forward plugin would take an upstream for a host's name.
// That plugin goes by the same text of the same error.
func addressFor(upstream string) (standIn string, isName bool) {
	_, err := parse.HostPortOrFile(upstream)
	if upstream == "{" || err == nil || !strings.Contains(err.Error(), "not an IP address or file") {
		return "", false
	}
	scheme, _ := parse.Transport(upstream)
	return scheme + "://127.0.0.1", true
}
