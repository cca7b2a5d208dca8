package legacy

import (
	"context"
	"errors"
	"maps"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

// ErrNoNetworks is the error for a server that answers inverse queries but cannot list a network.
var ErrNoNetworks = errors.New("the server answers inverse queries, but cannot list a network")

// Network is the result of Client.Network.
type Network struct {
	Prefix netip.Prefix
	// Used is in order.
	Used []UsedAddress
	// These are as in References.
	Truncated       bool
	Unsearched      int
	UnsearchedZones []string
}

// UsedAddress is one that some names have.
type UsedAddress struct {
	Address netip.Addr
	Names   []string
}

// Network lists the addresses of a network that records of class IN hold, glue and a service's hints among them.
func (c *Client) Network(ctx context.Context, prefix netip.Prefix) (Network, error) {
	l := &listing{client: c}
	prefix = prefix.Masked()
	records, err := l.askForNetwork(ctx, prefix, dns.ClassINET)
	if err != nil {
		return Network{}, err
	}
	owners := map[netip.Addr][]dnsname.Name{}
	for _, r := range records {
		for address := range r.Addresses() {
			if prefix.Contains(address) {
				owners[address] = append(owners[address], r.Owner)
			}
		}
	}
	found := Network{Prefix: prefix, Truncated: l.isTruncated, Unsearched: l.unsearched, UnsearchedZones: l.unsearchedZones}
	for _, address := range slices.SortedFunc(maps.Keys(owners), netip.Addr.Compare) {
		used := UsedAddress{Address: address}
		slices.SortFunc(owners[address], dnsname.Compare)
		for _, name := range slices.CompactFunc(owners[address], dnsname.Name.Equal) {
			used.Names = append(used.Names, name.String())
		}
		found.Used = append(found.Used, used)
	}
	return found, nil
}

// askForNetwork takes one that is masked.
func (l *listing) askForNetwork(ctx context.Context, prefix netip.Prefix, class uint16) ([]record.Record, error) {
	if !prefix.IsValid() {
		return nil, errors.New("the network is not valid")
	}
	records, err := l.ask(ctx, record.Record{Owner: dnsname.Root, Type: dns.TypeAPL, Class: class, Data: record.ListOf(prefix)})
	if lacksExtension(err) {
		return nil, ErrNoNetworks
	}
	return records, err
}

// lacksExtension holds for the errors of a server that knows no references, or none to that kind of record.
func lacksExtension(err error) bool {
	declined, _ := errors.AsType[*RcodeError](err)
	return errors.Is(err, ErrNoReferences) || declined != nil && declined.Rcode == dns.RcodeFormatError
}

// AddressRange includes both of its ends.
type AddressRange struct{ First, Last netip.Addr }

// Free returns the ranges of the network that are not used, in order. It keeps back no address for the network itself or for
// broadcasts. If the listing is truncated, or zones were not searched, some may be in use all the same.
func (n Network) Free() (free []AddressRange) {
	next := n.Prefix.Addr()
	for _, used := range n.Used {
		if next.Less(used.Address) {
			free = append(free, AddressRange{next, used.Address.Prev()})
		}
		next = used.Address.Next()
	}
	if n.Prefix.Contains(next) {
		free = append(free, AddressRange{next, lastOf(n.Prefix)})
	}
	return free
}

func lastOf(prefix netip.Prefix) netip.Addr {
	octets := prefix.Addr().AsSlice()
	for bit := prefix.Bits(); bit < 8*len(octets); bit++ {
		octets[bit/8] |= 0x80 >> (bit % 8)
	}
	last, _ := netip.AddrFromSlice(octets)
	return last
}
