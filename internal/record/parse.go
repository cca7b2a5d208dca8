package record

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
)

// Field is one word or quoted string of a master file, with its escapes as written.
type Field struct {
	Text   []byte
	Quoted bool
	// Joined is set when no blank stands before the field, as in alpn="h2".
	Joined bool
	// BeforeComment is set for a word that touches the ; of a comment.
	BeforeComment bool
}

// Is reports whether the field is the unquoted word.
func (f Field) Is(word string) bool { return !f.Quoted && string(f.Text) == word }

// Parser reads record data from text.
type Parser struct {
	Origin dnsname.Name
	// RFC883 selects the notation of 1983, in which a lone dot stands for Current.
	RFC883  bool
	Current dnsname.Name
	// Stored takes what any release has printed, whether or not the data is valid.
	Stored bool

	// Remark is about text that was read but deserves a warning. The caller clears it.
	Remark string
	// Relative is set if the last name that was read had no final dot.
	Relative bool

	words []Field
	// start is where the record's data begins in the buffer.
	start  int
	joined []byte
	types  []uint16
}

// Malformed is the error for a record that its RFC forbids, in a file that can be served without it.
type Malformed struct{ error }

var errTooFewWords = errors.New("a field is missing")

func (p *Parser) hasWord() bool { return len(p.words) > 0 }

func (p *Parser) next() *Field {
	word := &p.words[0]
	p.words = p.words[1:]
	return word
}

// word is next for a field that is no string.
func (p *Parser) word() []byte {
	word := p.next()
	if word.Quoted {
		p.refusedByOthers("quotes around a field that is no string")
	}
	return word.Text
}

// joinWords takes all that are left, as hex and base64 may have blanks anywhere.
func (p *Parser) joinWords() []byte {
	for p.joined = p.joined[:0]; p.hasWord(); {
		p.joined = append(p.joined, p.word()...)
	}
	return p.joined
}

func (p *Parser) refusedByOthers(what string) {
	p.Remark = "BIND or Knot would refuse " + what + "; authq check --print writes the record as they read it"
}

// startsGenericForm follows BIND, for which a TXT record's \# is text unless a length comes after it.
func startsGenericForm(rtype uint16, words []Field) bool {
	if len(words) == 0 || !words[0].Is(`\#`) {
		return false
	}
	isLength := func(word Field) bool { return !word.Quoted && allDigits(word.Text) }
	return rtype != dns.TypeTXT || len(words) > 1 && isLength(words[1])
}

// Append adds to dst the wire form of the data that words spell.
func (p *Parser) Append(dst []byte, rtype, class uint16, words []Field) (out []byte, err error) {
	t, isGeneric := rowOf(rtype, class), startsGenericForm(rtype, words)
	p.words, p.start = words, len(dst)
	switch {
	case len(words) == 0 && rtype != dns.TypeAPL:
		return dst, fmt.Errorf("the %s record has no data", TypeString(rtype))
	case isGeneric:
		if out, err = p.readGeneric(dst); err == nil {
			err = Record{Type: rtype, Class: class, Data: out[p.start:]}.Check()
		}
	case t.fields == nil:
		return dst, fmt.Errorf(`%s %s data has no text form; write it as \# LENGTH HEX (RFC 3597)`, ClassString(class), TypeString(rtype))
	case t.traits&vital != 0:
		return p.readFields(dst, t)
	default:
		if t.traits&anyBytes != 0 {
			p.refusedByOthers("a text form of " + t.name)
		}
		out, err = p.readOrTolerate(dst, rtype, t)
	}
	if err != nil || p.Stored {
		return out, err
	}
	switch err = (Record{Type: rtype, Class: class, Data: out[p.start:]}).validate(t); {
	case err == nil:
	case isCaution(err):
		p.Remark = fmt.Sprintf("this %s record is doubtful: %v", t.name, err)
	default:
		return out, Malformed{fmt.Errorf("the %s record is malformed: %w", t.name, err)}
	}
	return out, nil
}

