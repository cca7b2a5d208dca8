package life

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/keeper/keys"
	"github.com/authority/authority/internal/keydir"
	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/storage"
)

// allStorages returns them in the order of their real paths.
func (r *Roster) allStorages() (all []*Storage) {
	for _, path := range slices.Sorted(maps.Keys(r.storages)) {
		all = append(all, r.storages[path])
	}
	return all
}

func fullPathsOf(dirs []*Storage) (full []string) {
	for _, dir := range dirs {
		full = append(full, paths.Full(dir.Path()))
	}
	return full
}

var errNoStorage = control.Misfit("the server stores nothing, as its Corefile has no option storage")

// ChooseStorage returns the one at a path, which may be empty if there is only one. An error is a control.Misfit.
func (r *Roster) ChooseStorage(path string) (*Storage, error) {
	all := r.allStorages()
	listed := strings.Join(fullPathsOf(all), ", ")
	switch {
	case all == nil:
		return nil, errNoStorage
	case path == "" && len(all) == 1:
		return all[0], nil
	case path == "":
		return nil, control.Misfit("the server has several storages; choose one with --storage: " + listed)
	}
	if dir := r.storages[disk.RealPath(path)]; dir != nil {
		return dir, nil
	}
	return nil, control.Misfit(fmt.Sprintf("the server has no storage %s; it has %s", path, listed))
}

// keyDirs returns the KEYDIRs of all stanzas, sorted.
func (r *Roster) keyDirs() (all []string) {
	for _, stanzas := range r.stanzasIn {
		for _, s := range stanzas {
			if !s.Signing.GeneratesKeys() {
				all = append(all, paths.Full(s.Signing.KeyDir))
			}
		}
	}
	slices.Sort(all)
	return slices.Compact(all)
}

// keysPath is where the storage has the keys that the server generates.
func (d *Storage) keysPath() string { return keys.Signing{}.Dir(d.Path()) }

// checkIsOurs returns an error until an upgrade has taken the storage over.
func (d *Storage) checkIsOurs() error {
	if d.isWithOldProcess() || d.isCatchingUp.Load() {
		return errors.New("an upgrade is under way; give the command again when it has ended")
	}
	return nil
}

// Backup writes a storage as a tar, without the file at the path leftOut. It does not wait for a disk that hangs,
// so after an error w may still be called.
func (r *Roster) Backup(ctx context.Context, d *Storage, leftOut string, w io.Writer) (*control.Archive, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var archive *control.Archive
	ended := make(chan error, 1)
	go func() {
		ended <- contain.Run("the backup", func() (err error) {
			archive, err = r.writeBackup(ctx, d, leftOut, w)
			return err
		})
	}()
	for !d.hangs() {
		select {
		case err := <-ended:
			return archive, err
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(time.Second):
		}
	}
	return nil, errors.New(r.describeHang(d))
}

func (r *Roster) writeBackup(ctx context.Context, d *Storage, leftOut string, w io.Writer) (*control.Archive, error) {
	if err := d.checkIsOurs(); err != nil {
		return nil, err
	}
	_ = d.Hold() // which finds out if it has been removed. One that cannot be written will do, if it lacks nothing.
	epoch := d.Epoch()
	end, err := d.BeginChore()
	if err != nil {
		return nil, err
	}
	defer end()
	backup, err := d.BeginBackup(w, leftOut)
	if err != nil {
		return nil, err
	}
	for _, c := range groupByStorage(r.allClaims())[d] {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if err := c.addTo(backup); err != nil {
			return nil, err
		}
	}
	if err := backup.Finish(r.process.keyDirs.At(d.keysPath()).Names); err != nil {
		return nil, err
	}
	_ = d.Hold() // as above
	if d.Epoch() != epoch {
		return nil, fmt.Errorf("%w; give the command again", errReplaced)
	}
	return r.describeBackup(d, backup.Files), nil
}

func (r *Roster) describeBackup(d *Storage, files int) *control.Archive {
	isInside := func(path string) bool { return disk.IsInside(path, d.Path()) }
	return &control.Archive{
		Storage:       paths.Full(d.Path()),
		Files:         files,
		KeyDirs:       slices.DeleteFunc(r.keyDirs(), isInside),
		OtherStorages: slices.DeleteFunc(fullPathsOf(r.allStorages()), isInside),
	}
}

// addTo opens the zone's files in its turn, and copies them afterwards, so that a slow client holds up no zone.
// A zone that has been closed meanwhile has saved its files, which the backup then takes with the rest.
func (c *Claim) addTo(backup *storage.Backup) (err error) {
	z := c.Zone
	var snapshot storage.Snapshot
	defer func() { snapshot.Close() }()
	z.inTurn(func() {
		err = z.contained("the backup", func() error {
			if err := c.stanza.roster.Context.Err(); err != nil { // the zone may have other files now, or none
				return err
			}
			if err := z.saveForBackup(); err != nil {
				return err
			}
			snapshot, err = backup.OpenZone(&z.files.config, z.files.logPath, z.historyPath())
			return err
		})
	})
	if err != nil {
		return errors.New(c.about(err.Error()))
	}
	return backup.Add(snapshot)
}

// saveForBackup returns an error unless the storage has all that the zone has in memory.
func (z *Zone) saveForBackup() error {
	if !z.isStarted() {
		return nil
	}
	z.followStorage()
	if err := z.saveKeys(); err != nil {
		return err
	}
	err := z.saveAll()
	z.noteOutcome(save, err)
	if errors.As(err, new(historyError)) { // the status tells of it
		return nil
	}
	return err
}

// saveKeys writes the generated keys and their history again, if those are gone or have been set back.
func (z *Zone) saveKeys() error {
	if !z.isSignedHere() || z.dynamic.ring.Signer() == nil {
		return nil
	}
	z.followKeys()
	if z.lacksGeneratedKeys() {
		return fmt.Errorf("its keys are gone from %s, and cannot be written again", z.stanza.Dir.keysPath())
	}
	return nil
}

func (z *Zone) lacksGeneratedKeys() bool {
	if !z.stanza.Signing.GeneratesKeys() {
		return false
	}
	found, err := z.process().keyDirs.At(z.stanza.Dir.keysPath()).Read(z.origin, keydir.Keys{})
	return err == nil && found.IsEmpty() // files that are there are taken as they are
}
