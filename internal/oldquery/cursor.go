package oldquery

import (
	"encoding/binary"
	"net/netip"

	"github.com/authority/authority/internal/cookie"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/record"
)

// cursor is where a page of references starts: at a position, less so many of the records there. It names no state of the
// server's, so it holds while the zones change.
//
// It may lie at a record that the client must not see, and a client that chose its own could search for those. So it is
// sealed, and always has the same length.
type cursor struct {
	index.Position
	skip uint32
}

const (
	// A cursor is its skip, its owner, the length of its address, that address, and zeros.
	plainCursorLen = 4 + dnsname.MaxLen + 1 + 16
	cursorLen      = plainCursorLen + cookie.SealLen
)

// seal takes the record that the query is about.
func (c cursor) seal(secrets cookie.Secrets, about record.Record) []byte {
	text := append(binary.BigEndian.AppendUint32(make([]byte, 0, plainCursorLen), c.skip), c.Owner...)
	text = append(append(text, byte(c.Address.BitLen()/8)), c.Address.AsSlice()...)
	return secrets.Seal(text[:plainCursorLen], contextOf(about))
}

func openCursor(sealed []byte, secrets cookie.Secrets, about record.Record) (c cursor, ok bool) {
	text, ok := secrets.Open(sealed, contextOf(about))
	if !ok {
		return c, false
	}
	c.skip, c.Owner = binary.BigEndian.Uint32(text), dnsname.Cut(text[4:])
	address := text[4+len(c.Owner):]
	c.Address, _ = netip.AddrFromSlice(address[1 : 1+address[0]]) // a name's references have none
	return c, true
}

func contextOf(about record.Record) []byte {
	return append(binary.BigEndian.AppendUint16(nil, about.Type), about.Data...)
}
