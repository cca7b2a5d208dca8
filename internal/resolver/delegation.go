package resolver

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

// A delegation keeps at most this many servers, and addresses of each family for each.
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
	// ends is when it leaves the cache, or zero for one that is configured.
	ends time.Time

	mu      sync.Mutex
	strikes strikes
}

func (d *delegation) noteOutcome(req request, err error, now time.Time) {
	d.failing.Store(err != nil)
	d.mu.Lock()
	defer d.mu.Unlock()
	switch failure, _ := errors.AsType[*Failure](err); {
	case failure != nil && failure.isZonesFault:
		if tellsOfAllTypes(req) {
			d.strikes.failed(now)
		}
	case failure == nil || failure.Code == dns.ExtendedErrorCodeNoReachableAuthority: // some server is at work
		d.strikes.succeeded(now)
	}
}

// heldFailure returns nil if the zone's servers may be asked.
func (d *delegation) heldFailure(now time.Time) *Failure {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.strikes.claimQuestion(now) {
		return nil
	}
	return &Failure{Code: dns.ExtendedErrorCodeNoReachableAuthority,
		Text: fmt.Sprintf("the servers of %s have failed for several names in a row, and are left alone for a while", d.zone)}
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
	if len(servers) > maxServers {
		servers = withBothFamiliesFirst(servers)
	}
	d := &delegation{zone: slices.Clone(ns.Owner), configured: configured}
	for _, s := range servers[:min(len(servers), maxServers)] {
		d.servers = append(d.servers, server{slices.Clone(s.name), s.glue})
	}
	return d
}

// withBothFamiliesFirst moves to the front some servers that have glue of each family, so that either outlasts a cut of the list.
func withBothFamiliesFirst(servers []server) (ordered []server) {
	for _, isOfFamily := range []func(netip.Addr) bool{netip.Addr.Is6, netip.Addr.Is4} {
		taken := 0
		servers = slices.DeleteFunc(servers, func(s server) bool {
			isTaken := taken < maxServers/2 && slices.ContainsFunc(s.glue, isOfFamily)
			if isTaken {
				ordered, taken = append(ordered, s), taken+1
			}
			return isTaken
		})
	}
	return append(ordered, servers...)
}

// appendAddresses takes the first few of a set.
func appendAddresses(list []netip.Addr, set record.Set) []netip.Addr {
	most := len(list) + maxAddresses
	for r := range set.Records() {
		addr, ok := netip.AddrFromSlice(r.Data)
		if ok && r.Type == record.AddressType(addr) && !r.HasOldAddress() && len(list) < most {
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
