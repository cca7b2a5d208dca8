package wire

import (
	"encoding/binary"
	"net/netip"

	"github.com/miekg/dns"
	"golang.org/x/crypto/cryptobyte"

	"github.com/authority/authority/internal/dnsname"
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
	return &dns.EDNS0_LOCAL{Code: OptionReferences, Data: append([]byte{flag(q.WantsZones)}, q.Cursor...)}
}

// ReadReferencesQuery takes any data.
func ReadReferencesQuery(data []byte) ReferencesQuery {
	if len(data) == 0 {
		return ReferencesQuery{WantsZones: true}
	}
	return ReferencesQuery{TakesPages: true, WantsZones: data[0]&1 != 0, Cursor: data[1:]}
}

// ReferencesReply is the option in a reply: the number of zones (2 bytes), a byte of flags, and perhaps a cursor.
// Without pages it has only the number, and not even that if it is zero.
type ReferencesReply struct {
	HasPages   bool
	Unsearched uint16
	// HasGaps is set if some results are in no page.
	HasGaps bool
	// Cursor is empty in the last page.
	Cursor []byte
}

// LongestReferencesReply is the most that the option takes in a message.
const LongestReferencesReply = 4 + 2 + 1 + longestCursor

// Option returns it for a message.
func (r ReferencesReply) Option() dns.EDNS0 {
	option := &dns.EDNS0_LOCAL{Code: OptionReferences}
	if r.HasPages || r.Unsearched > 0 {
		option.Data = binary.BigEndian.AppendUint16(nil, r.Unsearched)
	}
	if r.HasPages {
		option.Data = append(append(option.Data, flag(r.HasGaps)), r.Cursor...)
	}
	return option
}

// ReadReferencesReply takes any data.
func ReadReferencesReply(data []byte) (r ReferencesReply) {
	if len(data) >= 2 {
		r.Unsearched = binary.BigEndian.Uint16(data)
	}
	if len(data) >= 3 {
		r.HasPages, r.HasGaps, r.Cursor = true, data[2]&1 != 0, data[3:]
	}
	return r
}

func flag(isSet bool) byte {
	if isSet {
		return 1
	}
	return 0
}

// Cursor is where a page of references starts: at an address, if a network is asked for, and an owner, less so many of the
// records there. It names a place, and no state of the server's, so it holds while the zones change.
type Cursor struct {
	Address netip.Addr
	Owner   dnsname.Name
	Skip    uint32
}

const longestCursor = 4 + dnsname.MaxLen + 16

// Bytes is what ReadCursor reads.
func (c Cursor) Bytes() []byte {
	return append(append(binary.BigEndian.AppendUint32(nil, c.Skip), c.Owner...), c.Address.AsSlice()...)
}

// ReadCursor reports whether the data is well-formed.
func ReadCursor(data []byte) (c Cursor, ok bool) {
	s := cryptobyte.String(data)
	if !s.ReadUint32(&c.Skip) {
		return c, false
	}
	c.Owner = dnsname.Cut(s)
	address := s[len(c.Owner):]
	c.Address, ok = netip.AddrFromSlice(address)
	return c, c.Owner != nil && (ok || len(address) == 0)
}
