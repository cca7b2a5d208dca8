package masterfile

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/net/idna"
	"golang.org/x/text/encoding/charmap"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

const typographicQuotes = "“”„‟‘’‚«»″＂"

// checkCharacters looks for what a word processor or a web page leaves in an entry that is not ASCII.
func (p *fileParser) checkCharacters(fields []record.Field) error {
	for _, field := range fields {
		text, isUTF8 := string(field.Text), utf8.Valid(field.Text)
		if field.Quoted {
			if !isUTF8 {
				p.warn(p.at, "a string is not UTF-8; its bytes are served as they are")
			}
			continue
		}
		if !isUTF8 {
			text, _ = charmap.Windows1252.NewDecoder().String(text) // every byte decodes
		}
		if err := CheckWord(text); err != nil {
			return err
		}
		if !isUTF8 {
			return fmt.Errorf(`%.80q is not UTF-8 and its code page is unknown; save the file as UTF-8, or write the bytes as \DDD`, field.Text)
		}
	}
	return nil
}

// CheckWord returns an error for the quotes and blanks that are not ASCII, in text that stands outside a string.
func CheckWord(text string) error {
	for _, c := range text {
		switch {
		case c <= unicode.MaxASCII:
		case strings.ContainsRune(typographicQuotes, c):
			return fmt.Errorf(`typographic quotes (%c) do not quote in a zone file; replace them with plain "`, c)
		case c == '\u00a0' || c == '\u202f' || c == '\u2007':
			return errors.New("a no-break space stands outside a string; replace it with a plain space")
		case unicode.IsSpace(c) || unicode.Is(unicode.Cf, c):
			return fmt.Errorf("the invisible character %U stands outside a string; delete it, or replace it with a plain space", c)
		}
	}
	return nil
}

// warnOfUnicodeNames gives the form in which clients will ask for the names of r.
func (p *fileParser) warnOfUnicodeNames(r record.Record, hasOwner bool) {
	if hasOwner {
		p.warnOfUnicodeName(r.Owner)
	}
	for name := range r.Names() {
		p.warnOfUnicodeName(name)
	}
}

func (p *fileParser) warnOfUnicodeName(name dnsname.Name) {
	var written, encoded strings.Builder
	for ; !name.IsRoot(); name = name.Parent() {
		label := string(name.Label())
		written.WriteString(label + ".")
		if strings.ContainsFunc(label, func(c rune) bool { return c > unicode.MaxASCII }) {
			var err error
			if label, err = idna.Lookup.ToASCII(label); err != nil {
				label, _ = idna.Punycode.ToASCII(string(name.Label())) // the best guess for a label that IDNA forbids
			}
		}
		encoded.WriteString(label + ".")
	}
	if written.String() != encoded.String() {
		p.warn(p.at, fmt.Sprintf("the name %s is not ASCII and is served as raw bytes; clients will ask for %s", &written, &encoded))
	}
}
