package admin

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/block"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/page"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/listener"
)

// viewer is someone who looks at the web page. Only a local one is told of files and faults, which no query reveals.
type viewer struct {
	*Console
	page.Client
	visits []listener.Visit
	audits *auditCache
}

// Viewers returns what each client may see of the page that one of b's stanzas names.
// The page's audits take turns with those of the socket's commands.
func (c *Console) Viewers(b *block.Block, socket *Socket) func(page.Client) page.Viewer {
	audits := &auditCache{audit: func(dbs snapshot) keptAudit { return c.auditForPage(socket, dbs) }}
	return func(client page.Client) page.Viewer {
		return viewer{c, client, b.Stage.Visits(client.Address, client.Server), audits}
	}
}

// Listeners implements page.Viewer.
func (v viewer) Listeners() (listeners []page.Listener) {
	for _, visit := range v.visits {
		ask := func(query []byte) []byte { return v.ask(visit, query) }
		listeners = append(listeners, page.Listener{Address: visit.Address(), Ask: ask})
	}
	return listeners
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

// Faults implements page.Viewer. It returns none to a viewer whom acl or view keeps from all zones.
func (v viewer) Faults() []control.Fault {
	if !v.IsLocal {
		return nil
	}
	faults, hasZones := v.faults(), false
	for z := range v.selected(zonedb.Selection{}) {
		if _, isSeen := v.see(z); faults == nil || isSeen {
			return faults
		}
		hasZones = true
	}
	if hasZones {
		return nil
	}
	return faults
}
