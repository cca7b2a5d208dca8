package masterfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// maxTTL is the limit of RFC 2181 8.
const maxTTL = math.MaxInt32

var errNoOrigin = errors.New("the file does not tell its origin here; name the origin")

// scope is what one entry leaves to the next.
type scope struct {
	// Parser holds the origin, and the last owner as Current.
	record.Parser
	naming
	class  uint16
	ttl    uint32
	hasTTL bool
	// fixedTTL keeps a record's TTL from carrying over: after $TTL, and in a
	// file of Windows DNS, which leaves out the TTLs that equal the MINIMUM.
	fixedTTL bool
	// soaIsUntimed is set if the SOA had no TTL to give, and BIND would take its MINIMUM for $TTL.
	soaIsUntimed bool
}

// fileParser turns the entries of one file into records.
type fileParser struct {
	*loader
	scope
	file int
	at   zone.Position
	// badOwner is set while the lines that would inherit a bad owner go by.
	badOwner    bool
	nonASCII    bool
	generating  bool
	spare, data []byte
}

// parse leaves in s the scope at the file's end.
func (l *loader) parse(text io.Reader, file int, s *scope) {
	buffers := lexerBuffers.Get().(*lexerBuffer)
	defer lexerBuffers.Put(buffers)
	lex, err := newLexer(text, buffers)
	if err != nil {
		l.fail(position(file, 1), err.Error())
		l.badSOA = true
		return
	}
	lex.SpansLines = l.salvaging
	p := &fileParser{loader: l, scope: *s, file: file}
	defer func() { *s = p.scope }()
	p.Current = bytes.Clone(s.Current)
	p.fixedTTL = p.fixedTTL || lex.fromWindows
	margin := -1
	for !l.full() {
		err := lex.next()
		if errors.Is(err, io.EOF) {
			return
		}
		p.at = position(file, lex.first)
		if margin < 0 {
			margin = p.margin(lex)
		}
		if p.nonASCII = lex.NonASCII; err == nil && p.nonASCII {
			err = p.checkCharacters(lex.Fields)
		}
		if err == nil {
			err = p.entry(lex.Fields, lex.indent <= margin)
		}
		if p.Remark != "" && err == nil {
			p.warn(p.at, p.Remark)
		}
		if p.Remark = ""; err != nil {
			l.fail(p.at, err.Error())
			p.noteFailure(lex.Fields)
			l.badText = true
		}
		if errors.Is(err, errNoOrigin) {
			return
		}
	}
}

// margin is the indent of a file that was cut from the pages of RFC 883.
func (p *fileParser) margin(lex *lexer) int {
	if !p.RFC883 || len(lex.Fields) < 3 {
		return 0
	}
	first := lex.Fields[0].Text
	_, isType := record.ParseType(first)
	_, isClass := record.ParseClass(first)
	if isType || isClass || startsWithDigit(first) {
		return 0
	}
	return lex.indent
}

// noteFailure keeps one mistake from being reported again in other words.
func (p *fileParser) noteFailure(fields []record.Field) {
	for _, field := range fields {
		p.badSOA = p.badSOA || bytes.Contains(bytes.ToUpper(field.Text), []byte("SOA"))
	}
}

func (p *fileParser) entry(fields []record.Field, hasOwner bool) error {
	first := fields[0]
	if !first.Quoted && first.Text[0] == '$' {
		return p.directive(strings.ToUpper(string(first.Text)), fields[1:])
	}
	return p.record(fields, hasOwner)
}

func (p *fileParser) record(fields []record.Field, hasOwner bool) error {
	var owner []byte
	if hasOwner {
		owner, fields = fields[0].Text, fields[1:]
	}
	h, err := readHeader(fields, owner)
	if hasOwner {
		if ownerErr := p.setOwner(owner, h.rtype == dns.TypeSOA); err == nil {
			err = ownerErr
		}
	}
	switch {
	case err != nil:
		return err
	case h.skip:
		p.skipped(h)
		return nil
	case p.badOwner:
		return nil
	case p.Current == nil:
		return errors.New("the line starts with a blank, but no earlier line names an owner; remove the indent, or start with @")
	}
	if h.class != 0 {
		p.class = h.class
	}
	r := record.Record{Owner: p.Current, Type: h.rtype, Class: p.class}
	timed := p.setTTL(&r, h)
	if p.data, err = p.Append(p.data[:0], r.Type, r.Class, h.data); err != nil {
		if _, isMalformed := errors.AsType[record.Malformed](err); !isMalformed {
			return err
		}
		p.leaveOut(p.at, err.Error()+"; it is left out")
		p.Remark = ""
		return nil
	}
	if r.Data = p.data; r.Type == record.TypeALIAS {
		if err := p.checkALIAS(r); err != nil {
			return err
		}
	}
	if len(r.Data) > dns.MaxMsgSize {
		p.Remark = "" // the builder has an error for it
	}
	if p.nonASCII {
		p.warnOfUnicodeNames(r, hasOwner)
	}
	switch {
	case p.ownersOrigin.lacksDot():
		p.failUndotted(p.ownersOrigin)
		return nil
	case !p.strays.hasContent && r.Type != dns.TypeSOA:
		p.noteLanding(r)
	}
	p.warnOfSpelling(owner, h)
	p.add(r, timed, p.Relative, p.at)
	return nil
}

