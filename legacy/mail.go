package legacy

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

// ErrNotAuthority is the error for a name that the server only refers to others.
var ErrNotAuthority = errors.New("the server is no authority for the name")

// Stop is why a route ends without a host.
type Stop string

// The reasons for a route to end.
const (
	// StopLoop is a mailbox that its own route leads back to.
	StopLoop Stop = "loop"
	// StopRepeat is a mailbox whose route stands earlier in the tree.
	StopRepeat Stop = "repeat"
	// StopLimit is a mailbox beyond the 1,000 that one tree expands.
	StopLimit Stop = "limit"
	// StopUnknown is a mailbox that the server would not or could not tell of.
	StopUnknown Stop = "unknown"
	// StopNoRoute is a mailbox that does not exist, in a domain that takes no mail.
	StopNoRoute Stop = "no route"
)

// Route is where the mail for one mailbox goes. Mailboxes read user@domain.
type Route struct {
	Mailbox string `json:"mailbox"`
	// RenamedTo is set by an MR record, which overrides all others.
	RenamedTo *Route `json:"renamed_to,omitempty"`
	// Hosts take the mail, the most preferred first.
	Hosts []MailHost `json:"hosts,omitempty"`
	// Members are those of a list (MG). Its Owner and where its Errors go come from MINFO.
	Members []*Route `json:"members,omitempty"`
	Owner   string   `json:"owner,omitempty"`
	Errors  string   `json:"errors,omitempty"`
	Stop    Stop     `json:"stop,omitempty"`
	// Unsure is set if the server could not tell of the old mail types, which might give another route.
	Unsure bool `json:"unsure,omitempty"`
}

// MailHost is a host that takes mail.
type MailHost struct {
	Name string `json:"name"`
	// Type is that of the record which names it: MB, MX, MD or MF, or "address" for the domain itself.
	Type       string `json:"type"`
	Preference uint16 `json:"preference,omitempty"`
	// Addresses are those that the server sent along.
	Addresses []netip.Addr `json:"addresses,omitempty"`
}

// RouteMail routes user@domain by RFC 883's mailbox records. A mailbox that has
// none goes by its domain's MX, else MD and MF, else address records. So does one that the server cannot tell of,
// as when its name is an alias or a delegation that leads away.
func (c *Client) RouteMail(ctx context.Context, address string) (*Route, error) {
	text, err := MailboxName(address)
	if err != nil {
		return nil, err
	}
	router := &mailRouter{client: c, expanding: map[string]bool{}, domains: map[string]domainRoute{}}
	mailbox := dnsname.MustParse(text)
	route := &Route{Mailbox: addressOf(mailbox)}
	if err := router.expand(ctx, route, mailbox); err != nil {
		return nil, err
	}
	return route, nil
}

type mailRouter struct {
	client *Client
	// expanding has each mailbox that was met, as true while its route is being made.
	expanding map[string]bool
	domains   map[string]domainRoute
}

// domainRoute is where a domain's mail goes.
type domainRoute struct {
	hosts  []MailHost
	unsure bool
	// isAbsent is set for a domain that does not exist, and so has no mailboxes.
	isAbsent bool
}

// cannotTell reports whether the server has replied, but with neither data nor a denial.
func cannotTell(err error) bool {
	_, declined := errors.AsType[*RcodeError](err)
	return declined || errors.Is(err, ErrNotAuthority)
}

// branch routes a mailbox that another leads to. One that the server declines does not spoil the rest.
func (m *mailRouter) branch(ctx context.Context, mailbox dnsname.Name) (*Route, error) {
	route := &Route{Mailbox: addressOf(mailbox)}
	switch open, met := m.expanding[mailbox.Key()]; {
	case mailbox.IsRoot():
		route.Stop = StopNoRoute
	case open:
		route.Stop = StopLoop
	case met:
		route.Stop = StopRepeat
	case len(m.expanding) >= maxNames:
		route.Stop = StopLimit
	default:
		if err := m.expand(ctx, route, mailbox); !cannotTell(err) {
			return route, err
		}
		route.Stop = StopUnknown
	}
	return route, nil
}

func (m *mailRouter) expand(ctx context.Context, route *Route, mailbox dnsname.Name) error {
	m.expanding[mailbox.Key()] = true
	defer func() { m.expanding[mailbox.Key()] = false }()
	found, err := m.lookup(ctx, mailbox, dns.TypeMAILB)
	if err != nil && !cannotTell(err) {
		return err
	}
	unsure := err != nil
	if i := slices.IndexFunc(found.records, func(r record.Record) bool { return r.Type == dns.TypeMR }); i >= 0 {
		route.RenamedTo, err = m.branch(ctx, found.records[i].Target())
		return err
	}
	for _, r := range found.records {
		switch r.Type {
		case dns.TypeMB:
			route.Hosts = append(route.Hosts, hostOf(r, found.extra))
		case dns.TypeMINFO:
			names := slices.Collect(r.Names())
			route.Owner, route.Errors = addressOf(names[0]), addressOf(names[1])
		case dns.TypeMG:
			member, err := m.branch(ctx, r.Target())
			if err != nil {
				return err
			}
			route.Members = append(route.Members, member)
		}
	}
	if route.Hosts != nil || route.Members != nil {
		return nil
	}
	domain, err := m.routeDomain(ctx, mailbox.Parent())
	if err != nil {
		return err
	}
	route.Hosts = domain.hosts
	route.Unsure = (unsure || domain.unsure) && !domain.isAbsent
	switch {
	case route.Hosts != nil:
	case route.Unsure:
		route.Stop = StopUnknown
	default:
		route.Stop = StopNoRoute
	}
	return nil
}

