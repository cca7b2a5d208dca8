package dryrun

import (
	"github.com/coredns/caddy/caddyfile"
	clog "github.com/coredns/coredns/plugin/pkg/log"

	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/plugin/corefile"
)

// statement is a directive or one of its options with the arguments, or else a brace. A line may hold several.
type statement struct {
	tokens []caddyfile.Token
	// place is the file and line, for messages.
	place string
	// isHead is set outside all braces.
	isHead bool
}

// statementsOf returns copies of a directive's tokens, divided as the plugins read them.
func statementsOf(path, directive string, tokens []caddyfile.Token) (statements []statement) {
	d, depth, isEnded := caddyfile.NewDispenserTokens(path, tokens), 0, true
	for _, token := range tokens {
		isOnSameLine := d.NextArg()
		if !isOnSameLine {
			d.Next()
		}
		begins, opens := isEnded || !isOnSameLine, token.Text == "{"
		if opens && !begins && directive == "forward" && depth == 0 {
			opens = len(statements[len(statements)-1].tokens) > 1 // it takes any first argument for its zone
		}
		if begins || opens {
			statements = append(statements, statement{place: corefile.Place(path, token), isHead: depth == 0 && !opens})
		}
		last := &statements[len(statements)-1]
		last.tokens = append(last.tokens, token)
		closes := token.Text == "}" && depth > 0
		if opens {
			depth++
		} else if closes {
			depth--
		}
		isEnded = opens || closes
	}
	return statements
}

func tokensOf(statements []statement) (tokens []caddyfile.Token) {
	for _, s := range statements {
		tokens = append(tokens, s.tokens...)
	}
	return tokens
}

func (s statement) words() (words []string) {
	for _, token := range s.tokens {
		words = append(words, token.Text)
	}
	return words
}

func (s statement) isOption(name string) bool {
	return !s.isHead && len(s.tokens) > 0 && s.tokens[0].Text == name
}

// notChecked warns of something that the check leaves out.
func (s statement) notChecked(what string) {
	clog.Warning(printable.String(s.place + ": not checked: " + what))
}
