package inbound

import (
	"encoding/binary"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
)

// wrapperLen is a header, and a record's owner and fixed fields.
const wrapperLen = wire.HeaderLen + 1 + record.FixedLen

// Wrap prepares a packet for the server of miekg/dns, which unpacks it before any handler runs and does not
// recover from a panic. A plain query stays as it is. Any other request becomes the data of a NULL record,
// which that server passes on unread. The work is one copy, as this runs on the one reader of a socket.
func Wrap(packet []byte) []byte {
	if len(packet) < wire.HeaderLen || wire.FlagsOf(packet)&wire.QR != 0 { // neither gets a reply
		return packet
	}
	if new(wire.Query).ParsePlain(packet) {
		return packet
	}
	const answerCountAt, typeAt, lengthAt = 6, wire.HeaderLen + 1, wrapperLen - 2
	var wrapper [wrapperLen]byte
	binary.BigEndian.PutUint16(wrapper[answerCountAt:], 1)
	binary.BigEndian.PutUint16(wrapper[typeAt:], dns.TypeNULL)
	binary.BigEndian.PutUint16(wrapper[lengthAt:], uint16(len(packet)))
	return slices.Insert(packet, 0, wrapper[:]...)
}

// Unwrap returns the packet that Wrap has put in a message, or nil for a plain query.
func Unwrap(m *dns.Msg) []byte {
	if len(m.Answer) == 0 {
		return nil
	}
	return []byte(m.Answer[0].(*dns.NULL).Data)
}
