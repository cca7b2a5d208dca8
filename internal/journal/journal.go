// Package journal is the stored format 2: the changes that lead to a stored copy
// of a zone, and on from it. The package only turns them into bytes and back.
//
// After a line with the format's number come entries. Each has the length of its
// body, a CRC-32C of that length, the body, and a CRC-32C of the body. The first
// body is the Head, and each other a Change. Numbers are big-endian.
package journal

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"time"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

const (
	// Format is the version that this release writes.
	Format = 2
	mark   = "authority-journal "

	numberLen = 4
	frameLen  = 3 * numberLen
	timeLen   = 8
	headLen   = sha256.Size + numberLen + 1
)

// The errors of Parse.
var (
	ErrLater   = errors.New("has the format of a later release")
	ErrDamaged = errors.New("is damaged")
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Head ties a journal to its copy.
type Head struct {
	// Copy is the copy's checksum.
	Copy [sha256.Size]byte
	// Past counts the first changes, which the copy has already. They are kept for IXFR.
	Past int
	// Stale is that of the copy's zone.Version.
	Stale bool
}

// Change is a delta and the time when it came.
type Change struct {
	*zone.Delta
	At time.Time
}

// Journal is what could be read of a file.
type Journal struct {
	Head
	Changes []Change
	// Size is that of the whole entries, and PastSize that of the head and the past changes.
	Size, PastSize int
}

// AppendHead starts a journal.
func AppendHead(dst []byte, head Head) []byte {
	body := append(binary.BigEndian.AppendUint32(head.Copy[:], uint32(head.Past)), 0)
	if head.Stale {
		body[headLen-1] = 1
	}
	return AppendEntry(fmt.Appendf(dst, "%s%d\n", mark, Format), body)
}

// AppendChange appends the time in Unix nanoseconds, and then the records as in
// an IXFR without compression: the old SOA, the removed, the new SOA, the added.
func AppendChange(dst []byte, change Change) []byte {
	body := binary.BigEndian.AppendUint64(make([]byte, 0, timeLen+change.Size), uint64(change.At.UnixNano()))
	for _, r := range slices.Concat(change.Removed, change.Added) {
		body = AppendRecord(body, r)
	}
	return AppendEntry(dst, body)
}

// AppendRecord appends its wire form, without compression.
func AppendRecord(dst []byte, r record.Record) []byte {
	dst = binary.BigEndian.AppendUint64(append(dst, r.Owner...), uint64(r.Type)<<48|uint64(r.Class)<<32|uint64(r.TTL))
	return record.AppendPacked(dst, r.Data)
}

// AppendEntry appends a body in its frame.
func AppendEntry(dst, body []byte) []byte {
	appendSummed := func(dst, data []byte) []byte {
		return binary.BigEndian.AppendUint32(append(dst, data...), crc32.Checksum(data, castagnoli))
	}
	return appendSummed(appendSummed(dst, binary.BigEndian.AppendUint32(nil, uint32(len(body)))), body)
}
