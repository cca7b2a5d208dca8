package resolver

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

// A delegation keeps at most this many servers, and addresses for each.
const (
	maxServers   = 32
	maxAddresses = 8
)

const recheckSeconds = 60

var addressTypes = [...]uint16{dns.TypeA, dns.TypeAAAA}

// delegation is a zone's name servers. Their glue stays in here, so it is
// never an answer and serves no other zone (RFC 2181 5.4.1).
type delegation struct {
	zone    dnsname.Name
	servers []server
	// configured is set for the hints and for local zones, whose addresses are taken as they are.
	configured bool
	// failing is set while none of the servers answers.
	failing atomic.Bool
	// checked is when the parent was last asked, in Unix seconds.
	checked atomic.Int64
}

// claimRecheck reports whether the caller is to ask the parent again, which may
// know better by now. That is done seldom, however many queries fail (RFC 9520 3.3).
func (d *delegation) claimRecheck(now time.Time) bool {
	last := d.checked.Load()
	return d.failing.Load() && now.Unix()-last >= recheckSeconds && d.checked.CompareAndSwap(last, now.Unix())
}

type server struct {
	name dnsname.Name
	glue []netip.Addr
}

// newDelegation copies what it keeps. It prefers the servers that have glue, and keeps the order of configured ones.
func newDelegation(ns record.Set, glue []record.Set, configured bool) *delegation {
	byHost := map[string][]netip.Addr{}
	for _, set := range glue {
		byHost[set.Owner.Key()] = appendAddresses(byHost[set.Owner.Key()], set)
	}
	var servers []server
	for r := range ns.Records() {
		servers = append(servers, server{name: r.Target(), glue: byHost[r.Target().Key()]})
	}
	if !configured {
		rand.Shuffle(len(servers), func(i, j int) { servers[i], servers[j] = servers[j], servers[i] })
	}
	slices.SortStableFunc(servers, func(a, b server) int { return min(len(b.glue), 1) - min(len(a.glue), 1) })
	d := &delegation{zone: slices.Clone(ns.Owner), configured: configured}
	for _, s := range servers[:min(len(servers), maxServers)] {
		d.servers = append(d.servers, server{slices.Clone(s.name), s.glue})
	}
	return d
}

func appendAddresses(list []netip.Addr, set record.Set) []netip.Addr {
	for r := range set.Records() {
		addr, ok := netip.AddrFromSlice(r.Data)
		if ok && r.Type == record.AddressType(addr) && !r.HasOldAddress() && len(list) < maxAddresses {
			list = append(list, addr.Unmap())
		}
	}
	return list
}

// mayLearn keeps a remote server from turning the resolver against its own host or link.
func mayLearn(addr netip.Addr) bool {
	return addr.IsGlobalUnicast() && (!addr.Is4() || addr.As4()[0] != 0)
}

func fromLocalReferral(local Local) *delegation {
	i := slices.IndexFunc(local.Sections[wire.Authority], func(set record.Set) bool { return set.Type == dns.TypeNS })
	return newDelegation(local.Sections[wire.Authority][i], local.Sections[wire.Additional], true)
}

// fromHints takes addresses from any class, as most classes have none that the Internet can reach.
func fromHints(hints []*zone.Zone, name dnsname.Name, class uint16) *delegation {
	i := slices.IndexFunc(hints, func(z *zone.Zone) bool { return z.Class() == class })
	if i < 0 {
		return nil
	}
	ns := hints[i].ClosestServers(name).Set(dns.TypeNS)
	if ns.Empty() {
		return nil
	}
	var glue []record.Set
	for r := range ns.Records() {
		for _, z := range hints {
			glue = slices.AppendSeq(glue, z.Find(r.Target()).Sets())
		}
	}
	return newDelegation(ns, glue, true)
}