func (p *Parser) readOrTolerate(dst []byte, rtype uint16, t *row) ([]byte, error) {
	words := p.words
	if p.Stored && t.traits&common == 0 { // only earlier releases stored these as text
		if out, ok := p.appendTolerated(dst, rtype, words); ok {
			return out, nil
		}
	}
	out, err := p.readFields(dst, t)
	if err == nil {
		return out, nil
	}
	out, tolerated := p.appendTolerated(dst, rtype, words)
	switch {
	case tolerated && p.Stored:
		return out, nil
	case tolerated:
		return out, Malformed{fmt.Errorf("the %s record is malformed: %w", t.name, err)}
	}
	return out, fmt.Errorf("cannot read the %s data: %w", t.name, err)
}

func (p *Parser) readFields(dst []byte, t *row) (out []byte, err error) {
	count := len(p.words)
	for _, f := range t.fields {
		switch {
		case p.hasWord() || f.optional && f.size == measured:
			dst, err = f.read(p, dst)
		case !f.optional:
			err = errTooFewWords
		}
		if err != nil {
			break
		}
	}
	if err == nil && p.hasWord() || errors.Is(err, errTooFewWords) {
		err = t.countError(count)
	}
	return dst, err
}

func (r *row) countError(count int) error {
	example := len(strings.Fields(r.example))
	switch last := r.fields[len(r.fields)-1]; {
	case count < r.leastWords && last.takesAll:
		return fmt.Errorf("%s data has at least %d fields, as in %s; this has %d", r.name, r.leastWords, r.example, count)
	case !last.takesAll && !last.optional && example == r.leastWords:
		return fmt.Errorf("%s data has %d field(s), as in %s; this has %d", r.name, r.leastWords, r.example, count)
	}
	return fmt.Errorf("%s data is written as in %s; this has %d field(s)", r.name, r.example, count)
}

func (p *Parser) readName(dst []byte) ([]byte, error) {
	return p.AppendName(dst, p.word(), p.dataOrigin())
}

func (p *Parser) dataOrigin() dnsname.Name {
	if p.RFC883 {
		return dnsname.Root
	}
	return p.Origin
}

// AppendName adds the name that text spells, which is relative to base unless it ends in a dot.
func (p *Parser) AppendName(dst, text []byte, base dnsname.Name) ([]byte, error) {
	last := len(text) - 1
	switch p.Relative = last >= 0 && text[last] != '.'; {
	case last > 1 && text[last] == '@' && text[last-1] == '.' && text[last-2] != '\\': // as GoDaddy's exports have it
		p.Remark = fmt.Sprintf("%.80q was read as a name under the origin; leave out the .@, as other servers take the @ for a label", string(text))
		return dnsname.Append(dst, text[:last-1], p.Origin)
	case string(text) == "@":
		return append(dst, p.Origin...), nil
	case string(text) == ".." && p.RFC883:
		return append(dst, dnsname.Root...), nil
	case string(text) == "..":
		return dst, errors.New(`".." is the root only in dialect rfc882; write "." or set the dialect`)
	case string(text) == "." && p.RFC883:
		return append(dst, p.Current...), nil
	}
	return dnsname.Append(dst, text, base)
}

func (p *Parser) readMailbox(dst []byte) ([]byte, error) {
	text := p.word()
	if at := bytes.LastIndexByte(text, '@'); p.RFC883 && at > 0 && text[at-1] != '\\' {
		local := bytes.ReplaceAll(bytes.ReplaceAll(text[:at], []byte(`\.`), []byte(".")), []byte("."), []byte(`\.`))
		text = append(append(local, '.'), text[at+1:]...)
	}
	return p.AppendName(dst, text, p.dataOrigin())
}

func (p *Parser) readGeneric(dst []byte) ([]byte, error) {
	if p.next(); !p.hasWord() {
		return dst, errors.New(`\# needs the data's length and then its bytes in hex`)
	}
	size, err := parseNumber(p.word(), 10, math.MaxUint16)
	if err != nil {
		return dst, err
	}
	digits := p.joinWords()
	if len(digits) != 2*int(size) {
		return dst, fmt.Errorf(`\# announces %d bytes, but %d hex digits follow`, size, len(digits))
	}
	return appendHex(dst, digits)
}
