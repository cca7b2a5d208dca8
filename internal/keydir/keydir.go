// Package keydir finds the key files of zones in a directory, and makes and retires the keys that the server keeps itself.
package keydir

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/stamp"
)

const (
	publicSuffix  = ".key"
	privateSuffix = ".private"
	// WithdrawnSuffix is that of an empty file with a key's name, by which the operator gives the key up.
	WithdrawnSuffix = ".withdrawn"
	// listingLife bounds how long a change goes unseen that left the directory's stamp as it was.
	listingLife = 10 * time.Second
)

// Directory is a listing that all zones share, as there may be thousands.
type Directory struct {
	path string

	// turn guards the rest, and the files against two changes at once.
	turn   pace.Turns
	stamp  stamp.Stamp
	listed time.Time
	// byPrefix has the names of the public files and of the marks, by what they have before the first +, in lower case.
	byPrefix map[string][]string
}

// Directories has those that one server uses. The zero value is empty.
type Directories struct{ byPath sync.Map }

// At returns the same for all zones.
func (all *Directories) At(path string) *Directory {
	path = filepath.Clean(path)
	shared, _ := all.byPath.LoadOrStore(path, &Directory{path: path, turn: pace.NewTurns(1)})
	return shared.(*Directory)
}

// Keys is one zone's, as they were last read. The zero value has none.
type Keys struct {
	// List lacks the keys whose names are in Withdrawn, in lower case.
	List      []*signer.Key
	Withdrawn []string
	// stamps has each key's public file and then its private one, and each mark.
	stamps []stamp.Stamp
	// texts has what those files held, by their paths.
	texts map[string][]byte
}

// Equal reports whether the files were the same.
func (k Keys) Equal(other Keys) bool { return slices.Equal(k.stamps, other.stamps) }

// IsEmpty reports whether the zone has no file at all.
func (k Keys) IsEmpty() bool { return k.stamps == nil }

// Read returns known if its files are as they were, and after an error.
func (d *Directory) Read(origin dnsname.Name, known Keys) (Keys, error) {
	stamps, err := func() ([]stamp.Stamp, error) {
		d.turn.Take()
		defer d.turn.Release()
		return d.stampsOf(origin)
	}()
	keys := Keys{stamps: stamps, texts: map[string][]byte{}}
	if err != nil || keys.Equal(known) {
		return known, err
	}
	for _, file := range stamps {
		if name := filepath.Base(file.Path); filepath.Ext(name) == WithdrawnSuffix {
			keys.Withdrawn, keys.texts[file.Path] = append(keys.Withdrawn, keyMarkedBy(name)), []byte{}
		}
	}
	for _, file := range stamps {
		name, isKey := strings.CutSuffix(filepath.Base(file.Path), publicSuffix)
		if !isKey || slices.Contains(keys.Withdrawn, strings.ToLower(name)) {
			continue
		}
		if err := keys.add(d.path, name, origin); err != nil {
			return known, err
		}
	}
	return keys, nil
}

func (k *Keys) add(dir, name string, origin dnsname.Name) error {
	publicPath, privatePath := filepath.Join(dir, name+publicSuffix), filepath.Join(dir, name+privateSuffix)
	public, err := disk.ReadFile(publicPath)
	if err != nil {
		return err
	}
	private, privateErr := disk.ReadFile(privatePath)
	now := time.Now()
	key, err := signer.ParseKey(printable.String(name), origin, public, private, now)
	switch {
	case err != nil && privateErr != nil:
		return privateErr
	case err != nil:
		return fmt.Errorf("in %s, %w", dir, err)
	}
	isTwin := func(other *signer.Key) bool {
		return key.SharesTagWith(other) && !key.IsOver(now) && !other.IsOver(now)
	}
	if i := slices.IndexFunc(k.List, isTwin); i >= 0 {
		return fmt.Errorf("in %s, %s and %s have the same tag; remove one", dir, k.List[i].Name, key.Name)
	}
	k.List, k.texts[publicPath] = append(k.List, key), public
	if privateErr == nil {
		k.texts[privatePath] = private
	}
	return nil
}

// stampsOf needs the lock.
func (d *Directory) stampsOf(origin dnsname.Name) (stamps []stamp.Stamp, err error) {
	if now := stamp.Take(d.path); now != d.stamp || time.Since(d.listed) > listingLife {
		entries, err := disk.ReadDir(d.path)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		d.stamp, d.listed, d.byPrefix = now, time.Now(), map[string][]string{}
		for _, entry := range entries {
			d.note(entry.Name())
		}
	}
	for _, name := range d.byPrefix[strings.ToLower(signer.FilePrefix(origin))] {
		stamps = append(stamps, stamp.Take(filepath.Join(d.path, name)))
		if stem, isKey := strings.CutSuffix(name, publicSuffix); isKey {
			stamps = append(stamps, stamp.Take(filepath.Join(d.path, stem+privateSuffix)))
		}
	}
	return stamps, nil
}

func (d *Directory) note(name string) {
	if suffix := filepath.Ext(name); suffix != publicSuffix && suffix != WithdrawnSuffix {
		return
	}
	prefix, _, _ := strings.Cut(strings.ToLower(name), "+")
	if filepath.Ext(name) == WithdrawnSuffix {
		prefix, _, _ = strings.Cut(keyMarkedBy(name), "+")
	}
	if i, isListed := slices.BinarySearch(d.byPrefix[prefix], name); !isListed {
		d.byPrefix[prefix] = slices.Insert(d.byPrefix[prefix], i, name)
	}
}

// keyMarkedBy returns the key's name in lower case. A mark is made in a hurry, so it may have kept the suffix of one of
// the key's files, or lack the dot after the zone's name.
func keyMarkedBy(mark string) string {
	name := strings.ToLower(strings.TrimSuffix(mark, WithdrawnSuffix))
	name = strings.TrimSuffix(strings.TrimSuffix(name, publicSuffix), privateSuffix)
	zone, rest, _ := strings.Cut(name, "+")
	return strings.TrimSuffix(zone, ".") + ".+" + rest
}
