package history

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"time"

	"golang.org/x/crypto/cryptobyte"

	"github.com/authority/authority/internal/journal"
	"github.com/authority/authority/internal/record"
)

// A stored history is a line with its format, and then entries that are framed as a journal's.
// This is format 9. Every later release must open it; the storage's testdata holds a sample.
const (
	formatName = "authority-history "
	format     = 9
)

// AppendStart appends what comes before the first entry.
func AppendStart(dst []byte) []byte { return fmt.Appendf(dst, "%s%d\n", formatName, format) }

// AppendTo appends the stored form.
func (e *Entry) AppendTo(dst []byte) []byte { return journal.AppendEntry(dst, e.body()) }

func (e *Entry) body() body {
	body := make([]byte, 0, e.Size())
	for _, number := range [...]uint64{e.Number, uint64(e.Time.UnixNano()), e.Undoes} {
		body = binary.BigEndian.AppendUint64(body, number)
	}
	for _, number := range [...]uint32{e.Serial, uint32(e.RemovedCount), uint32(e.AddedCount)} {
		body = binary.BigEndian.AppendUint32(body, number)
	}
	for _, text := range e.authorsFields() {
		body = record.AppendPacked(body, []byte(*text))
	}
	for r := range e.records() {
		body = journal.AppendRecord(body, r)
	}
	return body
}

func (e *Entry) authorsFields() [6]*string {
	by := &e.By
	return [...]*string{&by.Key, &by.Client, &by.User, &by.File, &by.Primary, &by.Child}
}

// body is a stored entry without its frame.
type body []byte

// head returns the entry without its author and records, and the rest of the body.
func (b body) head() (e Entry, rest cryptobyte.String, ok bool) {
	var nanoseconds uint64
	var removed, added uint32
	rest = cryptobyte.String(b)
	ok = rest.ReadUint64(&e.Number) && rest.ReadUint64(&nanoseconds) && rest.ReadUint64(&e.Undoes) &&
		rest.ReadUint32(&e.Serial) && rest.ReadUint32(&removed) && rest.ReadUint32(&added)
	e.Time, e.RemovedCount, e.AddedCount = time.Unix(0, int64(nanoseconds)), int(removed), int(added)
	return e, rest, ok
}

// entry points into the body. It is a summary unless the body has just the records that it counts.
func (b body) entry() *Entry {
	e, rest, _ := b.head() // Parse has checked it
	for _, text := range e.authorsFields() {
		var field cryptobyte.String
		rest.ReadUint16LengthPrefixed(&field)
		*text = string(field)
	}
	var records []record.Record
	for r, ok := journal.CutRecord(rest); ok; r, ok = journal.CutRecord(rest) {
		records, rest = append(records, r), rest[r.Size():]
	}
	if e.IsSummary = len(records) != e.RemovedCount+e.AddedCount; !e.IsSummary {
		e.Removed, e.Added = records[:e.RemovedCount:e.RemovedCount], records[e.RemovedCount:]
	}
	return &e
}

// Parse returns all the sound entries, and the size of the data without a torn last one. It shares memory with that.
// With journal.ErrDamaged, some entries may be lacking. With journal.ErrLater there are none.
func Parse(data []byte) (p Past, size int, err error) {
	line, rest, _ := bytes.Cut(data, []byte("\n"))
	digits, isMarked := bytes.CutPrefix(line, []byte(formatName))
	found, _ := strconv.Atoi(string(digits)) // zero is no format
	if isMarked && found > format {
		return nil, 0, journal.ErrLater
	}
	if !isMarked || found != format {
		rest, err = data, journal.ErrDamaged
	}
	var last uint64
	for len(rest) > 0 {
		content, after, problem := journal.CutEntry(rest)
		switch e, _, ok := body(content).head(); {
		case ok && e.Number > last:
			p, last, rest = append(p, content), e.Number, after
		case errors.Is(problem, journal.ErrTorn) && err == nil:
			return p, len(data) - len(rest), nil
		default:
			rest, err = nextStart(rest), journal.ErrDamaged
		}
	}
	return p, len(data), err
}

// nextStart passes over what can be no entry's start: one byte, or a run of zeros but for those that may begin a length.
func nextStart(damaged []byte) []byte {
	zeros := len(damaged) - len(bytes.TrimLeft(damaged, "\x00"))
	return damaged[max(1, zeros-3):]
}

// AppendTo appends a whole stored history.
func (p Past) AppendTo(dst []byte) []byte {
	dst = AppendStart(dst)
	for _, b := range p {
		dst = journal.AppendEntry(dst, b)
	}
	return dst
}
