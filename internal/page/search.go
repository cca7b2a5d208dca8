package page

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/prefix"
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
	// Map is that of a network. Around is the network to look at for an address.
	Map    *networkMap
	Around netip.Prefix
	// Notes say what was not found, or could not be asked.
	Notes []string
	// Listener is the address that was asked. isServed is set if it has answered for the name.
	Listener string
	name     dnsname.Name
	isServed bool
}

// relevance says how much a listener has told.
type relevance int

const (
	nothing relevance = iota
	// neighbours are other names: those that start with the text, or point at it.
	neighbours
	// denial is the word of a listener that serves the name, and has no records there.
	denial
	itself
)

func (f *findings) relevance() relevance {
	switch {
	case f.Records != nil || f.Names != nil || f.Route != nil || f.Map != nil && f.Map.Used > 0:
		return itself
	case f.isServed || f.Map != nil:
		return denial
	case f.Completions != nil || f.Pointing != nil:
		return neighbours
	}
	return nothing
}

// mostAsked bounds the references that one search has the server list.
const mostAsked = 1000

// searcher asks one server.
type searcher struct {
	findings
	ctx    context.Context
	client *legacy.Client
	server transport.Server
}

// search returns the findings of the first listener that tells the most.
func search(ctx context.Context, listeners []Listener, text string) *findings {
	best := &findings{Notes: []string{"No DNS listener of this server is open to your address."}}
	for i, listener := range listeners {
		s := &searcher{ctx: transport.InProcess(ctx, listener.Ask), server: listener.Ask}
		s.client = &legacy.Client{Server: "this server", TCP: true, Limit: mostAsked}
		s.Listener = listener.Address
		s.search(text)
		if i == 0 || s.relevance() > best.relevance() {
			best = &s.findings
		}
		if best.relevance() == itself {
			break
		}
	}
	return best
}

func (s *searcher) search(text string) {
	if address, err := netip.ParseAddr(strings.Trim(text, "[]")); err == nil {
		s.searchAddress(address.WithZone(""))
		return
	}
	if network, err := netip.ParsePrefix(text); err == nil {
		s.searchNetwork(network.Masked())
		return
	}
	if address, _, hasLength := strings.Cut(text, "/"); hasLength && net.ParseIP(address) != nil {
		s.note("That is no network: the length after the slash does not fit the address.")
		return
	}
	// A name may have an @ too, which is then escaped.
	if local, domain, isMailbox := strings.Cut(text, "@"); isMailbox && !strings.HasSuffix(local, `\`) {
		s.searchMailbox(local + "@" + dnsname.ToASCII(domain))
		return
	}
	name, err := dnsname.Parse(dnsname.ToASCII(text))
	if err != nil {
		s.note(fmt.Sprintf("That is no name, address, network or mailbox: %v.", err))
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
		if record.IsAddress(reference.Record.Header().Rrtype) && len(s.Names) < mostShown {
			s.Names = append(s.Names, reference.Record.Header().Name)
		}
	}
	if ok {
		s.Around = networkAround(address)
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
	s.name = name
	absence := s.findRecords(name)
	s.findCompletions(name)
	if s.Completions == nil && s.Records == nil && s.Notes == nil { // a note would say why none can be shown
		s.note("No name starts so.")
	}
	// That the mere start of a name is in no zone is no news.
	isPrefix := s.Completions != nil && !s.isServed
	if absence != "" && !isPrefix {
		s.note(absence)
	}
	// A name that does not exist may still be pointed at, which is worth seeing.
	if !isPrefix || name.Labels() > 1 {
		if found, ok := s.references(name.String(), "What points at the name"); ok && found == nil && s.Records != nil {
			s.note("Nothing points at this name.")
		}
	}
}

// findCompletions takes the name as the start of others, and then its first label as the start of one in the rest.
func (s *searcher) findCompletions(name dnsname.Name) {
	if name.IsRoot() {
		return
	}
	unfinished := func(partial dnsname.Name) string { return strings.TrimSuffix(partial.String(), ".") }
	queries := []legacy.Completion{{Partial: unfinished(name), Target: ".", Type: dns.TypeANY}}
	if rest := name.Parent(); !rest.IsRoot() {
		first := name.Rebase(nil, rest, dnsname.Root)
		queries = append(queries, legacy.Completion{Partial: unfinished(first), Target: rest.String(), Type: dns.TypeANY})
	}
	complete := func(query legacy.Completion) (legacy.Matches, error) { return s.client.Complete(s.ctx, query) }
	for i, query := range queries {
		names, truncated, err := prefix.Search(complete, query)
		if err != nil && i == 0 {
			if s.Records == nil {
				s.noteFailure("Names that start so", "completion", err)
			}
			return
		}
		for _, other := range slices.DeleteFunc(names, name.Equal) {
			s.addCompletion(other.String())
		}
		if truncated {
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
