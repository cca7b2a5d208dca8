package keeper

import (
	"errors"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/keeper/keys"
	"github.com/authority/authority/internal/zonedb"
)

// Check reads what Prepare would, and logs all that a start would stop at or complain of. It returns the number of zones.
// It takes no lock and writes nothing, so it may run beside the server.
func Check(config Config) (zones int) {
	config.Log = config.Log.WithoutRepeats() // as one mistake may be found by several ways
	k := newKeeper(config, nil, true)
	defer k.Close()
	k.log.Errors(contain.Run("the reading of the zones", func() error {
		zones = k.check(config.Blocks)
		return nil
	}))
	return zones
}

func (k *Keeper) check(configs []BlockConfig) (zones int) {
	for _, config := range configs {
		for _, src := range config.Sources {
			if err := k.roster.CheckStorageOf(src); err != nil { // it goes on without, so that its files are checked too
				k.log.Errors(err)
				src.Storage, src.Rules, src.Signing = "", nil, keys.Signing{}
			}
		}
		k.log.Errors(k.addBlock(config))
	}
	k.roster.CheckStorages()
	for _, b := range k.blocks {
		k.log.Errors(errors.Join(b.claim()...))
	}
	for _, b := range k.blocks {
		zones += b.check()
	}
	(&hazards{keeper: k}).look()
	return zones
}

func (b *Block) check() (zones int) {
	var entries []*zonedb.Entry
	for _, files := range b.files {
		entries = append(entries, files.Review()...)
	}
	b.keeper.log.Errors(b.openOthers())
	entries = append(entries, b.secondaries.Review()...)
	b.derived.Review()
	b.DB.Store(zonedb.New(nil).With(entries...))
	b.warnOfArrivals(b.DB.Load(), entries)
	return len(entries) + len(b.derived.Entries())
}
