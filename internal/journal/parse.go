package journal

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"strconv"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// ErrTorn is for an entry that a crash cut short.
var ErrTorn = errors.New("torn")

// Parse drops a torn last entry. With ErrDamaged it returns what comes before
// the damage, which is nil if the head is hit. The result shares no memory with data.
func Parse(data []byte) (*Journal, error) {
	line, rest, _ := bytes.Cut(data, []byte("\n"))
	digits, marked := bytes.CutPrefix(line, []byte(mark))
	format, _ := strconv.Atoi(string(digits)) // zero is no format
	if marked && format > Format {
		return nil, ErrLater
	}
	body, rest, err := CutEntry(rest)
	if !marked || format != Format || err != nil || len(body) != headLen {
		return nil, fmt.Errorf("%w at its start", ErrDamaged)
	}
	j := &Journal{Head: Head{Copy: [sha256.Size]byte(body), Past: int(binary.BigEndian.Uint32(body[sha256.Size:]) & math.MaxInt32), Stale: body[headLen-1] != 0}}
	for {
		if j.Size = len(data) - len(rest); len(j.Changes) <= j.Past {
			j.PastSize = j.Size
		}
		body, rest, err = CutEntry(rest)
		// The past was written in one piece with the head, so no crash can have torn it.
		if errors.Is(err, ErrTorn) && len(j.Changes) >= j.Past {
			return j, nil
		}
		change, ok := parseChange(body)
		if !ok {
			return j, fmt.Errorf("%w at byte %d", ErrDamaged, j.Size)
		}
		j.Changes = append(j.Changes, change)
	}
}

// CutEntry takes for torn an entry that is the last, and is short or fails its
// check. A file system may also leave zeros where a write did not arrive.
func CutEntry(data []byte) (body, rest []byte, err error) {
	isWhole := func(summed []byte) bool {
		end := len(summed) - numberLen
		return crc32.Checksum(summed[:end], castagnoli) == binary.BigEndian.Uint32(summed[end:])
	}
	switch {
	case len(data) < frameLen:
		return nil, nil, ErrTorn
	case isWhole(data[:2*numberLen]):
	case len(bytes.TrimLeft(data[2*numberLen:], "\x00")) == 0:
		return nil, nil, ErrTorn
	default:
		return nil, nil, ErrDamaged
	}
	switch end := frameLen + int64(binary.BigEndian.Uint32(data)); {
	case end <= int64(len(data)) && isWhole(data[2*numberLen:end]):
		return data[2*numberLen : end-numberLen], data[end:], nil
	case end >= int64(len(data)):
		return nil, nil, ErrTorn
	}
	return nil, nil, ErrDamaged
}

func parseChange(body []byte) (Change, bool) {
	if len(body) < timeLen {
		return Change{}, false
	}
	change := Change{new(zone.Delta), time.Unix(0, int64(binary.BigEndian.Uint64(body)))}
	soas := 0
	for rest := bytes.Clone(body[timeLen:]); len(rest) > 0; {
		r, ok := CutRecord(rest)
		if r.Type == dns.TypeSOA {
			soas++
		}
		switch {
		case !ok || soas == 0:
			return Change{}, false
		case soas == 1:
			change.Removed = append(change.Removed, r)
		default:
			change.Added = append(change.Added, r)
		}
		rest, change.Size = rest[r.Size():], change.Size+r.Size()
	}
	return change, soas == 2
}

// CutRecord reads what AppendRecord has written at the start of data. The record points into that.
func CutRecord(data []byte) (r record.Record, ok bool) {
	r.Owner = dnsname.Cut(data)
	fixed := data[len(r.Owner):]
	if r.Owner == nil || len(fixed) < record.FixedLen {
		return r, false
	}
	end := record.FixedLen + int(binary.BigEndian.Uint16(fixed[8:]))
	if end > len(fixed) {
		return r, false
	}
	r.Type, r.Class, r.TTL = binary.BigEndian.Uint16(fixed), binary.BigEndian.Uint16(fixed[2:]), binary.BigEndian.Uint32(fixed[4:])
	r.Data = fixed[record.FixedLen:end:end]
	return r, record.IsDataType(r.Type) && r.Check() == nil
}