func (p *fileParser) skipped(h header) {
	if h.windows != "" {
		p.warn(p.at, h.windows+" is a setting of Windows DNS, not a record, and was skipped")
		p.noteWindows()
	}
}

func (p *fileParser) noteWindows() {
	p.untimedSOAAt = 0 // its files are meant so
	if !p.fixedTTL {
		p.fixedTTL, p.hasTTL = true, false
	}
}

// setTTL reports false if the SOA MINIMUM applies.
func (p *fileParser) setTTL(r *record.Record, h header) bool {
	if h.aged {
		p.noteWindows()
	}
	if !h.hasTTL {
		p.soaIsUntimed = p.soaIsUntimed || r.Type == dns.TypeSOA && !p.hasTTL
		r.TTL = p.ttl
		if r.Type == dns.TypeSOA && !p.hasTTL && !p.fixedTTL && !p.RFC883 {
			p.untimedSOAAt = p.at
		}
		p.warnOfCarriedTTL()
		return p.hasTTL
	}
	r.TTL = h.ttl
	// In RFC 883 a missing TTL is zero, which the MINIMUM then raises.
	if !p.fixedTTL && !p.RFC883 {
		p.ttl, p.hasTTL = h.ttl, true
	}
	return true
}

func (p *fileParser) warnOfCarriedTTL() {
	if !p.soaIsUntimed || !p.hasTTL || p.fixedTTL || len(p.classes) == 0 || p.ttl == p.classes[0].minimum {
		return
	}
	p.soaIsUntimed = false // once is enough
	p.warn(p.at, fmt.Sprintf("this record takes the TTL %d from an earlier line, where BIND would use the SOA's MINIMUM, %d; add $TTL at the top", p.ttl, p.classes[0].minimum))
}

func (p *fileParser) setOwner(text []byte, isSOA bool) error {
	p.badOwner = true
	if p.origin == nil {
		if err := p.inferOrigin(text, isSOA); err != nil {
			return err
		}
	}
	if p.Current == nil && p.RFC883 {
		p.Current = bytes.Clone(p.Origin)
	}
	if p.Hints && string(text) == ".." {
		text = []byte("@")
	}
	owner, err := p.AppendName(p.spare[:0], text, p.Origin)
	if err != nil {
		return err
	}
	p.ownerIsRelative, p.ownersOrigin = p.Relative, p.originLine
	if !p.Relative || isSOA { // an SOA is at the apex or fails, so the lines that inherit its owner are in their place
		p.ownersOrigin = nil
	}
	if isSOA && p.doubled.Equal(owner) {
		what := fmt.Sprintf("the SOA's owner %.80q", string(text))
		if string(text) == "@" {
			what = "the SOA's origin"
		}
		p.warn(p.at, fmt.Sprintf("%s lacks its final dot; it was read as %s", what, p.origin))
		owner = owner[len(owner)-len(p.origin):]
	}
	if isSOA && dnsname.Name(owner).IsRoot() && string(text) == "@" && !p.origin.IsRoot() { // as in Cloudflare's exports of 2018
		p.warn(p.at, fmt.Sprintf("after $ORIGIN . the SOA's owner is the root; it was read as %s", p.origin))
		owner = append(owner[:0], p.origin...)
	}
	p.Current, p.spare, p.badOwner = owner, p.Current, false
	return nil
}

// inferOrigin takes the owner of a leading SOA as the zone's origin.
func (p *fileParser) inferOrigin(text []byte, isSOA bool) error {
	switch {
	case p.Origin == nil && (!isSOA || string(text) == "@"):
		if p.Origin = originInFileName(p.files[0]); p.Origin == nil {
			return errNoOrigin
		}
		p.setOrigin(p.Origin)
	case !isSOA:
		p.setOrigin(p.Origin)
	case p.Origin != nil && p.Origin.IsRoot() && string(text) == "@" && hasTwoLabels(originInFileName(p.files[0])):
		p.setOrigin(originInFileName(p.files[0]))
	case p.Origin == nil:
		origin, err := dnsname.Parse(string(text))
		if err != nil {
			return err
		}
		p.Origin = origin
		p.setOrigin(origin)
	default:
		origin, err := p.AppendName(nil, text, p.Origin)
		if err != nil {
			return err
		}
		p.setOrigin(origin)
	}
	return nil
}

// hasTwoLabels tells db.example.org from db.root. The name may be nil.
func hasTwoLabels(name dnsname.Name) bool { return name != nil && name.Labels() >= 2 }
