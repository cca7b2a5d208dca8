package dnsname

import (
	"errors"
	"fmt"

	"github.com/miekg/dns"
)

var (
	errEmptyLabel = errors.New("it has an empty label")
	errLongLabel  = errors.New("a label is longer than 63 bytes")
	errLongName   = errors.New("it is longer than 255 bytes")
	errEscape     = errors.New(`a backslash needs one character, or three digits up to 255`)
)

// Parse reads a name in master file notation. The final dot is optional.
func Parse(text string) (Name, error) {
	return Append(make([]byte, 0, len(text)+2), []byte(text), Root)
}

// MustParse is Parse for names that are known to be well-formed.
func MustParse(text string) Name {
	name, err := Parse(text)
	if err != nil {
		panic(err)
	}
	return name
}

// Append adds the wire form of text to dst. Without a final dot, text is relative to origin.
func Append(dst, text []byte, origin Name) ([]byte, error) {
	out, err := appendLabels(dst, text, origin)
	if err != nil {
		return dst, fmt.Errorf("%.80q is not a domain name: %w", string(text), err)
	}
	return out, nil
}

func appendLabels(dst, text []byte, origin Name) ([]byte, error) {
	if len(text) == 0 {
		return nil, errEmptyLabel
	}
	if len(text) == 1 && text[0] == '.' {
		return append(dst, 0), nil
	}
	start := len(dst)
	for len(text) > 0 {
		head := len(dst)
		dst = append(dst, 0)
		for len(text) > 0 && text[0] != '.' {
			c, width := text[0], 1
			if c == '\\' {
				var err error
				if c, width, err = Unescape(text); err != nil {
					return nil, err
				}
			}
			dst, text = append(dst, c), text[width:]
		}
		switch size := len(dst) - head - 1; {
		case size == 0:
			return nil, errEmptyLabel
		case size > MaxLabel:
			return nil, errLongLabel
		default:
			dst[head] = byte(size)
		}
		if len(text) == 1 {
			origin = Root
		}
		text = text[min(1, len(text)):]
	}
	if len(dst)-start+len(origin) > MaxLen {
		return nil, errLongName
	}
	return append(dst, origin...), nil
}

// Unescape reads the \X or \DDD that text starts with (RFC 1035 5.1).
func Unescape(text []byte) (c byte, width int, err error) {
	if len(text) < 2 {
		return 0, 0, errEscape
	}
	if !isDigit(text[1]) {
		return text[1], 2, nil
	}
	if len(text) < 4 || !isDigit(text[2]) || !isDigit(text[3]) {
		return 0, 0, errEscape
	}
	value := int(text[1]-'0')*100 + int(text[2]-'0')*10 + int(text[3]-'0')
	if value > 255 {
		return 0, 0, errEscape
	}
	return byte(value), 4, nil
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// String gives the name as miekg/dns spells it: printable ASCII with a final dot.
func (n Name) String() string {
	text, _, err := dns.UnpackDomainName(n, 0)
	if err != nil {
		return fmt.Sprintf("%q", []byte(n))
	}
	return text
}

// AppendText appends the name as any server reads it in a master file. Knot wants more escaped than String does.
func (n Name) AppendText(dst []byte) []byte {
	if n.IsRoot() {
		return append(dst, '.')
	}
	for ; !n.IsRoot(); n = n.Parent() {
		for _, c := range n.Label() {
			switch {
			case c == '-' || c == '_' || c == '*' || c == '/' || isDigit(c) || 'a' <= c|0x20 && c|0x20 <= 'z':
				dst = append(dst, c)
			case c <= ' ' || c > '~' || c == '#' || c == '[':
				dst = append(dst, '\\', '0'+c/100, '0'+c/10%10, '0'+c%10)
			default:
				dst = append(dst, '\\', c)
			}
		}
		dst = append(dst, '.')
	}
	return dst
}
