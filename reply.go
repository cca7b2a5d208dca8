package authority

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

// reply is the result of a lookup, as references into the store. It is reused,
// so that a lookup allocates nothing.
type reply struct {
	verdict
	sections [3][]record.Set

	scratch []byte
	writer  wire.Writer
	packet  []byte
}

// verdict is the part of a reply that starts from zero each time.
type verdict struct {
	// dnssec is the query's DO bit.
	dnssec             bool
	rcode              int
	authoritative      bool
	truncated          bool
	recursionAvailable bool
	// vitalGlue counts the additional sets that the reply is not whole without.
	vitalGlue int
	// source is the zone of the name that was asked for.
	source *zonedb.Entry
	// unfinished is the name at which the search left our authority.
	unfinished dnsname.Name
	referred   bool
	// diverted is set if unfinished lies in one of our zones, but the client gets another's answer for it.
	diverted bool
	inquirer listener.Inquirer
	// resolved is set if the resolver finished the reply.
	resolved bool
	wildcard dnsname.Name
}

var replies = sync.Pool{New: func() any { return &reply{packet: make([]byte, 0, dns.MinMsgSize)} }}

func newReply() *reply { return replies.Get().(*reply) }

func (r *reply) release() {
	r.reset()
	replies.Put(r)
}

// reset also lets go of the zones that the reply pointed into.
func (r *reply) reset() {
	r.verdict, r.scratch = verdict{}, r.scratch[:0]
	for i := range r.sections {
		r.cut(wire.Section(i), 0)
	}
	r.writer.Release()
}

func (r *reply) cut(section wire.Section, keep int) {
	clear(r.sections[section][keep:])
	r.sections[section] = r.sections[section][:keep]
}

func (r *reply) empty() bool {
	return len(r.sections[wire.Answer]) == 0 && len(r.sections[wire.Authority]) == 0
}

// keep copies the data of a record that no zone holds, and returns it packed for a set.
func (r *reply) keep(data []byte) []byte {
	start := len(r.scratch)
	r.scratch = record.AppendPacked(r.scratch, data)
	return r.scratch[start:]
}

func questionFor(set record.Set) wire.Question {
	return wire.Question{Name: set.Owner, Type: set.Type, Class: set.Class}
}

func (r *reply) holds(section wire.Section, q wire.Question) bool {
	for i := range r.sections[section] {
		if set := &r.sections[section][i]; set.Type == q.Type && set.Class == q.Class && set.Owner.Equal(q.Name) {
			return true
		}
	}
	return false
}

// fit writes the reply into buf and drops the sets that go beyond limit. Only
// the loss of optional addresses goes without TC (RFC 2181 9).
func (r *reply) fit(q wire.Question, buf []byte, limit int) {
	r.writer.Reset(buf, limit)
	r.writer.Question(q)
	full := false
	for i, sets := range r.sections {
		section, kept := wire.Section(i), 0
		for kept < len(sets) && !full {
			if full = !r.writer.Set(section, sets[kept]); !full {
				kept++
			}
		}
		if kept < len(sets) {
			r.truncated = r.truncated || section != wire.Additional || kept < r.vitalGlue
			r.cut(section, kept)
		}
	}
}

// flags returns those of the reply's header, with RD and CD copied from the query's.
func (r *reply) flags(asked wire.Flags) wire.Flags {
	flags := wire.QR | asked&(wire.RD|wire.CD) | wire.Flags(r.rcode)
	if r.authoritative {
		flags |= wire.AA
	}
	if r.truncated {
		flags |= wire.TC
	}
	if r.recursionAvailable {
		flags |= wire.RA
	}
	return flags
}

// packed returns the reply in wire form, without an OPT record. It lasts until the reply is released.
func (r *reply) packed(query *dns.Msg, q wire.Question, limit int) []byte {
	var asked wire.Flags
	if query.RecursionDesired {
		asked |= wire.RD
	}
	if query.CheckingDisabled {
		asked |= wire.CD
	}
	r.fit(q, r.packet, limit)
	r.packet = r.writer.Finish(query.Id, r.flags(asked))
	return r.packet
}

// message makes fresh records, as the plugins before us may edit them.
func (r *reply) message(query *dns.Msg, q wire.Question, limit int) *dns.Msg {
	size := len(r.packed(query, q, limit))
	m := newResponse(query, r.rcode)
	m.Authoritative, m.Truncated, m.RecursionAvailable = r.authoritative, r.truncated, r.recursionAvailable
	slack := record.Padding
	if size+size/8 > limit { // no record is so short that its padding is more
		slack = 0
	}
	for i, section := range [...]*[]dns.RR{&m.Answer, &m.Ns, &m.Extra} {
		for _, set := range r.sections[i] {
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

// dropOldAddresses takes out those of class CH or CS. A client that asked for class IN gets them only by way of a
// rewritten class. It could not read them, and the plugins on its way would take them for IPv4 addresses.
func (r *reply) dropOldAddresses() {
	for i, sets := range r.sections {
		r.sections[i] = slices.DeleteFunc(sets, func(set record.Set) bool {
			return record.Record{Type: set.Type, Class: set.Class}.HasOldAddress()
		})
	}
}

func newResponse(query *dns.Msg, rcode int) *dns.Msg {
	m := new(dns.Msg).SetRcode(query, rcode)
	m.RecursionDesired = query.RecursionDesired
	return m
}
