package keydir

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/storage"
)

// Nothing here removes a file.

// ErrChanged is the error for keys that are not as they were read, as when another view of the zone has been quicker.
var ErrChanged = errors.New("the keys' files have just changed")

// Restore writes the files again as they were read, in the place of those that have been found since.
func (k Keys) Restore(d *Directory, origin dnsname.Name, found Keys) error {
	return found.change(d, origin, func() error { return k.writeAll(d.write) })
}

// CopyTo writes the files as they were read into another directory.
func (k Keys) CopyTo(dir string) error {
	return k.writeAll(func(name string, text []byte) error { return storage.WritePrivate(filepath.Join(dir, name), text) })
}

// writeAll has each private half go first, as a key is found by the other.
func (k Keys) writeAll(write func(name string, text []byte) error) error {
	for _, file := range slices.Backward(k.stamps) {
		if text, wasRead := k.texts[file.Path]; wasRead {
			if err := write(filepath.Base(file.Path), text); err != nil {
				return err
			}
		}
	}
	return nil
}

// IsOlderThan reports whether generated keys are an earlier state of others, as a backup has.
func (k Keys) IsOlderThan(later Keys) (isOlder bool) {
	for _, key := range k.List {
		i := slices.IndexFunc(later.List, key.Is)
		if i < 0 || key.Progress() > later.List[i].Progress() {
			return false
		}
		isOlder = isOlder || key.Progress() < later.List[i].Progress()
	}
	return isOlder
}

// Make adds a key to the zone's, as the successor of any that it replaces.
func (k Keys) Make(d *Directory, origin dnsname.Name, algorithm uint8, ttl uint32, replaced []*signer.Key, now time.Time) error {
	var files signer.KeyFiles
	hasTag := func(file stamp.Stamp) bool {
		return strings.Contains(filepath.Base(file.Path), fmt.Sprintf("+%05d.", files.Tag))
	}
	for files.Name == "" || slices.ContainsFunc(k.stamps, hasTag) {
		var err error
		if files, err = signer.NewKey(origin, algorithm, ttl, now); err != nil {
			return err
		}
	}
	// A successor counts only once its public file is there, so a crash leaves no rollover half begun.
	return k.change(d, origin, func() error {
		for _, old := range replaced {
			if err := k.edit(d, old, func(private []byte) []byte { return signer.WithSuccessor(private, files.Tag) }); err != nil {
				return err
			}
		}
		if err := d.write(files.Name+privateSuffix, files.Private); err != nil {
			return err
		}
		return d.write(files.Name+publicSuffix, files.Public)
	})
}

// End gives keys the Inactive and Delete time of now.
func (k Keys) End(d *Directory, origin dnsname.Name, ended []*signer.Key, now time.Time) error {
	return k.change(d, origin, func() (err error) {
		for _, key := range ended {
			err = errors.Join(err, k.edit(d, key, func(private []byte) []byte { return signer.WithEnd(private, now) }))
		}
		return err
	})
}

// Cancel ends the new keys of a rollover, and lets the old ones go on. The first write settles it for each new key.
func (k Keys) Cancel(d *Directory, origin dnsname.Name, added, kept []*signer.Key, now time.Time) error {
	end := func(private []byte) []byte { return signer.WithEnd(signer.WithSuccessor(private, kept[0].Tag()), now) }
	return k.change(d, origin, func() error {
		for _, key := range added {
			if err := k.edit(d, key, end); err != nil {
				return err
			}
		}
		for _, key := range kept {
			if err := k.edit(d, key, signer.WithoutSuccessor); err != nil {
				return err
			}
		}
		return nil
	})
}

// change runs work under the directory's lock, if the zone's files are still those of k.
func (k Keys) change(d *Directory, origin dnsname.Name, work func() error) error {
	d.turn.Take()
	defer d.turn.Release()
	stamps, err := d.stampsOf(origin)
	switch {
	case err != nil:
		return err
	case !slices.Equal(stamps, k.stamps):
		return ErrChanged
	}
	return work()
}

func (k Keys) edit(d *Directory, key *signer.Key, edited func(private []byte) []byte) error {
	private := k.texts[filepath.Join(d.path, key.Name+privateSuffix)]
	if private == nil {
		return fmt.Errorf("%s%s is not in %s", key.Name, privateSuffix, d.path)
	}
	return d.write(key.Name+privateSuffix, edited(private))
}

// write keeps the listing current, so that the first keys of many zones do not each list the directory.
func (d *Directory) write(name string, text []byte) error {
	if err := storage.WritePrivate(filepath.Join(d.path, name), text); err != nil {
		return err
	}
	d.note(name)
	d.stamp = stamp.Take(d.path)
	return nil
}
