package block

import (
	"context"
	"fmt"
	"net/netip"

	"github.com/coredns/coredns/plugin/tsig"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/wire"
)

// TakeNotify takes a NOTIFY from the zone's primaries (RFC 1996 3.10), and from anyone who has its key.
// It reports false if the NOTIFY is to be refused.
func (b *Block) TakeNotify(ctx context.Context, q wire.Question, sender netip.Addr) bool {
	if q.Type != dns.TypeSOA {
		return false
	}
	keyName, _ := tsig.ValidatedKeyName(ctx)
	err := b.notify(ctx, q, sender, keyName)
	if err == nil {
		return true
	}
	line := fmt.Sprintf("Refused a NOTIFY for %s from %s: %v", q.Name, sender, err)
	if b.Zones.View != "" {
		line += "; it came to the view " + b.Zones.View
	}
	b.shared.refusedNotifies.Log(line)
	return false
}

// notify is also for a NOTIFY that has come to another view.
func (b *Block) notify(ctx context.Context, zone wire.Question, sender netip.Addr, keyName string) error {
	return b.Zones.Notify(ctx, zone.Name, zone.Class, sender, keyName)
}
