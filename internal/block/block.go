// Package block puts together what the stanzas of one server block serve, and takes the requests that change its zones.
package block

import (
	"cmp"
	"context"
	"iter"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/coredns/caddy"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/answer"
	"github.com/authority/authority/internal/config"
	"github.com/authority/authority/internal/cookie"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper"
	"github.com/authority/authority/internal/metric"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/throttle"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/xfr"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/direct"
	"github.com/authority/authority/plugin/listener"
)

// Shared is what all blocks of a process have in common, over its reloads.
type Shared struct {
	Series *RequestSeries

	// ctx may carry a transport.Network.
	ctx context.Context
	log printable.Log
	// refusedNotifies is throttled, as anyone can send them.
	refusedNotifies *throttle.Logger
	slots           *xfr.Slots
	// secrets make the cookies of a block that names none.
	secrets cookie.Secrets
}

// NewShared returns that of a process.
func NewShared(ctx context.Context, log printable.Log) *Shared {
	return &Shared{
		Series: newRequestSeries(), ctx: ctx, log: log, secrets: cookie.Random(),
		refusedNotifies: throttle.New(log.Warning), slots: xfr.NewSlots(log.Warning),
	}
}

// Block is the plugin in one server block, for one start or reload.
type Block struct {
	DB        atomic.Pointer[zonedb.DB]
	Lookup    answer.Lookup
	Recursion *answer.Recursion
	Stage     listener.Stage
	Stanzas   []*config.Stanza
	// Updated has the domains in which zones take updates, or forward them.
	Updated []string
	// Zones writes the database. Of all queries, only those of secondaries and primaries come to it.
	Zones  *keeper.Block
	Sender *xfr.Sender

	shared *Shared
	labels zoneLabels
}

// New returns a block that has no zones yet.
func New(stanzas []*config.Stanza, lookup answer.Lookup, shared *Shared) *Block {
	b := &Block{Stanzas: stanzas, Lookup: lookup, shared: shared, labels: zoneLabels{shared: shared}}
	b.Sender = xfr.NewSender(shared.ctx, &b.DB, &b.Stage, stanzas, shared.slots, shared.log)
	b.Recursion = answer.NewRecursion(lookup, &b.DB, stanzas)
	b.Stage.Origins, b.Stage.Recurses = b.origins, b.Recursion.Clients != nil
	b.Stage.Transfers, b.Stage.Transfer = b.hasZone, b.Sender.Serve
	b.Stage.Secrets, b.Stage.BucketOf = shared.secrets, b.bucketOf
	b.Stage.Notify = b.notify
	for _, s := range stanzas {
		b.Stage.Limiter = cmp.Or(s.Limiter, b.Stage.Limiter)
		if s.Secrets != nil {
			b.Stage.Secrets = s.Secrets
		}
		if s.TransferGrants != nil {
			b.Stage.GrantsTransfers = true
		}
		if s.Direct {
			b.Stage.NewResponder = b.newResponder
		}
		for _, origin := range s.Origins {
			if s.Rules != nil || s.ForwardsUpdates {
				b.Updated = append(b.Updated, metric.ZoneLabel(origin))
			}
		}
	}
	for _, opcode := range []int{dns.OpcodeIQuery, wire.OpcodeCompleteAll, wire.OpcodeCompleteBest} {
		if slices.ContainsFunc(stanzas, func(s *config.Stanza) bool { return s.ClientsOf(opcode) != nil }) {
			b.Stage.Opcodes = append(b.Stage.Opcodes, opcode)
		}
	}
	return b
}

// Join puts the block on the listeners of the server block that c is setting up.
func (b *Block) Join(c *caddy.Controller, log *listener.Log) error {
	if err := listener.Join(c, &b.Stage, log); err != nil {
		return err
	}
	// Unless it forwards them, a secondary takes updates only to refuse them, which it leaves to any other plugin that would.
	isSecondary := slices.ContainsFunc(b.Stanzas, func(s *config.Stanza) bool { return s.Primaries != nil })
	if b.Updated != nil || isSecondary && !b.Stage.Block.SharesUpdates() {
		b.Stage.Updates, b.Stage.Forwards = b.hasZone, b.forwardsUpdates
	}
	return nil
}

func (b *Block) hasZone(q dns.Question) bool { return b.DB.Load().WholeZoneAt(q) != nil }

// origins yields the zones that answer an opcode for a client.
func (b *Block) origins(opcode int, client netip.Addr) iter.Seq[dnsname.Name] {
	return func(yield func(dnsname.Name) bool) {
		for e := range b.DB.Load().Entries() {
			if e.Answers(opcode, client) && !yield(e.Origin) {
				return
			}
		}
	}
}

func (b *Block) newResponder(server string) direct.Responder {
	return answer.NewResponder(b.Lookup, &b.DB, &b.Stage, b.Recursion.Clients, server)
}

// KeeperConfig describes the block to a keeper. All blocks must have their plugins by then.
func (b *Block) KeeperConfig() keeper.BlockConfig {
	described := keeper.BlockConfig{
		View:     b.Stage.Block.View(),
		Receives: b.Stanzas[0].BlockZones,
		DB:       &b.DB,
		Listing:  b.labels.update,
		Announce: b.Sender.Announce,

		WhyUnreachable:  b.Stage.WhyUnreachable,
		SecondariesHave: b.Sender.SecondariesHave,
		Secondaries:     b.Sender.Secondaries,
		Neighbours:      b.Stage.ZonesBelow(),
		AddressesFor:    b.Stage.AddressesFor,
	}
	described.Others, _ = config.ParseZones(b.Stage.Block.OthersZones()) // those plugins report their own mistakes
	for _, s := range b.Stanzas {
		described.Sources = append(described.Sources, &s.Source)
	}
	return described
}

// SetZones takes what the keeper has made of KeeperConfig.
func (b *Block) SetZones(zones *keeper.Block) { b.Zones, b.Sender.Zones = zones, zones }

// LogRemarks tells the operator of the options that will not do what they seem to.
func (b *Block) LogRemarks() {
	b.warnOfSpoilers()
	b.Sender.WarnOfIdleNotify()
	if b.Stage.Recurses && b.Stage.Block.Uses("cache") {
		b.shared.log.Info("The cache plugin is bypassed in a server block with recursion, which has a cache of its own")
	}
	for _, s := range b.Stanzas {
		b.Stage.WarnIfWeak(s.Key)
		b.Stage.WarnIfWeak(s.NotifyKey)
		for _, target := range s.Notified {
			b.Stage.WarnIfWeak(target.Key)
		}
		s.WarnIfNeverDirect()
		s.WarnIfAliasesAreNotStored(b.Stage.Block.Uses("transfer"))
	}
}

// warnOfSpoilers is for the other plugins of a block that signs.
func (b *Block) warnOfSpoilers() {
	var signed []string
	for _, s := range b.Stanzas {
		for _, origin := range s.Origins {
			if s.Signing.On && s.MembersWithin == nil {
				signed = append(signed, strings.ToLower(origin.String()))
			}
		}
		for _, domain := range s.MembersWithin {
			if s.Signing.On {
				signed = append(signed, strings.ToLower(domain.String()))
			}
		}
	}
	for _, warning := range b.Stage.Block.Spoilers(signed) {
		b.shared.log.Warning(warning)
	}
}
