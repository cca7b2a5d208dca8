package update

import (
	"fmt"
	"math"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// Failure is why a request changed nothing.
type Failure struct {
	Rcode int
	Text  string
}

func (f *Failure) Error() string { return f.Text }

// Fail returns a failure with that code.
func Fail(rcode int, text string) *Failure { return &Failure{rcode, text} }

func failAt(rcode int, r record.Record, why string) *Failure {
	return Fail(rcode, fmt.Sprintf("%s %s %s", r.Owner, record.TypeString(r.Type), why))
}

// UndoneEdit stands for the key of a request that takes an edit of the file back. What that adds to a set lasts only until
// the file changes the set again, as the operator has then said what it is to be. No key's name lacks the final dot.
const UndoneEdit = "undo"

// Request is an update that is well-formed and allowed. Its records have the classes of RFC 2136 2.4 and 2.5.
type Request struct {
	Prerequisites []record.Record
	Changes       []record.Record
	// Key names the one that has signed it, or is UndoneEdit. It is empty for any other change that the server makes itself.
	Key string
	// IsStrict has the request fail where RFC 2136 would ignore one of its changes.
	IsStrict bool
}

// Read takes a message for a zone of class IN. As in BIND, all that does not depend on the zone's records is judged
// first (RFC 2136 3.3 and 3.4.1), so a request without the right learns nothing.
func Read(m *dns.Msg, rights Rights) (*Request, *Failure) {
	switch {
	case rights.Key == "":
		return nil, Fail(dns.RcodeRefused, "it is not signed with a key of the tsig plugin")
	case !rights.exist():
		return nil, Fail(dns.RcodeRefused, "no rule lets that key update the zone")
	}
	request := &Request{Key: rights.Key}
	for i, rr := range slices.Concat(m.Answer, m.Ns) {
		r, failure := recordOf(rr)
		switch {
		case failure != nil:
		case i < len(m.Answer) && r.Class != dns.ClassINET && len(r.Data) > 0:
			failure = failAt(dns.RcodeFormatError, r, "is none of the prerequisites of RFC 2136 2.4")
		case i < len(m.Answer):
			request.Prerequisites = append(request.Prerequisites, r)
		default:
			if r.TTL > math.MaxInt32 && r.Class == dns.ClassINET {
				r.TTL = 0 // RFC 2181 8
			}
			failure, request.Changes = prescan(r, rights), append(request.Changes, r)
		}
		if failure != nil {
			return nil, failure
		}
	}
	return request, nil
}

// recordOf fails where miekg/dns has not kept the data as it came, which shows in its length unless names were compressed.
func recordOf(rr dns.RR) (record.Record, *Failure) {
	header := rr.Header()
	if header.Rdlength == 0 {
		rr = &dns.RFC3597{Hdr: *header}
	}
	r, err := record.FromRR(rr)
	if err != nil {
		return r, Fail(dns.RcodeFormatError, "a record is malformed")
	}
	if inZone := inZone(r); inZone.Target() == nil && len(r.Data) != int(header.Rdlength) {
		return r, failAt(dns.RcodeFormatError, r, "has data that is malformed, or that CoreDNS cannot pass on unchanged")
	}
	return r, nil
}

func inZone(r record.Record) record.Record {
	r.Class = dns.ClassINET
	return r
}

func prescan(r record.Record, rights Rights) *Failure {
	origin, isData := rights.Origin, record.IsDataType(r.Type)
	wellFormed := r.Class == dns.ClassINET && isData ||
		r.Class == dns.ClassANY && r.TTL == 0 && len(r.Data) == 0 && (isData || r.Type == dns.TypeANY) ||
		r.Class == dns.ClassNONE && r.TTL == 0 && isData && inZone(r).Check() == nil
	switch {
	case !r.Owner.Within(origin):
		return failAt(dns.RcodeNotZone, r, "is outside the zone")
	case !wellFormed:
		return failAt(dns.RcodeFormatError, r, "is none of the changes of RFC 2136 2.5")
	case record.IsSignersOwn(r.Type, len(r.Owner) == len(origin)):
		return failAt(dns.RcodeRefused, r, "belongs to the signing of a zone")
	case !rights.allow(r):
		return failAt(dns.RcodeRefused, r, "is outside the rules for that key")
	case r.Class == dns.ClassINET && !zone.FitsATransfer(r, origin):
		return failAt(dns.RcodeRefused, r, "is too large for a message of a transfer")
	case r.Class == dns.ClassINET:
		if err := r.Validate(); err != nil {
			return failAt(dns.RcodeFormatError, r, "is malformed: "+err.Error())
		}
	}
	return nil
}
