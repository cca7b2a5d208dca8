package updater

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/update"
)

// ParseCommand reads NAME [TTL] TYPE DATA... or, for a deletion, NAME [TYPE [DATA...]]. There must be a NAME.
// The class IN may stand before the type. The warnings are those that a zone file would get for the new records.
func ParseCommand(verb update.Verb, args []string) (c update.Command, warnings []string, err error) {
	c.Verb = verb
	if c.Name, err = parseOwner(args[0]); err != nil {
		return c, nil, err
	}
	if c.TTL, args, err = cutTTLAndClass(args[1:]); err != nil {
		return c, nil, err
	}
	isDeletion := verb == update.Delete
	switch {
	case isDeletion && c.TTL != nil:
		return c, nil, errors.New("delete takes no TTL")
	case isDeletion && len(args) == 0:
		return c, nil, nil
	case len(args) == 0:
		return c, nil, errors.New("TYPE is missing")
	}
	if c.Type, err = parseType(args[0]); err != nil {
		return c, nil, err
	}
	switch data := args[1:]; {
	case isDeletion && len(data) == 0:
	case len(data) == 0:
		err = errors.New("DATA is missing")
	case isDeletion:
		c.Data, err = parseHeldData(c.Type, data)
	default:
		c.Data, warnings, err = parseNewData(c.Name, c.Type, data)
	}
	return c, warnings, err
}

func parseOwner(text string) (dnsname.Name, error) {
	if text == "" || text == "@" {
		return nil, errors.New("NAME is a full name, such as www.example.org; for a zone's apex, write the zone's name")
	}
	text = dnsname.ToASCII(text)
	name, err := dnsname.Parse(text)
	return name, cmp.Or(masterfile.CheckWord(text), err)
}

// cutTTLAndClass takes either or both from the front of the arguments, in any order.
func cutTTLAndClass(args []string) (ttl *uint32, rest []string, err error) {
	for ; len(args) > 0; args = args[1:] {
		word := args[0]
		class, isClass := record.ParseClass([]byte(word))
		switch {
		case isClass && class == dns.ClassINET:
		case isClass:
			return nil, nil, errors.New("only records of the class IN can be changed")
		case strings.ContainsAny(word, ".:"):
			return nil, nil, fmt.Errorf("%q stands where TYPE should; put one such as A or CNAME before it", word)
		case ttl == nil && strings.IndexAny(word, "0123456789") == 0:
			seconds, err := record.ParsePeriod([]byte(word))
			if err == nil && seconds > math.MaxInt32 {
				err = fmt.Errorf("the TTL %d is above the limit of %d", seconds, math.MaxInt32)
			}
			if err != nil {
				return nil, nil, err
			}
			ttl = &seconds
		default:
			return ttl, args, nil
		}
	}
	return ttl, nil, nil
}

func parseType(text string) (uint16, error) {
	rtype, isKnown := record.ParseType([]byte(text))
	switch {
	case !isKnown:
		return 0, fmt.Errorf("%q is not a record type", text)
	case !record.IsDataType(rtype):
		return 0, fmt.Errorf("%s belongs in queries or messages; a zone cannot hold it", record.TypeString(rtype))
	}
	return rtype, nil
}

// parseHeldData also takes what a zone file may not have, as a zone may have come by it in another way.
func parseHeldData(rtype uint16, args []string) ([][]byte, error) {
	data, err := dataReader{rtype: rtype}.records(args)
	if errors.As(err, new(record.Malformed)) {
		return dataReader{rtype: rtype, takesMalformed: true}.records(args)
	}
	return data, err
}

func parseNewData(owner dnsname.Name, rtype uint16, args []string) (data [][]byte, warnings []string, err error) {
	if data, err = (dataReader{rtype: rtype}).records(args); err != nil {
		return nil, nil, err
	}
	for _, one := range data {
		r := record.Record{Owner: owner, Type: rtype, Class: dns.ClassINET, Data: one}
		warnings = append(warnings, masterfile.WarningsOf(r)...)
		if doubt := doubtOf(r); doubt != "" {
			warnings = append(warnings, doubt)
		}
	}
	isText := rtype == dns.TypeTXT || rtype == dns.TypeSPF
	if isText && len(args) > 1 && args[0] != generic && !quotedText.MatchString(args[0]) {
		warnings = append(warnings, "the arguments are strings of one record, and readers join those without blanks; "+
			"put a text in one pair of quotes, and add a second record with a second command")
	}
	return data, warnings, nil
}

// doubtOf returns the parser's remark on a record's data, or "". It reads that in the generic form, as remarks on the
// spelling are about other servers' reading of files, and these get no text.
func doubtOf(r record.Record) string {
	var parser record.Parser
	fields, _ := split(fmt.Sprintf("%s %d %x", generic, len(r.Data), r.Data)) // it has only plain words
	_, _ = parser.Append(nil, r.Type, r.Class, fields)                        // it has been read before
	return parser.Remark
}
