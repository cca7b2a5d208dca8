// Package verdict asks CoreDNS's acl plugin whether it would let a query pass, and remembers what it has said.
// The plugin goes by the client's address, the query's type and the zones that hold the name, and by nothing else.
package verdict

import (
	"context"
	"hash/maphash"
	"net"
	"net/netip"
	"reflect"
	"sync/atomic"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/acl"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/wire"
)

// Memory holds recent verdicts, for all blocks together. A new one takes the place of any that has the same hash.
type Memory [1 << 15]atomic.Pointer[verdict]

type verdict struct {
	matter
	isAllowed bool
}

// matter is what a verdict depends on.
type matter struct {
	judge  *ACL
	client netip.Addr
	// zone is the number of the longest of the rules' zones that holds the name, or zero for none.
	zone  int
	qtype uint16
}

var seed = maphash.MakeSeed()

// ACL is the acl plugin of one server block.
type ACL struct {
	// plugin is a copy whose next stage notes that it has been reached.
	plugin acl.ACL
	// zones numbers those of the rules from one, by their keys.
	zones  map[string]int
	memory *Memory
}

// Of returns nil if the handler is not the acl plugin as we know it.
func Of(handler plugin.Handler, memory *Memory) *ACL {
	original, ok := handler.(acl.ACL)
	if !ok {
		return nil
	}
	a := &ACL{plugin: original, zones: map[string]int{}, memory: memory}
	a.plugin.Next = plugin.HandlerFunc(func(context.Context, dns.ResponseWriter, *dns.Msg) (int, error) { return passed, nil })
	for _, rule := range original.Rules {
		zones := reflect.ValueOf(rule).FieldByName("zones") // the plugin does not export them
		if !zones.IsValid() || zones.Type() != reflect.TypeFor[[]string]() {
			return nil
		}
		for i := range zones.Len() {
			name, err := dnsname.Parse(zones.Index(i).String())
			if err != nil {
				return nil
			}
			if a.zones[name.Key()] == 0 {
				a.zones[name.Key()] = len(a.zones) + 1
			}
		}
	}
	return a
}

// passed is a code that the plugin never returns by itself.
const passed = -1

// Allows reports whether the plugin would pass the client's query on. It allocates nothing if the verdict is remembered.
func (a *ACL) Allows(client netip.Addr, q wire.Question) bool {
	if !client.IsValid() {
		return false
	}
	asked := matter{judge: a, client: client, zone: dnsname.Closest(a.zones, q.Name), qtype: q.Type}
	slot := &a.memory[maphash.Comparable(seed, asked)%uint64(len(a.memory))]
	if known := slot.Load(); known != nil && known.matter == asked {
		return known.isAllowed
	}
	isAllowed := a.ask(client, q)
	slot.Store(&verdict{asked, isAllowed})
	return isAllowed
}

// ask names no server, so the plugin counts these queries apart from those of clients.
func (a *ACL) ask(client netip.Addr, q wire.Question) bool {
	query := &dns.Msg{Question: []dns.Question{{Name: q.Name.String(), Qtype: q.Type, Qclass: q.Class}}}
	rcode, _ := a.plugin.ServeDNS(context.Background(), &absentClient{address: net.UDPAddr{IP: client.AsSlice()}}, query) // only the next stage could fail
	return rcode == passed
}

// absentClient has the methods that the plugin calls.
type absentClient struct {
	dns.ResponseWriter
	address net.UDPAddr
}

func (c *absentClient) RemoteAddr() net.Addr { return &c.address }

func (*absentClient) WriteMsg(*dns.Msg) error { return nil }
