package update

import (
	"bytes"
	"errors"

	"github.com/authority/authority/internal/dnsname"
)

// pattern is a name in which each label * stands for any number of labels, or none.
type pattern dnsname.Name

func parsePattern(text string) (pattern, error) {
	name, err := dnsname.Parse(text)
	if err != nil {
		return nil, err
	}
	for rest := name; !rest.IsRoot(); rest = rest.Parent() {
		if !rest.IsWildcard() && bytes.IndexByte(rest.Label(), '*') >= 0 {
			return nil, errors.New("a * stands for whole labels, so it needs a dot on each side")
		}
	}
	return pattern(name), nil
}

// fixedEnd returns the part after the last *, which all matching names end with.
func (p pattern) fixedEnd() dnsname.Name {
	end := dnsname.Name(p)
	for rest := end; !rest.IsRoot(); rest = rest.Parent() {
		if rest.IsWildcard() {
			end = rest.Parent()
		}
	}
	return end
}

// matches lets each * take as few labels as it can. After a mismatch, only the last * need take one more.
func (p pattern) matches(name dnsname.Name) bool {
	var afterStar, afterTaken dnsname.Name
	for rest := dnsname.Name(p); ; {
		switch {
		case rest.IsWildcard():
			rest = rest.Parent()
			afterStar, afterTaken = rest, name
		case name.IsRoot():
			return rest.IsRoot()
		case !rest.IsRoot() && dnsname.CompareFold(rest.Label(), name.Label()) == 0:
			rest, name = rest.Parent(), name.Parent()
		case afterStar == nil:
			return false
		default:
			afterTaken = afterTaken.Parent()
			rest, name = afterStar, afterTaken
		}
	}
}
