package keeper

import (
	"context"
	"errors"
	"fmt"
	"net/netip"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zonedb"
)

// ForwardsUpdates reports whether the updates of an entry's zone are passed on to its primary.
func (b *Block) ForwardsUpdates(e *zonedb.Entry) bool {
	return b.Sources[e.Policy.Number].ForwardsUpdates && b.secondaries.Of(e) != nil
}

// ClientsUpdate is an update as it came.
type ClientsUpdate struct {
	// Packet is nil unless it is signed.
	Packet  []byte
	Client  netip.Addr
	OverUDP bool
}

// Forward passes an update on (RFC 2136 6), and returns the primary's reply.
// Both results are nil for a client's repeat of one that is on its way, as that one's reply will do.
func (b *Block) Forward(ctx context.Context, e *zonedb.Entry, u ClientsUpdate) (reply []byte, failure *update.Failure) {
	switch s := b.secondaries.Of(e); {
	case s == nil:
		failure = life.ErrNotLoaded
	case !isForwardedFor(u.Client, b.Sources[e.Policy.Number].ForwardsFor):
		failure = update.Fail(dns.RcodeRefused, "the client is outside the networks of forward_updates")
	case u.Packet == nil:
		failure = update.Fail(dns.RcodeRefused, "only signed updates that come by UDP, TCP or TLS are passed on to the primary")
	default:
		var err error
		reply, err = s.Replica.Forward(ctx, u.Packet)
		if errors.Is(err, replica.ErrOnItsWay) && u.OverUDP {
			return nil, nil
		}
		failure = failureToForward(err)
	}
	if failure != nil {
		b.reportUpdate(e, &life.Update{Failure: failure}, fmt.Sprintf("%s from %s", e.Origin, u.Client))
		return nil, failure
	}
	updates["forwarded"].Add(e.Origin, 1)
	return reply, nil
}

// isForwardedFor tries each prefix of the address, so that the number of networks does not matter.
func isForwardedFor(client netip.Addr, networks map[netip.Prefix]bool) bool {
	for bits := range client.BitLen() + 1 {
		if networks[netip.PrefixFrom(client, bits).Masked()] {
			return true
		}
	}
	return networks == nil
}

func failureToForward(err error) *update.Failure {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, replica.ErrOnItsWay): // so that the server before this one tries its next primary
		return update.Fail(dns.RcodeRefused, "it has come back while it was being passed on; check for servers that are each other's primary")
	}
	return update.Fail(dns.RcodeServerFailure, "it could not be passed on: "+err.Error())
}
