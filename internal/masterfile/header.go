package masterfile

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
)

// header is what stands between a record's owner and its data.
type header struct {
	data    []record.Field
	ttl     uint32
	class   uint16 // zero if left out
	rtype   uint16
	hasTTL  bool
	aged    bool   // it has the [AGE:n] of Windows DNS
	skip    bool   // the line is no record
	windows string // WINS or WINSR
}

const titleCure = "if the line is a title or a remark, start it with ;"

// providerTypes are the lines of exports that no name server can serve, with their cures.
var providerTypes = map[string]string{
	"AWS":       "this form of ALIAS exists only inside Route 53; use a CNAME, or " + aliasCure,
	"APEXALIAS": "an APEXALIAS exists only inside a DNS provider; use " + aliasCure,
	"POOL":      "a POOL exists only inside a DNS provider; use a CNAME, or A and AAAA records with the addresses",
	"LUA":       "a LUA record exists only inside PowerDNS; write the records that it would give",
	"URL":       redirectCure, "URL301": redirectCure, "FRAME": redirectCure, "REDIRECT": redirectCure,
	"WEBFWD": redirectCure, "HTTPRED": redirectCure,
}

const aliasCure = "NAME ALIAS TARGET with the option alias"

const redirectCure = "a web redirect exists only inside a DNS provider; use A and AAAA records of a web server that redirects"

func startsWithDigit(text []byte) bool { return len(text) > 0 && '0' <= text[0] && text[0] <= '9' }

func readHeader(fields []record.Field, owner []byte) (h header, err error) {
	if bytes.HasPrefix(owner, []byte("//")) || string(owner) == "#" {
		return h, errors.New("a comment starts with ; in a zone file")
	}
	for i, field := range fields {
		text := field.Text
		if startsWithDigit(text) && !h.hasTTL {
			if h.ttl, err = parseTTL(text); err != nil {
				return h, explainTTL(err, text)
			}
			h.hasTTL = true
			continue
		}
		if class, ok := record.ParseClass(text); ok && h.class == 0 {
			h.class = class
			continue
		}
		if isAge(text) {
			h.aged = true
			continue
		}
		h.data = fields[i+1:]
		return h, h.setType(text, owner)
	}
	return h, errors.New("the line has no record type; " + titleCure)
}

func isAge(text []byte) bool {
	const prefix = "[AGE:"
	return len(text) > len(prefix) && text[len(text)-1] == ']' && strings.EqualFold(string(text[:len(prefix)]), prefix)
}

func parseTTL(text []byte) (uint32, error) {
	ttl, err := record.ParsePeriod(text)
	if err == nil && ttl > maxTTL {
		err = fmt.Errorf("the TTL %d is above the limit of %d", ttl, maxTTL)
	}
	return ttl, err
}

func explainTTL(err error, text []byte) error {
	if bytes.Count(text, []byte(".")) == 3 || bytes.Count(text, []byte(":")) > 1 {
		return fmt.Errorf("%.80q stands where a TTL or a type should; an address needs A or AAAA before it", string(text))
	}
	return fmt.Errorf("%w; %s", err, titleCure)
}

func (h *header) setType(text, owner []byte) error {
	rtype, known := record.ParseType(text)
	switch {
	case known && record.IsDataType(rtype):
		h.rtype = rtype
		return nil
	case rtype == dns.TypeTSIG, rtype == dns.TypeANY && len(h.data) > 0 && strings.EqualFold(string(h.data[0].Text), "TSIG"):
		h.skip = true // dig prints the signatures of a transfer among its records
		return nil
	case known:
		return fmt.Errorf("%s belongs in queries or messages; a zone cannot hold it", record.TypeString(rtype))
	}
	upper := strings.ToUpper(string(text))
	if upper == "WINS" || upper == "WINSR" {
		h.skip, h.windows = true, upper
		return nil
	}
	if cause, ok := providerTypes[upper]; ok {
		return errors.New(cause)
	}
	if owner == nil && !h.hasTTL && h.class == 0 {
		return fmt.Errorf("%.80q is not a record type; if it is the owner, remove the blanks before it; %s", string(text), titleCure)
	}
	return fmt.Errorf("%.80q is not a record type; %s", string(text), titleCure)
}
