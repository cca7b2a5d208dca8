package masterfile

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"iter"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// lint warns of what one record shows, and notes its target for lintZone.
func (l *loader) lint(c *class, r record.Record, at zone.Position) {
	l.warnIfDoubled(r.Owner, at)
	doubled := false
	for name := range r.Names() {
		doubled = l.warnIfDoubled(name, at) || doubled
	}
	if r.Type == dns.TypeSOA {
		if mailbox := dnsname.Name(r.Data[len(r.Target()):]); bytes.IndexByte(mailbox.Label(), '@') >= 0 {
			l.warn(at, "the SOA's mailbox holds an @; write user@example.org as user.example.org.")
		}
	}
	if !doubled && expectsTarget(r.Type) {
		if target := r.Target(); !target.IsRoot() && target.Within(l.origin) {
			c.targets.add(reference{at: at, rtype: r.Type, target: target})
		}
	}
}

func expectsTarget(rtype uint16) bool {
	switch rtype {
	case dns.TypeCNAME, dns.TypeDNAME, dns.TypePTR, dns.TypeMG, dns.TypeMR, dns.TypeSVCB, dns.TypeHTTPS:
		return true
	}
	return record.NamesHost(rtype)
}

func (l *loader) warnIfDoubled(name dnsname.Name, at zone.Position) bool {
	if l.doubled == nil || len(name) < len(l.doubled) || !name.Within(l.doubled) {
		return false
	}
	l.warn(at, fmt.Sprintf("a name became %s, with the origin twice; end it with a dot if you mean %s", name, name.Rebase(nil, l.doubled, l.origin)))
	return true
}

// lintZone warns of what only the whole zone shows.
func (l *loader) lintZone(c *class, z *zone.Zone) {
	if !l.Hints && z.Apex().Set(dns.TypeNS).Empty() {
		l.warn(c.soaAt, fmt.Sprintf("%s has no NS records; other name servers will refuse a copy of it", z.Origin()))
	}
	for ref := range c.targets.all() {
		node, outcome := z.Descend(ref.target)
		if outcome == zone.Missing {
			node = z.Wildcard(ref.target, node)
		}
		switch {
		case outcome == zone.Redirected:
		case !node.Exists() && ref.rtype != dns.TypeNS && !l.Hints:
			l.warn(ref.at, fmt.Sprintf("the %s target %s does not exist in this zone; a name outside it needs a final dot",
				record.TypeString(ref.rtype), ref.target))
		case ref.rtype == dns.TypeNS && z.Class() == dns.ClassINET && !hasAddress(z.Find(ref.target)):
			l.warn(ref.at, fmt.Sprintf("missing glue: an address for the name server %s does not exist in this file; add an A or AAAA record", ref.target))
		}
	}
}

func hasAddress(node zone.Node) bool {
	return !node.Set(dns.TypeA).Empty() || !node.Set(dns.TypeAAAA).Empty()
}

// reference is a record that points at a name in its own zone.
type reference struct {
	at     zone.Position
	rtype  uint16
	target dnsname.Name
}

// targetLog packs references in chunks, as a large zone has a great many.
type targetLog struct{ chunks [][]byte }

const (
	targetChunkLen  = 64 << 10
	referenceHeader = 10
)

func (t *targetLog) add(ref reference) {
	if len(t.chunks) == 0 {
		t.chunks = append(t.chunks, nil)
	} else if len(t.chunks[len(t.chunks)-1]) > targetChunkLen-referenceHeader-dnsname.MaxLen {
		t.chunks = append(t.chunks, make([]byte, 0, targetChunkLen))
	}
	chunk := &t.chunks[len(t.chunks)-1]
	*chunk = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint64(*chunk, uint64(ref.at)), ref.rtype)
	*chunk = append(*chunk, ref.target...)
}

func (t *targetLog) all() iter.Seq[reference] {
	return func(yield func(reference) bool) {
		for _, chunk := range t.chunks {
			for len(chunk) > 0 {
				target := dnsname.Cut(chunk[referenceHeader:])
				if !yield(reference{zone.Position(binary.BigEndian.Uint64(chunk)), binary.BigEndian.Uint16(chunk[8:]), target}) {
					return
				}
				chunk = chunk[referenceHeader+len(target):]
			}
		}
	}
}
