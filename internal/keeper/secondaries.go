package keeper

import (
	"context"
	"errors"
	"net/netip"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/zonedb"
)

type zoneKey struct {
	origin string
	class  uint16
}

func (z *secondary) key() zoneKey { return zoneKey{z.id.origin, z.id.class} }

func (k *Keeper) runSecondaries(ctx context.Context) {
	for _, z := range k.secondaries.all() {
		z.start()
	}
	k.scheduler.Run(ctx)
	for _, z := range k.secondaries.all() {
		z.stop()
	}
}

// Notify takes a NOTIFY for a zone, or says why not. The key is the one that signed it, if any.
func (k *Keeper) Notify(ctx context.Context, origin dnsname.Name, class uint16, sender netip.Addr, keyName string) error {
	z := k.secondaries.get(zoneKey{origin.Key(), class})
	if z == nil {
		return errors.New("this server is no secondary of that zone")
	}
	return z.replica.Notify(ctx, sender, keyName)
}

// Copy returns the state of an entry's secondary zone, which is empty for any other zone.
func (k *Keeper) Copy(e *zonedb.Entry) replica.State {
	if z := k.secondaries.get(zoneKey{e.Origin.Key(), e.Class}); z != nil && e.Policy == &z.source.Policy && e.Apex == nil {
		return z.State()
	}
	return replica.State{}
}
