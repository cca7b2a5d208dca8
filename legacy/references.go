package legacy

import (
	"context"
	"errors"
	"net/netip"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

const (
	// maxNames bounds the mailboxes of one route. A search may ask for as many names, and for maxAliases more with each record
	// that it finds: a few DNAME records can give a host any number of names.
	maxNames = 1000
	// maxAliases is as far as the server follows a chain.
	maxAliases = 16
)

// ErrNoReferences is the error for a server that answers inverse queries but lacks the extension that References needs.
var ErrNoReferences = errors.New("the server answers inverse queries, but cannot list references")

// Reference is a record that leads to a host.
type Reference struct {
	Record dns.RR
	// Via lists the names between the record and the host, the nearest to the record first.
	Via []string
}

// References is the result of Client.References.
type References struct {
	List []Reference
	// Truncated is set if there may be more.
	Truncated bool
	// Unsearched is the least number of the server's zones that were left out,
	// as they have no data or take no inverse queries from this client.
	Unsearched int
	// UnsearchedZones names up to 100 of those, if the server lets this client know them.
	UnsearchedZones []string
}

// References lists the records of a class that point at a host, directly or through CNAME, DNAME and ALIAS records.
// For a host that is given as an IP address or a network, it lists the records that hold such an address, glue and a
// service's hints among them, and then all that points at the owners of the A and AAAA records.
func (c *Client) References(ctx context.Context, host string, class uint16) (References, error) {
	s := &referenceSearch{listing: listing{client: c}, class: class, queued: map[string]bool{}, listed: map[string]bool{}}
	err := s.start(ctx, host)
	for i := 0; err == nil && i < len(s.queue); i++ {
		err = s.visit(ctx, s.queue[i])
	}
	if err != nil {
		return References{}, err
	}
	return References{List: s.found, Truncated: s.isTruncated, Unsearched: s.unsearched, UnsearchedZones: s.unsearchedZones}, nil
}

type referenceSearch struct {
	listing
	class          uint16
	queue          []alias
	queued, listed map[string]bool
	found          []Reference
}

// alias is a name of the host, with the Via of the records that point at it.
type alias struct {
	name dnsname.Name
	via  []string
}

func (s *referenceSearch) start(ctx context.Context, host string) (err error) {
	var holders []record.Record
	if network, notOne := netip.ParsePrefix(host); notOne == nil {
		holders, err = s.askForNetwork(ctx, network.Masked(), s.class)
	} else if address, notOne := netip.ParseAddr(host); notOne == nil {
		holders, err = s.askForAddress(ctx, address)
	} else {
		name, err := dnsname.Parse(host)
		s.queue, s.queued[name.Key()] = []alias{{name: name}}, true
		return err
	}
	for _, r := range holders {
		s.list(r, nil)
		if record.IsAddress(r.Type) {
			s.follow(r.Owner, nil)
		}
	}
	return err
}

func (s *referenceSearch) askForAddress(ctx context.Context, address netip.Addr) ([]record.Record, error) {
	about := record.Record{Owner: dnsname.Root, Type: record.AddressType(address), Class: s.class, Data: address.AsSlice()}
	holders, err := s.ask(ctx, about)
	if lacksExtension(err) {
		return s.askPlainly(ctx, about)
	}
	return holders, err
}

// askPlainly is for a server that lists no references to an address. An inverse query does not find glue.
func (s *referenceSearch) askPlainly(ctx context.Context, address record.Record) (holders []record.Record, err error) {
	owners, err := s.client.Inverse(ctx, address.RR())
	if err != nil {
		return nil, err
	}
	s.isTruncated = owners.Truncated
	for _, q := range owners.Names {
		if address.Owner, err = dnsname.Parse(q.Name); err != nil {
			return nil, err
		}
		address.Class = q.Qclass
		holders = append(holders, address)
	}
	return holders, nil
}

func (s *referenceSearch) visit(ctx context.Context, at alias) error {
	pointers, err := s.ask(ctx, record.Record{Owner: dnsname.Root, Type: dns.TypePTR, Class: s.class, Data: at.name})
	if err != nil {
		return err
	}
	for _, r := range pointers {
		s.list(r, at.via)
		switch target := r.Target(); {
		case r.Type == dns.TypeCNAME || r.Type == record.TypeALIAS:
			s.follow(r.Owner, at.via)
		case r.Type == dns.TypeDNAME && len(target) < len(at.name) && at.name.Within(target):
			s.follow(at.name.Rebase(nil, target, r.Owner), at.via)
		}
	}
	return nil
}

func (s *referenceSearch) list(r record.Record, via []string) {
	if key := record.ClassString(r.Class) + " " + r.Key(); !s.listed[key] {
		s.listed[key] = true
		s.found = append(s.found, Reference{Record: r.RR(), Via: via})
	}
}

func (s *referenceSearch) follow(name dnsname.Name, via []string) {
	switch {
	case name == nil || s.queued[name.Key()] || len(via) > maxAliases:
	case len(s.queue) >= maxNames+maxAliases*len(s.found):
		s.isTruncated = true
	default:
		s.queued[name.Key()] = true
		s.queue = append(s.queue, alias{name, append([]string{name.String()}, via...)})
	}
}
