package admin

import (
	"iter"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/block"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/page"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/listener"
)

// viewer is someone who looks at the web page. Only one on loopback is told of files and faults, which no query reveals.
type viewer struct {
	*Console
	address netip.Addr
	visits  []listener.Visit
}

// ViewerAt returns what a client may see of the page that one of b's stanzas names.
func (c *Console) ViewerAt(b *block.Block, client netip.AddrPort, local netip.Addr) page.Viewer {
	v := viewer{c, client.Addr(), b.Stage.Visits(client, local)}
	shown := page.Viewer{Address: v.address, Zones: v.zones}
	if v.address.IsLoopback() {
		shown.Faults = v.faultsUnlessShutOut()
	}
	for _, visit := range v.visits {
		ask := func(query []byte) []byte { return v.ask(visit, query) }
		shown.Listeners = append(shown.Listeners, page.Listener{Address: visit.Address(), Ask: ask})
	}
	return shown
}

// faultsUnlessShutOut returns none to a viewer whom acl or view keeps from all zones.
func (v viewer) faultsUnlessShutOut() []control.Fault {
	faults, hasZones := v.faults(), false
	for z := range v.selected(zonedb.Selection{}) {
		if faults == nil || v.sees(z) {
			return faults
		}
		hasZones = true
	}
	if hasZones {
		return nil
	}
	return faults
}

// zones yields those that the viewer may see, and whose name is wanted.
func (v viewer) zones(isWanted func(name string) bool, yield func(control.Zone) bool) {
	all := v.publicStatuses()
	if v.address.IsLoopback() {
		all = slices.Values(v.statuses(zonedb.Selection{}))
	}
	shown := map[control.ID]bool{}
	for status := range all {
		if shown[status.ID] || !isWanted(status.Name) || !v.sees(status.of) {
			continue
		}
		shown[status.ID] = true
		if !yield(status.Zone) {
			return
		}
	}
}

// publicStatuses have only what a query for the SOA tells. Even their order says nothing of trouble.
func (v viewer) publicStatuses() iter.Seq[*zoneStatus] {
	return func(yield func(*zoneStatus) bool) {
		for z := range v.selected(zonedb.Selection{}) {
			status := &zoneStatus{of: z}
			status.Name, status.Class, status.State = z.Origin.String(), record.ClassString(z.Class), control.Down
			if z.Zone != nil {
				status.State, status.Serial = control.Serving, new(z.Zone.Serial())
			}
			if !yield(status) {
				return
			}
		}
	}
}

// sees reports whether the viewer could query the zone and, unless on loopback, find it with an old query.
func (v viewer) sees(z servedZone) bool {
	q := wire.Question{Name: z.Origin, Type: dns.TypeSOA, Class: z.Class}
	return z.MayBeNamedTo(v.address) && slices.ContainsFunc(v.visits,
		func(visit listener.Visit) bool { return visit.Reaches(&z.block.Stage, q) })
}

// ask refuses a standard query that would come to none of our zones, so that what is typed into the page is not forwarded.
func (v viewer) ask(visit listener.Visit, packet []byte) []byte {
	query, err := wire.Parse(packet)
	if err != nil {
		return nil
	}
	isOurs := func(b *block.Block) bool {
		q := query.Questions[0]
		return b.DB.Load().ZoneFor(q) != nil && visit.Reaches(&b.Stage, q)
	}
	if query.Flags.Opcode() != dns.OpcodeQuery || slices.ContainsFunc(v.Blocks, isOurs) {
		return visit.Ask(packet)
	}
	refusal, _ := new(dns.Msg).SetRcode(query.Msg(), dns.RcodeRefused).Pack() // nil counts as dropped
	return refusal
}
