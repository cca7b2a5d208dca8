package masterfile

import (
	"bytes"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// The warnings here are for lines that are valid, but seldom mean what they say.

// warnOfSpelling looks at a record's text. The owner is nil if the line has none.
func (p *fileParser) warnOfSpelling(owner []byte, h header) {
	switch {
	case len(owner) == 0:
	case h.class == 0 && string(owner) == "IN":
		p.warn(p.at, "IN stands in the first column and was read as the owner; indent the line if it is the class")
	case bytes.HasPrefix(owner, []byte(`\052.`)) || string(owner) == `\052`:
		p.warn(p.at, `\052 was read as the digit 4; Route 53 means a wildcard by it, which is written *`)
	case owner[0] == '#':
		p.warn(p.at, "the line starts with # and was read as a record; a comment starts with ;")
	case !h.hasTTL && p.looksLikeATTL(owner):
		p.warn(p.at, fmt.Sprintf("%s stands in the first column and was read as the owner; indent the line if it is the TTL, "+
			"or give the record a TTL if it is a name", owner))
	}
	if h.rtype != dns.TypeTXT && h.rtype != dns.TypeSPF {
		return
	}
	cure := "put the text in quotes"
	if p.generating {
		cure = `$GENERATE takes off one pair of quotes, so write "\"TEXT\""`
	}
	if h.data[len(h.data)-1].BeforeComment {
		p.warn(p.at, "the ; starts a comment, so the text ends there; if it goes on, "+cure)
	} else if isUnquotedPhrase(h.data) {
		p.warn(p.at, "each word became a string of its own, and readers join those without blanks; "+cure)
	}
}

// looksLikeATTL holds for a round time. Below arpa, owners are numbers by right.
func (p *fileParser) looksLikeATTL(owner []byte) bool {
	if !startsWithDigit(owner) || p.generating || p.origin.Within(arpa) {
		return false
	}
	seconds, err := record.ParsePeriod(owner)
	return err == nil && seconds > 0 && seconds%60 == 0
}

// isUnquotedPhrase spares lists of KEY=VALUE, and long data that is cut in parts.
func isUnquotedPhrase(words []record.Field) bool {
	const longestWord = 30
	if len(words) < 2 || words[0].Quoted || words[1].Quoted || words[0].Is(`\#`) {
		return false
	}
	first := bytes.ToLower(words[0].Text)
	return bytes.HasPrefix(first, []byte("v=")) || len(first) <= longestWord && !bytes.Contains(first, []byte("="))
}

// WarningsOf returns those that a well-formed record draws in any zone.
func WarningsOf(r record.Record) (warnings []string) {
	l := newLoader("", dnsname.Root, Options{})
	l.warnOfRecord(r, position(0, 1))
	for _, m := range l.messages() {
		warnings = append(warnings, m.Text)
	}
	return warnings
}

// warnOfRecord looks at one record in the zone. It reports whether its target has been dealt with.
func (l *loader) warnOfRecord(r record.Record, at zone.Position) (warned bool) {
	if !l.isPlainOwner(r.Owner) {
		l.warnOfOwner(r, at)
	}
	if record.IsAddress(r.Type) && r.Class == dns.ClassINET { // its data has no name
		return false
	}
	for name := range r.Names() {
		warned = l.warnIfDoubled(name, at) || warned
	}
	switch r.Type {
	case dns.TypeSOA:
		if mailbox := dnsname.Name(r.Data[len(r.Target()):]); bytes.IndexByte(mailbox.Label(), '@') >= 0 {
			l.warn(at, "the SOA's mailbox holds an @; write user@example.org as user.example.org.")
			warned = true
		}
	case dns.TypeDS:
		if len(r.Owner) == len(l.origin) {
			l.warn(at, "a DS record at the apex is never served; it belongs in the parent zone")
		}
	case dns.TypeRRSIG:
		if expiry := r.Expiration(); record.SerialAfter(l.now, expiry) && !l.saidExpired {
			l.saidExpired = true
			l.warn(at, fmt.Sprintf("this signature expired on %s, and others may have; sign the zone again", time.Unix(int64(expiry), 0).UTC().Format(time.DateOnly)))
		}
	case dns.TypeCNAME, dns.TypeNS, dns.TypeMX, dns.TypeSRV, record.TypeALIAS:
		warned = warned || l.warnOfTarget(r, at)
	}
	return warned || l.warnIfDataHasNoHost(r, at)
}

// isPlainOwner is a quick test that most owners pass, and of which warnOfOwner then has nothing to say.
func (l *loader) isPlainOwner(owner dnsname.Name) bool {
	return l.originIsHost && faultBelow(l.origin, owner) == "" && !l.isDoubled(owner)
}

func (l *loader) warnOfOwner(r record.Record, at zone.Position) {
	if l.warnIfDoubled(r.Owner, at) || l.Dialect == zone.RFC882 {
		return
	}
	switch {
	case r.Type == dns.TypeNS && r.Owner.IsWildcard() && len(r.Owner) > len(l.origin):
		l.warn(at, "a wildcard should have no NS records (RFC 4592 4.2); BIND refuses them")
	case l.hasStrayAsterisk(r.Owner):
		l.warn(at, fmt.Sprintf("the * in %s stands for itself; a wildcard is a * alone as the first label", r.Owner))
	default:
		l.warnIfOwnerIsNoHost(r, at)
	}
}

// hasStrayAsterisk looks at the labels before the origin, but for that of a wildcard.
func (l *loader) hasStrayAsterisk(owner dnsname.Name) bool {
	if owner.IsWildcard() {
		owner = owner.Parent()
	}
	for ; len(owner) > len(l.origin); owner = owner.Parent() {
		if bytes.IndexByte(owner.Label(), '*') >= 0 {
			return true
		}
	}
	return false
}

func (l *loader) warnOfTarget(r record.Record, at zone.Position) bool {
	switch target, rtype := r.Target(), r.Type; {
	case target.IsRoot():
		return false
	case l.isAnAddress(target):
		l.warn(at, fmt.Sprintf("the %s target %s is an address, where a name is wanted; give the host a name with an A or AAAA record", record.TypeString(rtype), target))
	case (rtype == dns.TypeCNAME || rtype == record.TypeALIAS) && target.Equal(r.Owner):
		l.warn(at, fmt.Sprintf("%s is an alias of itself", r.Owner))
	case bytes.Contains(target.Label(), []byte("://")):
		l.warn(at, fmt.Sprintf("the %s target %s is a URL, where a name is wanted; write the host's name alone, as DNS cannot redirect",
			record.TypeString(rtype), target))
	default:
		return false
	}
	return true
}

// isAnAddress spares the names in reverse zones, which are numbers by right.
func (l *loader) isAnAddress(name dnsname.Name) bool {
	if first := name.Label(); !startsWithDigit(first) && bytes.IndexByte(first, ':') < 0 {
		return false
	}
	if len(name) > len(l.origin) && name.Within(l.origin) && !l.origin.Within(arpa) {
		name = name.Rebase(nil, l.origin, dnsname.Root)
	}
	_, err := netip.ParseAddr(strings.TrimSuffix(name.String(), "."))
	return err == nil
}

var arpa = dnsname.MustParse("arpa")

func (l *loader) isDoubled(name dnsname.Name) bool {
	return l.doubled != nil && len(name) >= len(l.doubled) && name.Within(l.doubled)
}

func (l *loader) warnIfDoubled(name dnsname.Name, at zone.Position) bool {
	if !l.isDoubled(name) {
		return false
	}
	l.warn(at, fmt.Sprintf("a name became %s, with the origin twice; end it with a dot if you mean %s", name, name.Rebase(nil, l.doubled, l.origin)))
	return true
}
