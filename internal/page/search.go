package page

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/ede"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/legacy"
)

// mostShown bounds each list and drawing.
const mostShown = 300

// findings is the outcome of a search. Any part may be empty.
type findings struct {
	Records []row
	// Names are those that have an address, and Completions those that start with the text.
	Names, Completions []string
	// Pointing leads from the name or address to all that points at it, and Route from a mailbox to its hosts.
	Pointing, Route *node
	// Notes say what was not found, or could not be asked.
	Notes []string
}

// row is a record. Target is a name or an address in its data that can be searched for.
type row struct {
	Name, Type, Data, Target string
	TTL                      uint32
}

func (f *findings) isEmpty() bool {
	return f.Records == nil && f.Names == nil && f.Completions == nil && f.Pointing == nil && f.Route == nil
}

// searcher asks one server.
type searcher struct {
	findings
	ctx    context.Context
	client *legacy.Client
}

// search returns the findings of the first server that has any, or else the notes of the first.
func search(ctx context.Context, servers []transport.Server, text string) *findings {
	first := &findings{Notes: []string{"No DNS listener of this server is open to your address."}}
	for i, server := range servers {
		s := &searcher{ctx: transport.InProcess(ctx, server), client: &legacy.Client{Server: "this server", TCP: true}}
		s.search(text)
		if !s.isEmpty() {
			return &s.findings
		}
		if i == 0 {
			first = &s.findings
		}
	}
	return first
}