// routeDomain asks once for each domain.
func (m *mailRouter) routeDomain(ctx context.Context, domain dnsname.Name) (route domainRoute, err error) {
	route, known := m.domains[domain.Key()]
	if !known {
		if route, err = m.findDomainRoute(ctx, domain); err == nil {
			m.domains[domain.Key()] = route
		}
	}
	return route, err
}

func (m *mailRouter) findDomainRoute(ctx context.Context, domain dnsname.Name) (route domainRoute, err error) {
	agents, err := m.lookup(ctx, domain, dns.TypeMX)
	if err != nil || agents.records != nil || agents.isAbsent {
		return domainRoute{hosts: hostsOf(agents), isAbsent: agents.isAbsent}, err
	}
	agents, err = m.lookup(ctx, domain, dns.TypeMAILA)
	route.unsure = cannotTell(err) // most servers of today decline the type
	if agents.records != nil || err != nil && !route.unsure {
		return domainRoute{hosts: hostsOf(agents)}, err
	}
	self := MailHost{Name: domain.String(), Type: "address"}
	for _, qtype := range []uint16{dns.TypeA, dns.TypeAAAA} {
		addresses, err := m.lookup(ctx, domain, qtype)
		if err != nil {
			return route, err
		}
		self.addAddresses(addresses.records, nil)
	}
	if self.Addresses != nil {
		route.hosts = []MailHost{self}
	}
	return route, nil
}

// hostsOf returns those of MX, or of MD and MF records, the most preferred first.
func hostsOf(agents mailAnswer) (hosts []MailHost) {
	for _, r := range agents.records {
		if !r.Target().IsRoot() { // RFC 7505's way to say "no mail"
			hosts = append(hosts, hostOf(r, agents.extra))
		}
	}
	// By their names, MD comes before MF.
	slices.SortStableFunc(hosts, func(a, b MailHost) int {
		return cmp.Or(cmp.Compare(a.Type, b.Type), cmp.Compare(a.Preference, b.Preference))
	})
	return hosts
}

func hostOf(r record.Record, extra []record.Record) MailHost {
	host := MailHost{Name: r.Target().String(), Type: record.TypeString(r.Type)}
	if r.Type == dns.TypeMX {
		host.Preference = binary.BigEndian.Uint16(r.Data)
	}
	host.addAddresses(extra, r.Target())
	return host
}

// addAddresses takes those of one owner, or of any if that is nil.
func (h *MailHost) addAddresses(records []record.Record, owner dnsname.Name) {
	for _, r := range records {
		if addr, ok := netip.AddrFromSlice(r.Data); ok && r.Type == record.AddressType(addr) && (owner == nil || r.Owner.Equal(owner)) {
			h.Addresses = append(h.Addresses, addr)
		}
	}
}

// mailAnswer is what a server has said of one name and type.
type mailAnswer struct {
	// records are the well-formed ones of the type, at the end of any aliases. extra has the additional section.
	records, extra []record.Record
	// isAbsent is set if the name itself does not exist, rather than the target of its alias.
	isAbsent bool
}

// lookup returns ErrNotAuthority for a reply that has neither data nor a denial.
func (m *mailRouter) lookup(ctx context.Context, name dnsname.Name, qtype uint16) (mailAnswer, error) {
	reply, err := m.client.ask(ctx, new(dns.Msg).SetQuestion(name.String(), qtype).SetEdns0(ednsSize, false))
	if err != nil {
		return mailAnswer{}, err
	}
	answer := mailAnswer{
		records:  recordsOf(reply.Answer, qtype),
		extra:    recordsOf(reply.Extra, dns.TypeANY),
		isAbsent: reply.Rcode == dns.RcodeNameError && len(reply.Answer) == 0,
	}
	// Without an SOA, an empty answer is a referral, or an alias that leaves the server's zones.
	denied := reply.Rcode == dns.RcodeNameError || recordsOf(reply.Ns, dns.TypeSOA) != nil || reply.Authoritative && reply.Answer == nil
	if answer.records == nil && !denied {
		return mailAnswer{}, ErrNotAuthority
	}
	return answer, nil
}

func recordsOf(rrs []dns.RR, qtype uint16) (records []record.Record) {
	for _, rr := range rrs {
		if r, err := record.FromRR(rr); err == nil && record.Matches(qtype, r.Type) && r.Class == dns.ClassINET && r.Check() == nil {
			records = append(records, r)
		}
	}
	return records
}
