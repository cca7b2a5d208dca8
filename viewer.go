package authority

import (
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/page"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/listener"
)

// viewer is someone who looks at the web page. Only one on loopback is told of files and faults, which no query reveals.
type viewer struct {
	*instance
	address netip.Addr
	visits  []listener.Visit
}

// viewerAt is for the page that one of the handler's stanzas names.
func (h *handler) viewerAt(client netip.AddrPort, local netip.Addr) page.Viewer {
	v := viewer{h.instance, client.Addr(), h.registered.Visits(client, local)}
	shown := page.Viewer{Address: v.address, Zones: v.zones}
	if v.address.IsLoopback() {
		shown.Faults = v.faults()
	}
	for _, visit := range v.visits {
		shown.Servers = append(shown.Servers, func(query []byte) []byte { return v.ask(visit, query) })
	}
	return shown
}

// zones yields those that the viewer may see, and whose name is wanted.
func (v viewer) zones(isWanted func(name string) bool, yield func(control.Zone) bool) {
	visible := func(yield func(*zoneStatus) bool) {
		for _, status := range v.statuses(zonedb.Selection{}) {
			if isWanted(status.Name) && v.sees(status.of) && !yield(status) {
				return
			}
		}
	}
	for status := range distinct(visible) {
		shown := status.Zone
		if !v.address.IsLoopback() {
			shown = control.Zone{ID: control.ID{Name: shown.Name, Class: shown.Class}, State: control.Serving, Serial: shown.Serial}
			if shown.Serial == nil {
				shown.State = control.Down
			}
		}
		if !yield(shown) {
			return
		}
	}
}

// sees reports whether the viewer could query the zone and, unless on loopback, find it with an old query.
func (v viewer) sees(z handledZone) bool {
	mayList := v.address.IsLoopback() || z.Answers(dns.OpcodeIQuery, v.address) || z.Answers(wire.OpcodeCompleteAll, v.address)
	q := wire.Question{Name: z.Origin, Type: dns.TypeSOA, Class: z.Class}
	return mayList && slices.ContainsFunc(v.visits, func(visit listener.Visit) bool { return visit.Reaches(&z.handler.registered, q) })
}

// ask refuses a standard query for a name in none of our zones, so that what is typed into the page is not forwarded.
func (v viewer) ask(visit listener.Visit, packet []byte) []byte {
	query, err := wire.Parse(packet)
	if err != nil {
		return nil
	}
	isOurs := func(h *handler) bool {
		q := query.Questions[0]
		return visit.Shares(&h.registered) && h.db.Load().ZoneFor(q) != nil
	}
	if query.Flags.Opcode() != dns.OpcodeQuery || slices.ContainsFunc(v.handlers, isOurs) {
		return visit.Ask(packet)
	}
	refusal, _ := new(dns.Msg).SetRcode(query.Msg(), dns.RcodeRefused).Pack() // nil counts as dropped
	return refusal
}
