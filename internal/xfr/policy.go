package xfr

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/authority/authority/internal/config"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/notify"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/corefile"
)

// policy is who may transfer some zones and who is notified of them, by the stanzas that have data in those zones.
// There is one such stanza, except for a reverse zone or a catalog zone that several share.
type policy struct {
	stanzas []grantingStanza
	// audiences has an *audience for each audienceID that has been asked for.
	audiences sync.Map
}

type grantingStanza struct {
	*config.Stanza
	grants *grants
}

// policies has those of one block.
type policies struct {
	ofStanzas []*policy
	// These two are by the Key of the zone's name.
	ofCatalogs, ofReverseZones map[string]*policy
}

func newPolicies(stanzas []*config.Stanza) policies {
	all := policies{ofCatalogs: map[string]*policy{}, ofReverseZones: map[string]*policy{}}
	var networks []netip.Prefix
	for _, s := range stanzas {
		networks = append(networks, s.Reverse...)
	}
	layout := reverse.NewLayout(networks)
	for _, s := range stanzas {
		own := grantingStanza{s, newGrants(s.TransferGrants)}
		all.ofStanzas = append(all.ofStanzas, &policy{stanzas: []grantingStanza{own}})
		if s.ListedIn != nil {
			own.join(all.ofCatalogs, s.ListedIn.Key())
		}
		for _, apex := range layout.Overlapping(s.Reverse) {
			own.join(all.ofReverseZones, apex.Name.Key())
		}
	}
	return all
}

func (s grantingStanza) join(shared map[string]*policy, zone string) {
	if shared[zone] == nil {
		shared[zone] = new(policy)
	}
	shared[zone].stanzas = append(shared[zone].stanzas, s)
}

func (all policies) of(e *zonedb.Entry) *policy {
	var shared *policy
	switch {
	case e.Apex != nil:
		shared = all.ofReverseZones[e.Origin.Key()]
	case e.Path == "" && e.Policy.Layer == zonedb.File: // as no file is behind it, the block publishes it
		shared = all.ofCatalogs[e.Origin.Key()]
	}
	return cmp.Or(shared, all.ofStanzas[e.Policy.Number])
}

// whyForbidden returns "" if each stanza with data in the zone lets the client transfer it.
// The transfer plugin speaks for those that have no allow_transfer.
func (s *Sender) whyForbidden(e *zonedb.Entry, key string, client netip.Addr) string {
	for _, stanza := range s.policies.of(e).stanzas {
		if stanza.TransferGrants != nil {
			if !stanza.grants.allow(key, client, e.Origin) {
				return fmt.Sprintf("no allow_transfer line of the stanza at %s allows it", stanza.Place)
			}
		} else if rule := s.stage.TransferRuleFor(e.Origin); rule == nil || !rule.Allows(client) {
			return fmt.Sprintf("the stanza at %s has no allow_transfer, and no transfer plugin allows it", stanza.Place)
		}
	}
	return ""
}

// WarnOfIdleNotify is for the stanzas whose secondaries would be told of zones that nobody may fetch.
func (s *Sender) WarnOfIdleNotify() {
	hasRule := func(origin dnsname.Name) bool { return s.stage.TransferRuleFor(origin) != nil }
	for _, stanza := range s.stanzas {
		mayHaveRule := slices.ContainsFunc(stanza.Origins, hasRule)
		if stanza.Directory != nil || stanza.MembersWithin != nil { // its zones may have any names
			mayHaveRule = s.stage.Block.Uses("transfer")
		}
		if stanza.Notified != nil && stanza.TransferGrants == nil && !mayHaveRule {
			s.log.Warning(stanza.Place + ": notify lets nobody transfer the zones, and nothing else does; add allow_transfer")
		}
	}
}

// audience is the secondaries that are notified of some zones. It does not change.
type audience struct {
	targets   []notify.Target
	byAddress map[netip.Addr][]notify.Target
}

// audienceID is what an audience depends on beside its policy.
type audienceID struct {
	rule *corefile.TransferRule
	// owner is the stanza whose notify_key signs for the rule's addresses.
	owner *config.Stanza
}

// audienceOf returns those of the notify lines, and then the others of the transfer plugin.
func (s *Sender) audienceOf(e *zonedb.Entry) *audience {
	if !e.IsWhole() {
		return new(audience)
	}
	p, id := s.policies.of(e), audienceID{s.stage.TransferRuleFor(e.Origin), s.stanzas[e.Policy.Number]}
	if known, ok := p.audiences.Load(id); ok {
		return known.(*audience)
	}
	a := &audience{byAddress: map[netip.Addr][]notify.Target{}}
	for _, stanza := range p.stanzas {
		for _, target := range stanza.Notified {
			a.add(target)
		}
	}
	if id.rule != nil {
		for _, to := range id.rule.To {
			a.add(notify.Target{To: to, Source: id.rule.Source, Key: id.owner.NotifyKey})
		}
	}
	p.audiences.Store(id, a)
	return a
}

// add keeps the first target of each address and port.
func (a *audience) add(target notify.Target) {
	address := target.To.Addr().WithZone("")
	if !slices.ContainsFunc(a.byAddress[address], func(other notify.Target) bool { return other.To == target.To }) {
		a.targets, a.byAddress[address] = append(a.targets, target), append(a.byAddress[address], target)
	}
}

func (a *audience) has(target notify.Target) bool {
	return slices.ContainsFunc(a.byAddress[target.To.Addr().WithZone("")], target.Equal)
}
