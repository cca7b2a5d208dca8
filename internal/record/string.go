package record

import (
	"bytes"
	"fmt"

	"github.com/authority/authority/internal/dnsname"
)

const maxString = 255

var (
	text = &field{size: oneString, read: readText, write: func(dst []byte, v value) []byte { return appendQuoted(dst, v.data[1:]) }}
	// texts splits a word that is too long for one string, as its readers join them again.
	texts = listOf(&field{size: oneString, read: readSplitText, write: text.write})
	// longText has no length before it, and so no limit.
	longText = &field{
		size: theRest, mayBeEmpty: true,
		read:  func(p *Parser, dst []byte) ([]byte, error) { return appendUnescaped(dst, p.next().Text) },
		write: func(dst []byte, v value) []byte { return appendQuoted(dst, v.data) },
	}
	uri = &field{size: theRest, mayBeEmpty: true, write: longText.write, read: func(p *Parser, dst []byte) ([]byte, error) {
		if !p.words[0].Quoted {
			p.refusedByOthers("a URI without quotes")
		}
		return longText.read(p, dst)
	}}
	tag = &field{
		size:  oneString,
		read:  func(p *Parser, dst []byte) ([]byte, error) { return appendString(dst, p.word()) },
		write: bareIfMadeOf(lettersAndDigits),
	}
	phone = &field{size: oneString, read: readText, write: bareIfMadeOf("0123456789+-")}
)

const lettersAndDigits = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"

func isMadeOf(text []byte, characters string) bool {
	return len(text) > 0 && len(bytes.Trim(text, characters)) == 0
}

func bareIfMadeOf(characters string) func([]byte, value) []byte {
	return func(dst []byte, v value) []byte {
		if isMadeOf(v.data[1:], characters) {
			return append(dst, v.data[1:]...)
		}
		return appendQuoted(dst, v.data[1:])
	}
}

func readText(p *Parser, dst []byte) ([]byte, error) { return appendString(dst, p.next().Text) }

func readSplitText(p *Parser, dst []byte) ([]byte, error) {
	dst, rest, err := appendStringPart(dst, p.next().Text)
	for err == nil && len(rest) > 0 {
		p.refusedByOthers("a string of over 255 bytes, which was split")
		dst, rest, err = appendStringPart(dst, rest)
	}
	return dst, err
}

func appendString(dst, text []byte) ([]byte, error) {
	dst, rest, err := appendStringPart(dst, text)
	if err == nil && len(rest) > 0 {
		err = fmt.Errorf("%.40q... is longer than the 255 bytes of a string", string(text))
	}
	return dst, err
}

// appendStringPart appends as much of text as one string holds.
func appendStringPart(dst, text []byte) (out, rest []byte, err error) {
	if len(text) <= maxString && bytes.IndexByte(text, '\\') < 0 {
		return append(append(dst, byte(len(text))), text...), nil, nil
	}
	head := len(dst)
	for dst = append(dst, 0); len(text) > 0 && dst[head] < maxString && err == nil; dst[head]++ {
		dst, text, err = appendCharacter(dst, text)
	}
	return dst, text, err
}

func appendUnescaped(dst, text []byte) (out []byte, err error) {
	for len(text) > 0 && err == nil {
		dst, text, err = appendCharacter(dst, text)
	}
	return dst, err
}

func appendCharacter(dst, text []byte) (out, rest []byte, err error) {
	c, width := text[0], 1
	if c == '\\' {
		if c, width, err = dnsname.Unescape(text); err != nil {
			return dst, nil, fmt.Errorf(`%w; for the backslash itself, as in a back-reference, write \\`, err)
		}
	}
	return append(dst, c), text[width:], nil
}

func appendQuoted(dst, text []byte) []byte {
	dst = append(dst, '"')
	for _, c := range text {
		switch {
		case c < ' ' || c > '~':
			dst = append(dst, '\\', '0'+c/100, '0'+c/10%10, '0'+c%10)
		case c == '"' || c == '\\':
			dst = append(dst, '\\', c)
		default:
			dst = append(dst, c)
		}
	}
	return append(dst, '"')
}
