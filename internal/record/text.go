package record

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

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
	return parser.Append(nil, rtype, class, line.Fields)
}

// String gives the record as a line of a master file.
func (r Record) String() string { return string(r.AppendLine(nil)) }

// AppendLine appends the record as a line of a master file, without the line's
// end. The text is printable ASCII and tabs, and reads back as the same record.
func (r Record) AppendLine(dst []byte) []byte {
	owner := r.Owner.String()
	if owner[0] == '$' {
		dst = append(dst, '\\')
	}
	dst = strconv.AppendUint(append(append(dst, owner...), '\t'), uint64(r.TTL), 10)
	dst = append(append(dst, '\t'), ClassString(r.Class)...)
	dst = append(append(dst, '\t'), TypeString(r.Type)...)
	return r.AppendDataText(append(dst, '\t'))
}

// AppendDataText appends the data in its type's own form or, where that would
// lose something, in the form of RFC 3597.
func (r Record) AppendDataText(dst []byte) []byte {
	if r.wellFormed() {
		if out, ok := r.appendOwnText(dst); ok {
			return out
		}
	}
	dst = fmt.Appendf(dst, `\# %d`, len(r.Data))
	if len(r.Data) > 0 {
		dst = hex.AppendEncode(append(dst, ' '), r.Data)
	}
	return dst
}

func (r Record) appendOwnText(dst []byte) ([]byte, bool) {
	var text string
	switch {
	case r.Type == dns.TypeA && r.Class == dns.ClassCHAOS:
		return fmt.Appendf(dst, "%s %o", r.Target(), binary.BigEndian.Uint16(r.Data[len(r.Data)-2:])), true
	case r.Type == dns.TypeA && r.Class == dns.ClassCSNET:
		if text = string(r.Data[1:]); strings.Trim(text, "0123456789+-") != "" {
			text = Record{Type: dns.TypeTXT, Data: r.Data}.libraryText()
		}
	case r.HasOldAddress() || r.Type == dns.TypeNULL:
		return dst, false
	case r.Type == dns.TypeA || r.Type == dns.TypeAAAA:
		addr, _ := netip.AddrFromSlice(r.Data)
		return addr.AppendTo(dst), true
	case r.Type == TypeWKS:
		text = string(appendWKSText(nil, r.Data))
	default:
		text = r.libraryText()
	}
	data, err := ParseData(r.Type, r.Class, text)
	printable := !strings.ContainsFunc(text, func(c rune) bool { return c < ' ' || c > '~' })
	return append(dst, text...), err == nil && printable && bytes.Equal(data, r.Data)
}

func (r Record) libraryText() string {
	const headerColumns = 4
	columns := strings.SplitN(r.NamedRR(".").String(), "\t", headerColumns+1)
	return strings.TrimSpace(columns[len(columns)-1])
}
