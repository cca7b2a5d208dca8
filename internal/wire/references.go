package wire

import (
	"encoding/binary"

	"github.com/miekg/dns"
)

// OptionReferences is the EDNS option, from the range for local use, that makes an inverse query ask for all the records
// that point at a name, an address or a network.
const OptionReferences = 65083

// ReferencesOption returns the data of that option, if m has it.
func ReferencesOption(m *dns.Msg) (data []byte, isThere bool) {
	if opt := m.IsEdns0(); opt != nil {
		for _, option := range opt.Option {
			if local, ok := option.(*dns.EDNS0_LOCAL); ok && local.Code == OptionReferences {
				return local.Data, true
			}
		}
	}
	return nil, false
}

// ReferencesQuery is the option in a query: a byte of flags, and perhaps a cursor. A client that takes only one page sends
// neither.
type ReferencesQuery struct {
	TakesPages bool
	// WantsZones asks for the number and the names of the zones that are not searched.
	WantsZones bool
	// Cursor is empty for the first page, and otherwise as the page before has given it.
	Cursor []byte
}

// Option is for a client that takes pages.
func (q ReferencesQuery) Option() dns.EDNS0 {
	flags := byte(0)
	if q.WantsZones {
		flags = 1
	}
	return &dns.EDNS0_LOCAL{Code: OptionReferences, Data: append([]byte{flags}, q.Cursor...)}
}

// ReadReferencesQuery takes any data.
func ReadReferencesQuery(data []byte) ReferencesQuery {
	if len(data) == 0 {
		return ReferencesQuery{WantsZones: true}
	}
	return ReferencesQuery{TakesPages: true, WantsZones: data[0]&1 != 0, Cursor: data[1:]}
}

// ReferencesReply is the option in a reply: the number of zones (2 bytes), and perhaps a cursor. It is empty if it has neither.
type ReferencesReply struct {
	Unsearched uint16
	// Cursor is empty in the last page.
	Cursor []byte
}

// Option returns it for a message.
func (r ReferencesReply) Option() dns.EDNS0 {
	option := &dns.EDNS0_LOCAL{Code: OptionReferences}
	if r.Unsearched > 0 || len(r.Cursor) > 0 {
		option.Data = append(binary.BigEndian.AppendUint16(nil, r.Unsearched), r.Cursor...)
	}
	return option
}

// ReadReferencesReply takes any data.
func ReadReferencesReply(data []byte) ReferencesReply {
	if len(data) < 2 {
		return ReferencesReply{}
	}
	return ReferencesReply{Unsearched: binary.BigEndian.Uint16(data), Cursor: data[2:]}
}
