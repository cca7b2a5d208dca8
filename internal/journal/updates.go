package journal

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"

	"github.com/authority/authority/internal/dnsname"
)

// A log of updates is the stored format 8, or 3 if its edits name no keys. Its entries are framed as a journal's.
const (
	updatesFormat, keylessFormat = 8, 3
	updatesMark                  = "authority-updates "
)

// Updates is what could be read of such a log.
type Updates struct {
	Origin dnsname.Name
	View   string
	// Serial is the highest that the zone was served with, as far as the log knows.
	Serial uint32
	// Edits has those of each entry in turn, in the form of package update.
	Edits []byte
	// Size is that of the whole entries, and Ends has where each of them ends.
	Size int
	Ends []int
	// IsKeyless is set for format 3, to which nothing may be appended.
	IsKeyless bool
}

// AppendUpdates starts a log with all the edits so far.
func AppendUpdates(dst []byte, u Updates) []byte {
	dst = AppendEntry(fmt.Appendf(dst, "%s%d\n", updatesMark, updatesFormat), append(bytes.Clone(u.Origin), u.View...))
	return AppendEdits(dst, u.Serial, u.Edits)
}

// AppendEdits appends an entry to such a log.
func AppendEdits(dst []byte, serial uint32, edits []byte) []byte {
	return AppendEntry(dst, append(binary.BigEndian.AppendUint32(nil, serial), edits...))
}

// ParseUpdatesWhile stops before the first entry whose serial is not wanted. It always takes the one that starts the log.
// It drops a torn last entry. With ErrDamaged, Size is that of what is sound.
func ParseUpdatesWhile(data []byte, wants func(serial uint32) bool) (u Updates, err error) {
	line, rest, _ := bytes.Cut(data, []byte("\n"))
	digits, marked := bytes.CutPrefix(line, []byte(updatesMark))
	format, _ := strconv.Atoi(string(digits)) // zero is no format
	if marked && format > updatesFormat {
		return u, ErrLater
	}
	head, rest, err := CutEntry(rest)
	u.Origin, u.IsKeyless = bytes.Clone(dnsname.Cut(head)), format == keylessFormat
	if !marked || format != updatesFormat && !u.IsKeyless || err != nil || u.Origin == nil {
		return u, fmt.Errorf("%w at its start", ErrDamaged)
	}
	u.View = string(head[len(u.Origin):])
	for {
		var body []byte
		// The first entry was written in one piece with the head, so no crash can have torn it.
		if body, rest, err = CutEntry(rest); errors.Is(err, ErrTorn) && u.Size > 0 {
			return u, nil
		} else if len(body) < numberLen {
			return u, fmt.Errorf("%w after byte %d", ErrDamaged, u.Size)
		}
		serial := binary.BigEndian.Uint32(body)
		if u.Size > 0 && !wants(serial) {
			return u, nil
		}
		u.Serial, u.Edits, u.Size = serial, append(u.Edits, body[numberLen:]...), len(data)-len(rest)
		u.Ends = append(u.Ends, u.Size)
	}
}
