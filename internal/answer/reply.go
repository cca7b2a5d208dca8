// Package answer holds a reply in the making. It adds to what a lookup finds: the additional records, the DNSSEC proofs,
// and what other plugins or the resolver have to say. Then it packs the reply.
package answer

import (
	"bytes"
	"slices"
	"sync"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/listener"
)

// Reply is the result of a lookup, as references into the store. It is reused,
// so that a lookup allocates nothing.
type Reply struct {
	verdict
	Sections [3][]record.Set

	scratch []byte
	writer  wire.Writer
	packet  []byte
}

// verdict is the part of a reply that starts from zero each time.
type verdict struct {
	// DNSSEC is the query's DO bit.
	DNSSEC             bool
	Rcode              int
	Authoritative      bool
	Truncated          bool
	RecursionAvailable bool
	// vitalGlue counts the additional sets that the reply is not whole without.
	vitalGlue int
	// Source is the zone of the name that was asked for.
	Source *zonedb.Entry
	// Unfinished is the name at which the search left our authority.
	Unfinished dnsname.Name
	Referred   bool
	// Diverted is set if Unfinished lies in one of our zones, but the client gets another's answer for it.
	Diverted bool
	Inquirer listener.Inquirer
	// AwaitsALIAS is set if the lookup has failed at an ALIAS record that has brought no address.
	AwaitsALIAS bool
	// Resolved is set if the resolver finished the reply.
	Resolved bool
	Wildcard dnsname.Name
}

var replies = sync.Pool{New: func() any { return &Reply{packet: make([]byte, 0, dns.MinMsgSize)} }}

// NewReply returns an empty one, which must be released.
func NewReply() *Reply { return replies.Get().(*Reply) }

// Release ends the use of the reply.
func (r *Reply) Release() {
	r.Reset()
	replies.Put(r)
}

// Reset empties the reply, and lets go of the zones that it pointed into.
func (r *Reply) Reset() {
	r.verdict, r.scratch = verdict{}, r.scratch[:0]
	for i := range r.Sections {
		r.cut(wire.Section(i), 0)
	}
	r.writer.Release()
}

func (r *Reply) cut(section wire.Section, keep int) {
	clear(r.Sections[section][keep:])
	r.Sections[section] = r.Sections[section][:keep]
}

// IsEmpty reports whether the reply has neither an answer nor an authority section.
func (r *Reply) IsEmpty() bool {
	return len(r.Sections[wire.Answer]) == 0 && len(r.Sections[wire.Authority]) == 0
}

// Keep copies the data of a record that no zone holds, and returns it packed for a set.
func (r *Reply) Keep(data []byte) []byte {
	start := len(r.scratch)
	r.scratch = record.AppendPacked(r.scratch, data)
	return r.scratch[start:]
}

// QuestionFor returns the question that a set answers.
func QuestionFor(set record.Set) wire.Question {
	return wire.Question{Name: set.Owner, Type: set.Type, Class: set.Class}
}

// Holds reports whether a section has the set that answers q.
func (r *Reply) Holds(section wire.Section, q wire.Question) bool {
	for i := range r.Sections[section] {
		if set := &r.Sections[section][i]; set.Type == q.Type && set.Class == q.Class && set.Owner.Equal(q.Name) {
			return true
		}
	}
	return false
}

// Writer returns the reply's own, emptied, for a message that is not made of its sections.
func (r *Reply) Writer(limit int) *wire.Writer {
	r.writer.Reset(r.packet, limit)
	return &r.writer
}

// Fit drops the sets that go beyond limit.
func (r *Reply) Fit(q wire.Question, limit int) { r.write(q, r.packet, limit) }

// write puts the reply into buf and drops the sets that go beyond limit. Only
// the loss of optional addresses goes without TC (RFC 2181 9).
func (r *Reply) write(q wire.Question, buf []byte, limit int) {
	r.writer.Reset(buf, limit)
	r.writer.Question(q)
	full := false
	for i, sets := range r.Sections {
		section, kept := wire.Section(i), 0
		for kept < len(sets) && !full {
			if full = !r.writer.Set(section, sets[kept]); !full {
				kept++
			}
		}
		if kept < len(sets) {
			r.Truncated = r.Truncated || section != wire.Additional || kept < r.vitalGlue
			r.cut(section, kept)
		}
	}
}

// flags returns those of the reply's header, with RD and CD copied from the query's.
func (r *Reply) flags(asked wire.Flags) wire.Flags {
	flags := wire.QR | asked&(wire.RD|wire.CD) | wire.Flags(r.Rcode)
	if r.Authoritative {
		flags |= wire.AA
	}
	if r.Truncated {
		flags |= wire.TC
	}
	if r.RecursionAvailable {
		flags |= wire.RA
	}
	return flags
}

// Packed returns the reply in wire form, without an OPT record. It lasts until the reply is released.
func (r *Reply) Packed(query *dns.Msg, q wire.Question, limit int) []byte {
	var asked wire.Flags
	if query.RecursionDesired {
		asked |= wire.RD
	}
	if query.CheckingDisabled {
		asked |= wire.CD
	}
	r.write(q, r.packet, limit)
	r.packet = r.writer.Finish(query.Id, r.flags(asked))
	return r.packet
}

// Message returns the reply in fresh records, as the plugins before us may edit them.
func (r *Reply) Message(query *dns.Msg, q wire.Question, limit int) *dns.Msg {
	size := len(r.Packed(query, q, limit))
	m := NewResponse(query, r.Rcode)
	m.Authoritative, m.Truncated, m.RecursionAvailable = r.Authoritative, r.Truncated, r.RecursionAvailable
	slack := record.Padding
	if size+size/8 > limit { // no record is so short that its padding is more
		slack = 0
	}
	for i, section := range [...]*[]dns.RR{&m.Answer, &m.Ns, &m.Extra} {
		for _, set := range r.Sections[i] {
			owner := query.Question[0].Name
			if !bytes.Equal(set.Owner, q.Name) {
				owner = set.Owner.String()
			}
			for rec := range set.Records() {
				*section = rec.AppendToReply(*section, owner, slack)
			}
		}
	}
	return m
}

// DropOldAddresses takes out those of class CH or CS. A client that asked for class IN gets them only by way of a
// rewritten class. It could not read them, and the plugins on its way would take them for IPv4 addresses.
func (r *Reply) DropOldAddresses() {
	for i, sets := range r.Sections {
		r.Sections[i] = slices.DeleteFunc(sets, func(set record.Set) bool {
			return record.Record{Type: set.Type, Class: set.Class}.HasOldAddress()
		})
	}
}

// NewResponse returns a reply without records.
func NewResponse(query *dns.Msg, rcode int) *dns.Msg {
	m := new(dns.Msg).SetRcode(query, rcode)
	m.RecursionDesired = query.RecursionDesired
	return m
}
