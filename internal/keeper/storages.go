package keeper

import (
	"context"
	"io"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/feed"
)

// This file has the commands that are about what is stored, and not about what is served.

// Backup writes the storage at a path as a tar, without the file at leftOut. The path may be empty if there is only one.
// After an error, w may still be called.
func (k *Keeper) Backup(ctx context.Context, path, leftOut string, w io.Writer) (*control.Archive, error) {
	dir, err := k.roster.ChooseStorage(path)
	if err != nil {
		return nil, err
	}
	archive, err := k.roster.Backup(ctx, dir, leftOut, w)
	if halted := k.errIfHalted(); halted != nil { // the zones have been closed, or have had other files
		return nil, halted
	}
	return archive, err
}

// Purge removes what is stored of a zone that no block has, and sets its generated keys aside.
// It returns what it has done in each storage, even after an error.
func (k *Keeper) Purge(origin dnsname.Name) ([]*control.Purged, error) {
	if err := k.roster.CheckUnclaimed(origin); err != nil {
		return nil, err
	}
	// The feeds must not be paused for a disk that hangs.
	if err := k.roster.AwaitZones(); err != nil {
		return nil, err
	}
	// The turn keeps the storages ours, and the pause keeps the zone from coming back halfway.
	k.turn.Take()
	defer k.turn.Release()
	var feeds feed.Past
	defer feeds.Resume()
	for _, b := range k.blocks {
		feeds.Pause(b.files, b.secondaries)
	}
	if err := k.errIfHalted(); err != nil {
		return nil, err
	}
	return k.roster.Purge(origin)
}
