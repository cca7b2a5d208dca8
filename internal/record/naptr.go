package record

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strconv"
)

// checkNAPTR holds the substitution to RFC 3402 3.2: an expression and a replacement between three delimiters, then flags.
func checkNAPTR(data []byte) error {
	rest := data[4:]
	for range 2 {
		rest = rest[1+int(rest[0]):]
	}
	substitution := rest[1 : 1+int(rest[0])]
	if len(substitution) == 0 {
		return nil
	}
	parts := splitSubstitution(substitution)
	if len(parts) != 3 || len(bytes.Trim(parts[2], "i")) > 0 || bytes.IndexByte(substitution, 0) >= 0 {
		return errors.New("the regexp is not of the form !EXPRESSION!REPLACEMENT!FLAGS")
	}
	groups, err := countGroups(parts[0])
	if err != nil {
		return fmt.Errorf("the regexp has %w", err)
	}
	for i := 0; i < len(parts[1])-1; i++ {
		if parts[1][i] != '\\' {
			continue
		}
		if i++; isDigit(parts[1][i]) && (parts[1][i] == '0' || int(parts[1][i]-'0') > groups) {
			return fmt.Errorf(`the regexp's replacement has \%c, but no such group`, parts[1][i])
		}
	}
	return nil
}

func splitSubstitution(text []byte) (parts [][]byte) {
	delimiter, start := text[0], 1
	if isDigit(delimiter) || delimiter == '\\' || delimiter == 'i' {
		return nil
	}
	for i := 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case delimiter:
			parts, start = append(parts, text[start:i]), i+1
		}
	}
	return append(parts, text[start:])
}

var (
	bracketExpression = regexp.MustCompile(`^(?s)\[\^?\]?(\[:[a-z]+:\]|\[\..+?\.\]|\[=.+?=\]|[^\]])*\]`)
	characterClass    = regexp.MustCompile(`\[:(alnum|alpha|blank|cntrl|digit|graph|lower|print|punct|space|upper|xdigit):\]`)
	repetitionBounds  = regexp.MustCompile(`^\{([0-9]+)(?:,([0-9]*))?\}`)
)

// countGroups checks a POSIX extended expression. Go's own parser knows another dialect, and would refuse good ones.
func countGroups(expression []byte) (groups int, err error) {
	// last is the kind of the item before: an opening, a bar, an atom, or something that cannot be repeated.
	const opening, bar, atom, closed = 0, 1, 2, 3
	last, depth := bar, 0
	for rest := expression; len(rest) > 0; {
		size, kind := 1, atom
		switch c := rest[0]; {
		case c == '\\':
			if size = 2; len(rest) < 2 || isDigit(rest[1]) && int(rest[1]-'0') > groups {
				return 0, errors.New("a backslash before nothing, or before a group that it lacks")
			}
		case c == '[':
			if size = bracketLength(rest); size == 0 {
				return 0, errors.New("a bad expression in [ ]")
			}
		case c == '(':
			groups, depth, kind = groups+1, depth+1, opening
		case c == ')' && depth > 0 && last == bar, c == '|' && last <= bar:
			return 0, errors.New("an empty alternative")
		case c == ')':
			depth = max(0, depth-1)
		case c == '|':
			kind = bar
		case c == '^' || c == '$':
			kind = closed
		case c == '*' || c == '+' || c == '?' || c == '{' && len(rest) > 1 && isDigit(rest[1]):
			if c == '{' {
				size = boundsLength(rest)
			}
			if kind = closed; last != atom || size == 0 {
				return 0, fmt.Errorf("a %c that repeats nothing, or wrongly", c)
			}
		}
		rest, last = rest[size:], kind
	}
	if depth > 0 || last <= bar {
		return 0, errors.New("a ( without its ), or an empty alternative")
	}
	return groups, nil
}

// bracketLength is zero for an expression that is not closed, is empty, or has an unknown class or a range that runs backwards.
func bracketLength(rest []byte) int {
	found := bracketExpression.Find(rest)
	if len(bytes.TrimPrefix(bytes.TrimPrefix(found, []byte("[")), []byte("^"))) < 2 {
		return 0
	}
	if bytes.Contains(characterClass.ReplaceAll(found[1:len(found)-1], []byte("c")), []byte("[:")) {
		return 0
	}
	for i := 2; i < len(found)-2; i++ {
		if found[i] == '-' && found[i-1] > found[i+1] && found[i-1] != ']' && found[i+1] != '[' && (i > 2 || found[1] != '^') {
			return 0
		}
	}
	return len(found)
}

func boundsLength(rest []byte) int {
	const mostRepeats = 255
	match := repetitionBounds.FindSubmatch(rest)
	if match == nil {
		return 0
	}
	least, _ := strconv.Atoi(string(match[1])) // too many digits give the largest number
	most, _ := strconv.Atoi(string(match[2]))
	if max(least, most) > mostRepeats || len(match[2]) > 0 && least > most {
		return 0
	}
	return len(match[0])
}
