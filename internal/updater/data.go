package updater

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/record"
)

// This file reads record data from a command's arguments. The shell has taken their quotes, so each is one field.

// generic starts data in the form of RFC 3597.
const generic = `\#`

// These match the arguments that are written as in a zone file all the same.
var (
	quotedText      = regexp.MustCompile(`^([\s(]*"|\\#\s+\d)`)
	quotedParameter = regexp.MustCompile(`^[\w-]+="`)
)

// dataReader reads the data of one type.
type dataReader struct {
	rtype          uint16
	takesMalformed bool
}

// records returns the data of the one record that the arguments spell together, or else of one for each of them.
func (d dataReader) records(args []string) ([][]byte, error) {
	fields, err := d.fieldsOf(args)
	if err != nil {
		return nil, err
	}
	if _, err := d.parse(withASCIINames(fields)); err != nil && d.startsWithARecord(args) {
		return d.recordOfEach(args)
	}
	data, err := d.record(fields)
	return [][]byte{data}, err
}

// startsWithARecord reports whether the first argument seems meant as a whole record. It may yet have a mistake.
func (d dataReader) startsWithARecord(args []string) bool {
	_, err := d.parse(withASCIINames([]record.Field{{Text: []byte(args[0])}}))
	return err == nil || strings.ContainsAny(args[0], " \t")
}

func (d dataReader) recordOfEach(args []string) (all [][]byte, err error) {
	for _, arg := range args {
		fields, err := split(arg)
		if err != nil {
			return nil, err
		}
		data, err := d.record(fields)
		if err != nil {
			return nil, err
		}
		all = append(all, data)
	}
	return all, nil
}

func (d dataReader) fieldsOf(args []string) (fields []record.Field, err error) {
	hasParameters := d.rtype == dns.TypeSVCB || d.rtype == dns.TypeHTTPS
	for _, arg := range args {
		more := []record.Field{{Text: []byte(arg), Quoted: strings.ContainsAny(arg, " \t")}}
		if quotedText.MatchString(arg) || hasParameters && quotedParameter.MatchString(arg) {
			if more, err = split(arg); err != nil {
				return nil, err
			}
		}
		fields = append(fields, more...)
	}
	return fields, nil
}

// split cuts text as in a zone file. A comment is an error, as it would take a part of the data in silence.
func split(text string) ([]record.Field, error) {
	const end = "\x80" // a word that only a comment keeps from being the line's last
	var entry record.Splitter
	for line := range strings.SplitSeq(text, "\n") {
		if err := entry.Split([]byte(line + " " + end)); err != nil {
			return nil, err
		}
		last := len(entry.Fields) - 1
		if last < 0 || !entry.Fields[last].Is(end) {
			return nil, fmt.Errorf(`%.80q has a ; outside quotes, or a \ at its end; put a \ before that`, line)
		}
		entry.Fields = entry.Fields[:last]
	}
	if entry.Open {
		return nil, errors.New("a ( lacks its )")
	}
	return entry.Fields, nil
}

// record reads one record's data, with the names in it in their xn-- form. Its strings stay as they are.
func (d dataReader) record(fields []record.Field) ([]byte, error) {
	ascii := withASCIINames(fields)
	for _, field := range ascii {
		if err := masterfile.CheckWord(string(field.Text)); err != nil && !field.Quoted {
			return nil, err
		}
	}
	data, _ := d.parse(ascii) // only to find the names; the last step has the error
	names := slices.Collect(record.Record{Type: d.rtype, Class: dns.ClassINET, Data: data}.Names())
	for i, field := range slices.Backward(ascii) { // as a number or a string before a name may be spelt like it
		parser := record.Parser{Origin: dnsname.Root}
		name, err := parser.AppendName(nil, field.Text, dnsname.Root)
		at := slices.IndexFunc(names, dnsname.Name(name).Equal)
		if err != nil || at < 0 {
			continue
		}
		if parser.Relative && names[at].Labels() <= 1 {
			return nil, fmt.Errorf("%q is no full name, and no zone's name is added to it; "+
				"write it out, or end it with a dot if it is a top-level domain", fields[i].Text)
		}
		fields[i], names = field, slices.Delete(names, at, at+1)
	}
	return d.parse(fields)
}

// withASCIINames takes each field for a name.
func withASCIINames(fields []record.Field) []record.Field {
	fields = slices.Clone(fields)
	for i, field := range fields {
		fields[i].Text = []byte(dnsname.ToASCII(string(field.Text)))
	}
	return fields
}

func (d dataReader) parse(fields []record.Field) ([]byte, error) {
	parser := record.Parser{Origin: dnsname.Root, Stored: d.takesMalformed}
	data, err := parser.Append([]byte{}, d.rtype, dns.ClassINET, fields) // empty data is data too, unlike nil
	switch {
	case err != nil:
		return nil, err
	case len(data) > dns.MaxMsgSize:
		return nil, fmt.Errorf("the data has %d bytes, and a record holds %d", len(data), dns.MaxMsgSize)
	}
	return data, nil
}
