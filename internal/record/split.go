package record

import (
	"encoding/binary"
	"errors"
	"math/bits"
)

var (
	// ErrOpenQuote is the error for a string that goes on past its line.
	ErrOpenQuote  = errors.New(`a quoted string does not end on its line; add the closing ", or join the lines if it was wrapped`)
	errStrayParen = errors.New("a ) closes nothing")
	errNested     = errors.New("a ( opens inside another; the first lacks its )")
	errControl    = errors.New(`the line holds a control character; write it as \DDD, or save the file as plain text`)
)

// Splitter cuts the lines of one master file entry into fields (RFC 1035 5.1).
type Splitter struct {
	// SpansLines takes the lines after an open quote for the rest of that string, even outside parentheses.
	SpansLines bool
	// Fields point into the lines that were given.
	Fields []Field
	// Open is set inside parentheses, where the entry goes on in the next line.
	Open bool
	// NonASCII is set when a field has a byte above 127.
	NonASCII bool
	// inString is set while a string runs on past its line.
	inString bool
}

// Reset starts a new entry.
func (s *Splitter) Reset() { *s = Splitter{SpansLines: s.SpansLines, Fields: s.Fields[:0]} }

// ordinary marks the bytes that need no second look inside a word.
var ordinary = func() (table [256]bool) {
	for c := '!'; c <= '~'; c++ {
		table[c] = c != ';' && c != '"' && c != '(' && c != ')' && c != '\\'
	}
	return table
}()

// Split adds the fields of one line.
func (s *Splitter) Split(line []byte) error {
	joined, i := false, 0
	if s.inString { // or its end would open another, and hide the )
		i = s.stringEnd(line, 0) + 1
		s.inString = i > len(line)
	}
	for i < len(line) {
		switch c := line[i]; {
		case c == ' ' || c == '\t' || c == '\f':
			i, joined = i+1, false
		case c == ';':
			return nil
		case c == '(' && s.Open:
			return errNested
		case c == ')' && !s.Open:
			return errStrayParen
		case c == '(' || c == ')':
			s.Open = c == '('
			i, joined = i+1, false
		case c == '"':
			end := s.stringEnd(line, i+1)
			if end >= len(line) {
				s.inString = s.Open || s.SpansLines
				return ErrOpenQuote
			}
			s.Fields = append(s.Fields, Field{Text: line[i+1 : end], Quoted: true, Joined: joined})
			i, joined = end+1, true
		case c < ' ' || c == 0x7f:
			return errControl
		default:
			end := s.wordEnd(line, i)
			s.Fields = append(s.Fields, Field{Text: line[i:end], Joined: joined, BeforeComment: end < len(line) && line[end] == ';'})
			i, joined = end, true
		}
	}
	return nil
}

func (s *Splitter) wordEnd(line []byte, i int) int {
	for i = skipOrdinary(line, i); i < len(line); i++ {
		switch c := line[i]; {
		case ordinary[c]:
		case c > 0x7f:
			s.NonASCII = true
		case c == '\\':
			i++
		default:
			return i
		}
	}
	return len(line)
}

// skipOrdinary looks at eight bytes at a time. It may stop early.
func skipOrdinary(line []byte, i int) int {
	const ones, tops = 0x0101010101010101, 0x8080808080808080
	for ; i+8 <= len(line); i += 8 {
		word := binary.LittleEndian.Uint64(line[i:])
		// A byte's top bit comes out set if it is below *, above ~, a ; or a \. A borrow only touches later bytes.
		if stops := ((word - '*'*ones) | (word + ones) | (word ^ ';'*ones - ones) | (word ^ '\\'*ones - ones) | word) & tops; stops != 0 {
			return i + bits.TrailingZeros64(stops)/8
		}
	}
	return i
}

func (s *Splitter) stringEnd(line []byte, i int) int {
	for ; i < len(line) && line[i] != '"'; i++ {
		if line[i] == '\\' {
			i++
		} else if line[i] > 0x7f {
			s.NonASCII = true
		}
	}
	return i
}

// GoesOn reports whether the entry goes on in the next line.
func (s *Splitter) GoesOn() bool { return s.Open || s.inString }
