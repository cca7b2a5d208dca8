package masterfile

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"io"
	"sync"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/authority/authority/internal/record"
)

// maxEntry bounds a line, and the lines that parentheses join. It is four times
// what the largest record takes when every byte is written as \DDD.
const maxEntry = 1 << 20

var (
	errLongLine  = errors.New("the line is longer than 1 MiB")
	errOpenParen = errors.New("the ( on this line is never closed")
	errRawFormat = errors.New("this is BIND's raw format, not text; convert it with: named-compilezone -f raw -F text -o OUTPUT ORIGIN FILE")
	errBinary    = errors.New("this is not a text file in UTF-8 or UTF-16")

	byteOrderMark = []byte("\ufeff")
)

// lexer yields the entries of a file: lines, or groups of lines in parentheses.
type lexer struct {
	record.Splitter
	scanner *bufio.Scanner
	text    []byte // the entry's lines, which the scanner would overwrite
	line    int    // the last line read
	first   int    // the entry's first line
	indent  int    // the blanks before the entry's first field
	// fromWindows is set if the file starts as Windows DNS starts it.
	fromWindows bool
	done        bool
}

// lexerBuffer passes from one file to the next, as a directory may have a great many.
type lexerBuffer struct {
	start [8 << 10]byte
	lines [64 << 10]byte
	// text and fields hold a usual entry.
	text   [1 << 10]byte
	fields [32]record.Field
}

var lexerBuffers = sync.Pool{New: func() any { return new(lexerBuffer) }}

func newLexer(file io.Reader, buffer *lexerBuffer) (*lexer, error) {
	const sniffLen = 128
	n, err := io.ReadAtLeast(file, buffer.start[:], sniffLen)
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, err
	}
	head := buffer.start[:min(n, sniffLen)]
	text, err := decode(head, io.MultiReader(bytes.NewReader(buffer.start[:n]), file))
	if err != nil {
		return nil, err
	}
	l := &lexer{scanner: bufio.NewScanner(text), text: buffer.text[:0]}
	l.Fields = buffer.fields[:0]
	l.fromWindows = bytes.Contains(bytes.ReplaceAll(head, []byte{0}, nil), []byte(";  Database file "))
	l.scanner.Buffer(buffer.lines[:], maxEntry)
	l.scanner.Split(splitLines)
	return l, nil
}

// decode gives UTF-8 for a file that starts with head.
func decode(head []byte, file io.Reader) (io.Reader, error) {
	utf16 := func(order unicode.Endianness) io.Reader {
		return transform.NewReader(file, unicode.UTF16(order, unicode.UseBOM).NewDecoder())
	}
	switch {
	case len(head) < 4:
		return file, nil
	case bytes.HasPrefix(head, []byte{0, 0, 0, 2}), bytes.HasPrefix(head, []byte{0, 0, 0, 3}):
		return nil, errRawFormat
	case bytes.Contains(head, []byte{0, 0, 0}):
		return nil, errBinary
	case head[0] == 0xff && head[1] == 0xfe, head[1] == 0 && head[3] == 0:
		return utf16(unicode.LittleEndian), nil
	case head[0] == 0xfe && head[1] == 0xff, head[0] == 0 && head[2] == 0:
		return utf16(unicode.BigEndian), nil
	case bytes.IndexByte(head, 0) >= 0:
		return nil, errBinary
	}
	return file, nil
}

// splitLines ends a line at LF, CRLF or CR.
func splitLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	// Looking in windows keeps the search for LF short in a file that has none.
	const window = 512
	for start := 0; start < len(data); start += window {
		part := data[start:min(start+window, len(data))]
		lf := bytes.IndexByte(part, '\n')
		if lf >= 0 {
			part = part[:lf]
		}
		switch cr := bytes.IndexByte(part, '\r'); {
		case cr >= 0 && start+cr+1 == len(data) && !atEOF:
			return 0, nil, nil
		case cr >= 0 && bytes.HasPrefix(data[start+cr:], []byte("\r\n")):
			return start + cr + 2, data[:start+cr], nil
		case cr >= 0:
			return start + cr + 1, data[:start+cr], nil
		case lf >= 0:
			return start + lf + 1, data[:start+lf], nil
		}
	}
	if atEOF && len(data) > 0 {
		const dosEndOfFile = "\x1a"
		return len(data), bytes.TrimSuffix(data, []byte(dosEndOfFile)), nil
	}
	return 0, nil, nil
}

// next reads an entry that has fields. An error spoils that entry alone; the last is io.EOF.
func (l *lexer) next() error {
	l.Reset()
	var spoiled error
	for !l.done && l.scanner.Scan() {
		l.line++
		line := bytes.TrimPrefix(l.scanner.Bytes(), byteOrderMark)
		if !l.GoesOn() {
			l.first, l.text, l.indent = l.line, l.text[:0], 0
			for l.indent < len(line) && (line[l.indent] == ' ' || line[l.indent] == '\t') {
				l.indent++
			}
		}
		if len(l.text)+len(line) > maxEntry {
			l.done = true
			return cmp.Or(spoiled, errOpenParen)
		}
		l.text = append(l.text, line...)
		if err := l.Split(l.text[len(l.text)-len(line):]); spoiled == nil && err != nil {
			if spoiled = err; errors.Is(err, record.ErrOpenQuote) {
				l.first = l.line
			}
		}
		if !l.GoesOn() && (spoiled != nil || len(l.Fields) > 0) {
			return spoiled
		}
	}
	return cmp.Or(spoiled, l.end())
}

func (l *lexer) end() error {
	if l.done {
		return io.EOF
	}
	l.done = true
	switch err := l.scanner.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		l.first = l.line + 1
		return errLongLine
	case err != nil:
		return err
	case l.Open:
		return errOpenParen
	}
	return io.EOF
}