func (s *searcher) search(text string) {
	if address, err := netip.ParseAddr(strings.Trim(text, "[]")); err == nil {
		s.searchAddress(address.WithZone(""))
		return
	}
	// A name may have an @ too, which is then escaped.
	if local, domain, isMailbox := strings.Cut(text, "@"); isMailbox && !strings.HasSuffix(local, `\`) {
		s.searchMailbox(local + "@" + dnsname.ToASCII(domain))
		return
	}
	name, err := dnsname.Parse(dnsname.ToASCII(text))
	if err != nil {
		s.note(fmt.Sprintf("That is no name, address or mailbox: %v.", err))
		return
	}
	s.searchName(name)
}

func (s *searcher) note(text string) {
	if !slices.Contains(s.Notes, text) {
		s.Notes = append(s.Notes, text)
	}
}

// noteFailure explains an error of a query that needs the option, if that is not empty.
func (s *searcher) noteFailure(what, option string, err error) {
	declined, _ := errors.AsType[*legacy.RcodeError](err)
	isOff := declined != nil && (declined.Rcode == dns.RcodeNotImplemented || declined.Rcode == dns.RcodeRefused)
	if option != "" && (isOff || errors.Is(err, transport.ErrDropped)) {
		s.note(fmt.Sprintf("%s cannot be shown: the option %s is off, or is not for your address.", what, option))
	} else {
		s.note(fmt.Sprintf("%s cannot be shown: %v.", what, err))
	}
}

func (s *searcher) searchAddress(address netip.Addr) {
	found, ok := s.references(address.String(), "The names of the address")
	for _, reference := range found {
		if reference.Via == nil && len(s.Names) < mostShown {
			s.Names = append(s.Names, reference.Record.Header().Name)
		}
	}
	if ok && found == nil {
		s.note("No name has this address.")
	}
	if reversed, err := dns.ReverseAddr(address.String()); err == nil {
		if reply, err := s.ask(reversed, dns.TypePTR); err == nil {
			s.addRecords(reply.Answer)
		}
	}
}

// references also draws them. It reports false if they could not be asked for.
func (s *searcher) references(host, what string) ([]legacy.Reference, bool) {
	found, err := s.client.References(s.ctx, host, dns.ClassINET)
	if err != nil {
		s.noteFailure(what, "inverse", err)
		return nil, false
	}
	if found.Truncated || len(found.List) > mostShown {
		s.note("More points here than is shown; authq refs lists more.")
	}
	if found.Unsearched > 0 {
		s.note(fmt.Sprintf("At least %d zone(s) were not searched, for want of data or of the option inverse.", found.Unsearched))
	}
	if found.List != nil {
		s.Pointing = drawReferences(host, found.List[:min(len(found.List), mostShown)])
	}
	return found.List, true
}

func (s *searcher) searchMailbox(mailbox string) {
	route, err := s.client.RouteMail(s.ctx, mailbox)
	if err != nil {
		s.noteFailure("The route", "", err)
		return
	}
	s.Route = drawRoute(route, "")
}

func (s *searcher) searchName(name dnsname.Name) {
	absence := s.findRecords(name.String())
	if s.Records == nil {
		s.findCompletions(name)
	}
	if s.Completions == nil && absence != "" {
		s.note(absence)
	}
	// A name that does not exist may still be pointed at, which is worth seeing. A mere prefix is not.
	if s.Completions == nil || name.Labels() > 1 {
		if found, ok := s.references(name.String(), "What points at the name"); ok && found == nil && s.Records != nil {
			s.note("Nothing points at this name.")
		}
	}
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

// commonTypes are asked for one by one where ANY is not answered in full.
var commonTypes = []uint16{
	dns.TypeSOA, dns.TypeNS, dns.TypeA, dns.TypeAAAA, dns.TypeCNAME, dns.TypeDNAME, dns.TypeMX, dns.TypeTXT, dns.TypeSRV,
	dns.TypePTR, dns.TypeCAA, dns.TypeHTTPS, dns.TypeSVCB, dns.TypeTLSA, dns.TypeSSHFP, dns.TypeNAPTR, dns.TypeDNSKEY,
}

// findRecords returns why there are none, or "".
func (s *searcher) findRecords(name string) (absence string) {
	reply, err := s.ask(name, dns.TypeANY)
	if err != nil || isMinimal(reply) {
		reply, err = s.askEachType(name)
	}
	declined, _ := errors.AsType[*legacy.RcodeError](err)
	switch {
	case declined != nil && declined.Rcode == dns.RcodeRefused || errors.Is(err, transport.ErrDropped):
		return "That is no name in a zone that answers your address."
	case err != nil:
		return fmt.Sprintf("The records cannot be shown: %v.", err)
	case len(reply.Answer) > 0:
		s.addRecords(reply.Answer)
		return ""
	case reply.Rcode == dns.RcodeNameError:
		return "The name does not exist."
	case !reply.Authoritative && len(reply.Ns) > 0:
		s.addRecords(reply.Ns)
		return "The name is delegated to other servers."
	}
	return "The name has no records of its own."
}

// isMinimal reports whether the reply is the stand-in of RFC 8482 4.2, which the plugin any gives.
func isMinimal(reply *dns.Msg) bool {
	return slices.ContainsFunc(reply.Answer, func(rr dns.RR) bool {
		hinfo, ok := rr.(*dns.HINFO)
		return ok && (hinfo.Cpu == "RFC8482" || hinfo.Cpu == "ANY obsoleted")
	})
}

// askEachType returns the first reply with the answers of all, or the last error if there is none.
func (s *searcher) askEachType(name string) (joined *dns.Msg, lastErr error) {
	for _, rtype := range commonTypes {
		reply, err := s.ask(name, rtype)
		switch {
		case err != nil:
			lastErr = err
		case joined == nil:
			joined = reply
		default:
			joined.Answer = append(joined.Answer, reply.Answer...)
		}
	}
	if joined == nil {
		return nil, lastErr
	}
	return joined, nil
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
		if shown := rowOf(r); !slices.Contains(s.Records, shown) {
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

// findCompletions takes the name as the start of others, and then its first label as the start of one in the rest.
func (s *searcher) findCompletions(name dnsname.Name) {
	if name.IsRoot() {
		return
	}
	queries := []legacy.Completion{{Partial: name.String(), Target: ".", Type: dns.TypeANY}}
	if rest := name.Parent(); !rest.IsRoot() {
		first := name.Rebase(nil, rest, dnsname.Root)
		queries = append(queries, legacy.Completion{Partial: first.String(), Target: rest.String(), Type: dns.TypeANY})
	}
	for i, query := range queries {
		matches, err := s.client.Complete(s.ctx, query)
		if err != nil && i == 0 {
			s.noteFailure("Names that start so", "completion", err)
			return
		}
		for _, rr := range matches.Records {
			s.addCompletion(rr.Header().Name)
		}
		if matches.Truncated {
			s.note(moreCompletions)
		}
	}
}

const moreCompletions = "More names start so than are shown; type more of the name."

func (s *searcher) addCompletion(name string) {
	switch {
	case slices.Contains(s.Completions, name):
	case len(s.Completions) == mostShown:
		s.note(moreCompletions)
	default:
		s.Completions = append(s.Completions, name)
	}
}
