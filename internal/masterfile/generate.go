package masterfile

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/authority/authority/internal/record"
)

const (
	// maxGenerated and maxGeneratedBytes hold for all the $GENERATE lines of a zone together.
	maxGenerated      = 1 << 20
	maxGeneratedBytes = 256 << 20
	maxWidth          = 255
)

// generate expands BIND's "$GENERATE START-STOP[/STEP] OWNER [TTL] [CLASS] TYPE DATA".
func (p *fileParser) generate(args []record.Field) error {
	if len(args) < 4 {
		return errors.New("$GENERATE takes a range, an owner, a type and data, as in: $GENERATE 1-9 host$ A 192.0.2.$")
	}
	start, stop, step, err := parseRange(string(args[0].Text))
	if err != nil {
		return err
	}
	p.generating = true
	defer func() { p.generating = false }()
	template := unquoteData(args[1:])
	fields := make([]record.Field, len(template))
	size, err := expand(fields, template, stop)
	if err != nil {
		return err
	}
	count := (stop-start)/step + 1
	if p.generated+count > maxGenerated || p.generatedBytes+count*size > maxGeneratedBytes {
		return fmt.Errorf("$GENERATE may make at most %d records and %d MiB of text in a zone; this line asks for %d records",
			maxGenerated, maxGeneratedBytes>>20, count)
	}
	p.generated, p.generatedBytes = p.generated+count, p.generatedBytes+count*size

	// As in BIND, the lines that follow keep the owner from before.
	owner, badOwner, naming := bytes.Clone(p.Current), p.badOwner, p.naming
	defer func() { p.Current, p.badOwner, p.naming = owner, badOwner, naming }()
	for value := start; value <= stop && err == nil && !p.full(); value += step {
		if _, err = expand(fields, template, value); err == nil {
			err = p.record(fields, true)
		}
	}
	return err
}

func parseRange(text string) (start, stop, step int64, err error) {
	bounds, stepText, hasStep := strings.Cut(text, "/")
	if !hasStep {
		stepText = "1"
	}
	startText, stopText, _ := strings.Cut(bounds, "-")
	start, startErr := strconv.ParseInt(startText, 10, 32)
	stop, stopErr := strconv.ParseInt(stopText, 10, 32)
	step, stepErr := strconv.ParseInt(stepText, 10, 32)
	if errors.Join(startErr, stopErr, stepErr) != nil || stop < start || step < 1 {
		return 0, 0, 0, fmt.Errorf("%.80q is not a range such as 1-100 or 0-254/2", text)
	}
	return start, stop, step, nil
}

// unquoteData reads data in one quoted string as BIND does: as the text of the data, in which \" is a quote.
func unquoteData(template []record.Field) []record.Field {
	h, err := readHeader(template[1:], template[0].Text)
	if err != nil || len(h.data) != 1 || !h.data[0].Quoted {
		return template
	}
	var text []byte
	for rest := h.data[0].Text; len(rest) > 0; rest = rest[1:] {
		if rest[0] == '\\' && len(rest) > 1 {
			if rest = rest[1:]; rest[0] != '"' {
				text = append(text, '\\')
			}
		}
		text = append(text, rest[0])
	}
	line := record.Splitter{Fields: slices.Clone(template[:len(template)-1])}
	if line.Split(text) != nil || len(line.Fields) < len(template) {
		return template
	}
	return line.Fields
}

// expand fills fields from the template and returns the length of their text.
func expand(fields, template []record.Field, value int64) (size int64, err error) {
	for i, field := range template {
		if field.Text, err = substitute(fields[i].Text[:0], field.Text, value); err != nil {
			return 0, err
		}
		fields[i] = field
		size += int64(len(field.Text))
	}
	return size, nil
}

func substitute(dst, text []byte, value int64) (out []byte, err error) {
	for len(text) > 0 {
		switch {
		case text[0] == '\\' && len(text) > 1:
			dst, text = append(dst, text[:2]...), text[2:]
		case bytes.HasPrefix(text, []byte("$$")):
			dst, text = append(dst, '$'), text[2:]
		case bytes.HasPrefix(text, []byte("${")):
			modifier, rest, closed := bytes.Cut(text[2:], []byte("}"))
			if !closed {
				return nil, errors.New("a ${ lacks its }")
			}
			if dst, err = appendModified(dst, string(modifier), value); err != nil {
				return nil, err
			}
			text = rest
		case text[0] == '$':
			dst, text = strconv.AppendInt(dst, value, 10), text[1:]
		default:
			dst, text = append(dst, text[0]), text[1:]
		}
	}
	return dst, nil
}

func appendModified(dst []byte, modifier string, value int64) ([]byte, error) {
	parts := []string{"0", "0", "d"}
	copy(parts, strings.SplitN(modifier, ",", len(parts)))
	offset, offsetErr := strconv.ParseInt(parts[0], 10, 32)
	width, widthErr := strconv.Atoi(parts[1])
	value += offset
	if offsetErr == nil && widthErr == nil && width >= 0 && width <= maxWidth && value >= 0 {
		switch base := parts[2]; base {
		case "d", "o", "x", "X":
			return fmt.Appendf(dst, "%0*"+base, width, value), nil
		case "D", "O":
			return fmt.Appendf(dst, "%0*"+strings.ToLower(base), width, value), nil
		case "n":
			return appendNibbles(dst, value, width, "0123456789abcdef"), nil
		case "N":
			return appendNibbles(dst, value, width, "0123456789ABCDEF"), nil
		}
	}
	return nil, fmt.Errorf("${%.40s} is not ${OFFSET,WIDTH,BASE} with a sum of 0 or more, a width up to %d and a base of d, o, x, X, n or N", modifier, maxWidth)
}

// appendNibbles writes labels for ip6.arpa. The width counts the dots too.
func appendNibbles(dst []byte, value int64, width int, digits string) []byte {
	end := len(dst) + width
	for {
		dst, value = append(dst, digits[value&0xf]), value>>4
		if value > 0 || len(dst) < end {
			dst = append(dst, '.')
		}
		if value == 0 && len(dst) >= end {
			return dst
		}
	}
}
