package audit

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// need is what a record needs of a name in its data.
type need struct {
	// qtype is what a client asks that name for.
	qtype uint16
	// isMet is nil if the name need only exist. If it is false, the name "has no" lacking.
	isMet   func(zone.Node) bool
	lacking string
	// forbidsAlias cites the rule that does, or is empty.
	forbidsAlias string
	// forwards is set if the reader goes on with the name's records of the same kind, so that they may form a loop.
	forwards bool
}

var (
	aDomain    = &need{qtype: dns.TypeANY}
	aName      = &need{qtype: dns.TypeANY, isMet: zone.Node.HasRecords, lacking: "records"}
	aMailbox   = &need{qtype: dns.TypeMAILB, isMet: zone.Node.HasRecords, lacking: "records"}
	aRecipient = &need{qtype: dns.TypeMAILB, isMet: zone.Node.HasRecords, lacking: "records", forwards: true}
	aHost      = hostWithoutAlias("")
	anExchange = hostWithoutAlias("RFC 2181 10.3")
	anOldHost  = hostWithoutAlias("RFC 1034 3.6.2")
	// anALIASTarget may have an ALIAS itself.
	anALIASTarget = &need{qtype: dns.TypeA, isMet: zone.Node.IsHost, lacking: "address", forwards: true}
)

func hostWithoutAlias(rule string) *need {
	return &need{qtype: dns.TypeA, isMet: zone.Node.IsHost, lacking: "address", forbidsAlias: rule}
}

// needs has one for each name in the data of a type. The last holds for any further names, and nil is for a name that is not
// looked up: the mailbox in an SOA or RP record is a mail address of today.
var needs = map[uint16][]*need{
	dns.TypeNS:       {anExchange},
	dns.TypeMX:       {anExchange},
	dns.TypeSRV:      {hostWithoutAlias("RFC 2782")},
	dns.TypeMD:       {anOldHost},
	dns.TypeMF:       {anOldHost},
	dns.TypeMB:       {anOldHost},
	dns.TypeMG:       {aRecipient},
	dns.TypeMR:       {aRecipient},
	dns.TypeMINFO:    {aMailbox},
	dns.TypeSOA:      {aHost, nil},
	dns.TypeRP:       {nil, aName},
	dns.TypeAFSDB:    {aHost},
	dns.TypeKX:       {aHost},
	dns.TypeSVCB:     {aHost},
	dns.TypeHTTPS:    {aHost},
	dns.TypeIPSECKEY: {aHost},
	dns.TypeAMTRELAY: {aHost},
	dns.TypeHIP:      {aHost},
	record.TypeDSYNC: {aHost},
	dns.TypeRT:       {aName}, // which may have an X25 or ISDN address
	dns.TypeNSAPPTR:  {aName},
	dns.TypeNAPTR:    {aName},
	dns.TypeLP:       {aName},
	dns.TypeTALINK:   {aName},
	record.TypeA6:    {aName},
	record.TypeALIAS: {anALIASTarget},
}

func (a *auditor) checkTargets(e *zonedb.Entry, r record.Record) {
	rest := needs[r.Type]
	if rest == nil {
		return
	}
	for target := range r.Names() {
		wanted := rest[0]
		if len(rest) > 1 {
			rest = rest[1:]
		}
		if isAliasForm(r) {
			wanted = aName
		}
		if wanted != nil {
			a.checkTarget(e, r, target, wanted)
		}
	}
}

// isAliasForm holds for a service binding of priority zero, whose target may have only further bindings (RFC 9460 2.4.2).
func isAliasForm(r record.Record) bool {
	return (r.Type == dns.TypeSVCB || r.Type == dns.TypeHTTPS) && binary.BigEndian.Uint16(r.Data) == 0
}

// checkTarget reports what is wrong with one name in a record. It is sound only if it has been seen to be.
func (a *auditor) checkTarget(e *zonedb.Entry, r record.Record, target dnsname.Name, wanted *need) (to resolution, isSound bool) {
	if target.IsRoot() { // which says that there is none
		return to, false
	}
	to = a.resolve(wire.Question{Name: target, Type: wanted.qtype, Class: r.Class})
	switch {
	case to.aliases > 0 && wanted.forbidsAlias != "":
		a.report(Alias, e, r, target, fmt.Sprintf("%s is an alias, which %s forbids", target, wanted.forbidsAlias))
	case to.Ending == zonedb.Endless || r.Type == dns.TypeCNAME && to.aliases == zone.MaxAliases:
		a.report(Loop, e, r, target, endlessCause)
	case to.Ending == zonedb.Outside && to.aliases == 0:
		a.report(Outside, e, r, target, "")
	case !to.isJudged():
	case to.Ending == zonedb.Missing:
		a.report(Missing, e, r, target, to.subject(target)+" does not exist")
	case wanted.qtype == dns.TypeA && r.Class != dns.ClassINET: // a host of another class may have its address in IN
	case wanted.isMet == nil || wanted.isMet(to.Node):
		if wanted.forwards {
			a.noteForwarding(e, r, target, to.Node, wanted.qtype)
		}
		return to, true
	case wanted.qtype == dns.TypeA:
		a.report(NoAddress, e, r, target, to.subject(target)+" has no "+wanted.lacking)
	default:
		a.report(Missing, e, r, target, to.subject(target)+" has no "+wanted.lacking)
	}
	return to, false
}

var endlessCause = fmt.Sprintf("the aliases from here go round in a loop, make too long a name, or are more than %d", zone.MaxAliases)

// checkCNAME lets the targets come and go that are meant to: those of a challenge of ACME, and those of the aliases that
// RFC 2317 has for each address of a network.
func (a *auditor) checkCNAME(e *zonedb.Entry, r record.Record) {
	_, isAddress := reverse.AddressAt(r.Owner)
	if isAddress || bytes.EqualFold(r.Owner.Label(), []byte("_acme-challenge")) {
		a.checkForLoop(e, r, r.Owner)
		return
	}
	a.checkTarget(e, r, r.Target(), aName)
}

// checkDNAME follows a name below it too, as DNAME records that point at each other do not redirect their own names.
func (a *auditor) checkDNAME(e *zonedb.Entry, r record.Record) {
	a.checkTarget(e, r, r.Target(), aDomain)
	if below := append(dnsname.Name("\x01_"), r.Owner...); len(below) <= dnsname.MaxLen {
		a.checkForLoop(e, r, below)
	}
}

func (a *auditor) checkForLoop(e *zonedb.Entry, r record.Record, from dnsname.Name) {
	if a.resolve(wire.Question{Name: from, Type: dns.TypeANY, Class: r.Class}).Ending == zonedb.Endless {
		a.report(Loop, e, r, r.Target(), endlessCause)
	}
}
