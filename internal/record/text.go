package record

import (
	"bytes"
	"encoding/hex"
	"errors"
	"strconv"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
)

// ParseData reads a record's data from one line in which all names are absolute.
func ParseData(rtype, class uint16, text string) ([]byte, error) {
	var line Splitter
	if err := line.Split([]byte(text)); err != nil {
		return nil, err
	}
	if line.Open {
		return nil, errors.New("a ( lacks its )")
	}
	parser := Parser{Origin: dnsname.Root}
	data, err := parser.Append(nil, rtype, class, line.Fields)
	if _, isMalformed := errors.AsType[Malformed](err); isMalformed { // a zone may hold it all the same
		parser.Stored = true
		return parser.Append(nil, rtype, class, line.Fields)
	}
	return data, err
}

// String gives the record as a line of a master file, for people.
func (r Record) String() string {
	owner := r.Owner.String()
	if owner[0] == '$' {
		owner = `\` + owner
	}
	return string(r.AppendDataText(append(append(r.appendTTLAndClass([]byte(owner)), TypeString(r.Type)...), '\t')))
}

func (r Record) appendTTLAndClass(dst []byte) []byte {
	dst = strconv.AppendUint(append(dst, '\t'), uint64(r.TTL), 10)
	return append(append(append(dst, '\t'), ClassString(r.Class)...), '\t')
}

// Printer writes records as text that is printable ASCII and tabs, and reads back as the same bytes.
type Printer struct {
	line   Splitter
	parser Parser
	data   []byte
}

// AppendLine appends the record as a line that other servers read too, without
// the line's end. A type that some of them lack has its own form in a comment.
func (p *Printer) AppendLine(dst []byte, r Record) []byte {
	t := rowOf(r.Type, r.Class)
	dst = append(appendType(r.appendTTLAndClass(r.Owner.AppendText(dst)), r.Type, true), '\t')
	if t.traits&common != 0 && !r.isBeyondKnot() {
		if out, ok := p.appendOwnForm(dst, r, true); ok {
			return out
		}
	}
	dst = appendGenericForm(dst, r.Data)
	if commented, ok := p.appendOwnForm(append(append(append(dst, "\t; "...), t.name...), ' '), r, false); ok && len(commented)-len(dst) <= longestComment {
		return commented
	}
	return dst
}

// isBeyondKnot holds for data whose own form BIND reads but Knot does not.
func (r Record) isBeyondKnot() bool {
	const base32Group = 5
	switch {
	case r.Type == dns.TypeIPSECKEY && len(r.Data) > 2:
		return r.Data[2] == 0 // no algorithm, so Knot wants no key
	case r.Type == dns.TypeNSEC3 && len(r.Data) > 4 && len(r.Data) > 5+int(r.Data[4]):
		return r.Data[5+int(r.Data[4])]%base32Group != 0 // Knot wants padding, which RFC 5155 3.3 forbids
	}
	return false
}

// longestComment keeps a line within what a reader takes.
const longestComment = 1 << 10

// AppendDataText appends the data in its type's own form or, where that would lose something, in that of RFC 3597.
func (r Record) AppendDataText(dst []byte) []byte {
	if out, ok := new(Printer).appendOwnForm(dst, r, false); ok {
		return out
	}
	return appendGenericForm(dst, r.Data)
}

func appendGenericForm(dst, data []byte) []byte {
	dst = strconv.AppendInt(append(dst, `\# `...), int64(len(data)), 10)
	if len(data) > 0 {
		dst = hex.AppendEncode(append(dst, ' '), data)
	}
	return dst
}

func (p *Printer) appendOwnForm(dst []byte, r Record, forOthers bool) ([]byte, bool) {
	t, start := rowOf(r.Type, r.Class), len(dst)
	if t.fields == nil || !t.fits(r.Data) {
		return dst, false
	}
	// People may see malformed data in its own form, unless its writer relies on the rule.
	if err := r.validate(t); err != nil && !isCaution(err) && (forOthers || t.fields[len(t.fields)-1] == parameters) {
		return dst, false
	}
	at := 0
	for _, f := range t.fields {
		size := f.length(r.Data[:at], r.Data[at:])
		if size == 0 && forOthers && f.optional && f.size == theRest { // Knot has no way to leave out a key or a digest
			return dst, false
		}
		if size > 0 || !f.optional || f == relay {
			if len(dst) > start {
				dst = append(dst, ' ')
			}
			dst = f.write(dst, value{before: r.Data[:at], data: r.Data[at : at+size], forOthers: forOthers})
		}
		at += size
	}
	return dst, t.traits&vital != 0 && t.rule == nil || p.readsBack(dst[start:], r)
}

// readsBack catches the data that its type's text cannot tell, such as a gateway of an unknown kind.
func (p *Printer) readsBack(text []byte, r Record) bool {
	p.line.Reset()
	if p.line.Split(text) != nil {
		return false
	}
	var err error
	p.parser.Origin, p.parser.words, p.parser.start = dnsname.Root, p.line.Fields, 0
	p.data, err = p.parser.readFields(p.data[:0], rowOf(r.Type, r.Class))
	return err == nil && bytes.Equal(p.data, r.Data)
}
