package record

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math"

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

// Parser reads record data from text. The common types take no allocation.
type Parser struct {
	Origin dnsname.Name
	// RFC883 selects the notation of 1983, in which a lone dot stands for Current.
	RFC883  bool
	Current dnsname.Name
}

// A shape lists the fields of a type's data, a letter for each.
const (
	shapeName    = 'n'
	shapeMailbox = 'm'
	shapeShort   = 's'
	shapeOctal   = 'o'
	shapeLong    = 'l'
	shapePeriod  = 'p'
	shapeText    = 't'
	shapeIPv4    = '4'
	shapeIPv6    = '6'
)

func shapeOf(rtype, class uint16) (shape, example string) {
	switch rtype {
	case dns.TypeA:
		switch class {
		case dns.ClassINET, dns.ClassHESIOD:
			return "4", "192.0.2.1"
		case dns.ClassCHAOS:
			return "no", "ch-addr.net. 3141"
		case dns.ClassCSNET:
			return "t", "302-555-0000"
		}
	case dns.TypeAAAA:
		return "6", "2001:db8::1"
	case dns.TypeNS, dns.TypeMD, dns.TypeMF, dns.TypeCNAME, dns.TypeMB, dns.TypeMG, dns.TypeMR, dns.TypePTR, dns.TypeDNAME:
		return "n", "host.example.org."
	case dns.TypeMINFO, dns.TypeRP:
		return "nn", "one.example.org. two.example.org."
	case dns.TypeMX, dns.TypeAFSDB, dns.TypeRT, dns.TypeKX:
		return "sn", "10 host.example.org."
	case dns.TypeSRV:
		return "sssn", "0 5 443 host.example.org."
	case dns.TypeHINFO:
		return "tt", `"DEC-2060" "TOPS20"`
	case dns.TypeSOA:
		return "nmlpppp", "ns.example.org. admin.example.org. 1 1h 10m 1w 5m"
	}
	return "", ""
}

// Append adds to dst the wire form of the data that fields spell.
func (p *Parser) Append(dst []byte, rtype, class uint16, fields []Field) ([]byte, error) {
	if len(fields) == 0 && rtype != dns.TypeAPL {
		return dst, fmt.Errorf("the %s record has no data", TypeString(rtype))
	}
	if len(fields) > 0 && fields[0].Is(`\#`) {
		return appendGeneric(dst, rtype, class, fields[1:])
	}
	if shape, example := shapeOf(rtype, class); shape != "" {
		var err error
		for i := 0; i < min(len(shape), len(fields)) && err == nil; i++ {
			dst, err = p.appendField(dst, shape[i], fields[i].Text)
		}
		if err == nil && len(fields) != len(shape) {
			err = fmt.Errorf("%s data has %d field(s), as in %s; this has %d", TypeString(rtype), len(shape), example, len(fields))
		}
		return dst, err
	}
	switch {
	case rtype == dns.TypeTXT || rtype == dns.TypeSPF:
		return appendTexts(dst, fields)
	case rtype == TypeWKS:
		return appendWKS(dst, fields)
	case rtype == dns.TypeNULL || rtype == dns.TypeA || dns.TypeToRR[rtype] == nil:
		return dst, fmt.Errorf(`%s %s data has no text form; write it as \# LENGTH HEX (RFC 3597)`, ClassString(class), TypeString(rtype))
	}
	return p.appendModern(dst, rtype, fields)
}

func (p *Parser) appendField(dst []byte, kind byte, text []byte) ([]byte, error) {
	switch kind {
	case shapeMailbox:
		return p.appendMailbox(dst, text)
	case shapeName:
		return p.AppendName(dst, text, p.dataOrigin())
	case shapeShort:
		value, err := parseNumber(text, 10, math.MaxUint16)
		return binary.BigEndian.AppendUint16(dst, uint16(value)), err
	case shapeOctal:
		value, err := parseNumber(text, 8, math.MaxUint16)
		return binary.BigEndian.AppendUint16(dst, uint16(value)), err
	case shapeLong:
		value, err := parseNumber(text, 10, math.MaxUint32)
		return binary.BigEndian.AppendUint32(dst, value), err
	case shapePeriod:
		value, err := ParsePeriod(text)
		return binary.BigEndian.AppendUint32(dst, value), err
	case shapeText:
		return appendString(dst, text)
	case shapeIPv4:
		return appendIPv4(dst, text)
	case shapeIPv6:
		return appendIPv6(dst, text)
	}
	panic("record: unknown letter in a shape")
}

func (p *Parser) dataOrigin() dnsname.Name {
	if p.RFC883 {
		return dnsname.Root
	}
	return p.Origin
}

// AppendName adds the name that text spells, which is relative to base unless it ends in a dot.
func (p *Parser) AppendName(dst, text []byte, base dnsname.Name) ([]byte, error) {
	switch {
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

func (p *Parser) appendMailbox(dst, text []byte) ([]byte, error) {
	if at := bytes.LastIndexByte(text, '@'); p.RFC883 && at > 0 && text[at-1] != '\\' {
		local := bytes.ReplaceAll(bytes.ReplaceAll(text[:at], []byte(`\.`), []byte(".")), []byte("."), []byte(`\.`))
		text = append(append(local, '.'), text[at+1:]...)
	}
	return p.AppendName(dst, text, p.dataOrigin())
}

func appendGeneric(dst []byte, rtype, class uint16, fields []Field) ([]byte, error) {
	if len(fields) == 0 {
		return dst, errors.New(`\# needs the data's length and then its bytes in hex`)
	}
	size, err := parseNumber(fields[0].Text, 10, math.MaxUint16)
	if err != nil {
		return dst, err
	}
	var digits []byte
	for _, field := range fields[1:] {
		digits = append(digits, field.Text...)
	}
	if len(digits) != 2*int(size) {
		return dst, fmt.Errorf(`\# announces %d bytes, but %d hex digits follow`, size, len(digits))
	}
	start := len(dst)
	if dst, err = hex.AppendDecode(dst, digits); err != nil {
		return dst, errors.New(`the data after \# is not hex`)
	}
	return dst, Record{Type: rtype, Class: class, Data: dst[start:]}.Check()
}
