package page

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/ede"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/legacy"
)

// A record is shown only if a query for its own type gets it. The reply to ANY will not do, as plugins such as acl,
// any, hosts and template treat types differently.

// row is a record. Target is a name or an address in its data that can be searched for.
type row struct {
	Name, Type, Data, Target string
	TTL                      uint32
}

// usualTypes are asked for even if the reply to ANY does not have them.
var usualTypes = []uint16{
	dns.TypeSOA, dns.TypeNS, dns.TypeA, dns.TypeAAAA, dns.TypeDNAME, dns.TypeMX, dns.TypeTXT, dns.TypeSRV, dns.TypePTR,
	dns.TypeCAA, dns.TypeHTTPS, dns.TypeSVCB, dns.TypeTLSA, dns.TypeSSHFP, dns.TypeNAPTR, dns.TypeDS, dns.TypeDNSKEY,
	dns.TypeMAILA, dns.TypeMAILB,
}

// findRecords returns why there are none, or "".
func (s *searcher) findRecords(name dnsname.Name) (absence string) {
	var types []uint16
	if all, err := s.ask(name.String(), dns.TypeANY); err == nil {
		for _, rr := range all.Answer {
			types = append(types, rr.Header().Rrtype)
		}
	}
	verdict, err := s.askForOwn(name, dns.TypeCNAME)
	if s.Records == nil { // an alias would only be followed
		types = slices.Concat(usualTypes, types)
	}
	for i, rtype := range types {
		if rtype == dns.TypeCNAME || rtype == dns.TypeRRSIG || slices.Contains(types[:i], rtype) {
			continue
		}
		// Where the replies differ, that for an address is the one that dig shows.
		if reply, typeErr := s.askForOwn(name, rtype); rtype == dns.TypeA {
			verdict, err = reply, typeErr
		}
	}
	s.isServed = err == nil
	declined, _ := errors.AsType[*legacy.RcodeError](err)
	switch {
	case err == nil && isReferral(verdict):
		s.addRecords(verdict.Ns)
		return "The name is delegated to other servers."
	case s.Records != nil:
		return ""
	case declined != nil && declined.Rcode == dns.RcodeRefused || errors.Is(err, transport.ErrDropped):
		return "That is no name in a zone of class IN that authority serves to your address."
	case err != nil:
		return fmt.Sprintf("The records cannot be shown: %v.", err)
	case verdict.Rcode == dns.RcodeNameError:
		return "The name does not exist."
	}
	return "The name exists, but no record of it was found."
}

// askForOwn adds the records that the reply has at the name or, as a DNAME, above it.
func (s *searcher) askForOwn(name dnsname.Name, rtype uint16) (*dns.Msg, error) {
	reply, err := s.ask(name.String(), rtype)
	if err != nil {
		return nil, err
	}
	s.addRecords(slices.DeleteFunc(slices.Clone(reply.Answer), func(rr dns.RR) bool {
		owner := dnsname.MustParse(rr.Header().Name)
		return !owner.Equal(name) && (rr.Header().Rrtype != dns.TypeDNAME || !name.Within(owner))
	}))
	return reply, nil
}

// isReferral tells one from a denial, which has an SOA (RFC 2308 2.2).
func isReferral(reply *dns.Msg) bool {
	has := func(rtype uint16) bool {
		return slices.ContainsFunc(reply.Ns, func(rr dns.RR) bool { return rr.Header().Rrtype == rtype })
	}
	return reply.Rcode == dns.RcodeSuccess && len(reply.Answer) == 0 && has(dns.TypeNS) && !has(dns.TypeSOA)
}

// ask returns an error for a reply that is neither data nor a denial.
func (s *searcher) ask(name string, rtype uint16) (*dns.Msg, error) {
	query := new(dns.Msg).SetQuestion(name, rtype).SetEdns0(dns.MaxMsgSize, false)
	query.RecursionDesired = false
	reply, err := s.client.Exchange(s.ctx, query)
	if err == nil && reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError {
		err = &legacy.RcodeError{Rcode: reply.Rcode, Extended: ede.Behind(s.ctx, s.client.Exchange, query, reply)}
	}
	return reply, err
}

func (s *searcher) addRecords(rrs []dns.RR) {
	for _, rr := range rrs {
		r, err := record.FromRR(rr)
		if err != nil || r.Type == dns.TypeRRSIG {
			continue
		}
		if len(s.Records) == mostShown {
			s.note("The name has more records than are shown.")
			return
		}
		shown := rowOf(r)
		// A cache may give the same record two TTLs.
		isSame := func(other row) bool {
			return other.Name == shown.Name && other.Type == shown.Type && other.Data == shown.Data
		}
		if !slices.ContainsFunc(s.Records, isSame) {
			s.Records = append(s.Records, shown)
		}
	}
}

func rowOf(r record.Record) row {
	shown := row{Name: r.Owner.String(), TTL: r.TTL, Type: record.TypeString(r.Type), Data: string(r.AppendDataText(nil))}
	if address, ok := netip.AddrFromSlice(r.Data); ok && r.Type == record.AddressType(address) {
		shown.Target = address.String()
	} else if r.Check() == nil {
		for name := range r.Names() {
			shown.Target = name.String()
			break
		}
	}
	return shown
}
