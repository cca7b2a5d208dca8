// Package keydir finds the key files of zones in a directory, and makes a zone's first key.
package keydir

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/storage"
)

// listingLife bounds how long a change goes unseen that left the directory's stamp as it was.
const listingLife = 10 * time.Second

// directory is a listing that all zones share, as there may be thousands.
type directory struct {
	mu     sync.Mutex
	stamp  stamp.Stamp
	listed time.Time
	// byPrefix has the names of the .key files, without that suffix.
	byPrefix map[string][]string
}

var directories sync.Map

// Keys is one zone's, as they were last read. The zero value has none.
type Keys struct {
	List   []*signer.Key
	stamps []stamp.Stamp
	// texts has what each of those files held: for each key the public half, then the private one.
	texts [][]byte
}

// Equal reports whether the files were the same.
func (k Keys) Equal(other Keys) bool { return slices.Equal(k.stamps, other.stamps) }

// Restore writes the files again as they were read.
func (k Keys) Restore() error {
	// Each private half goes first, as a key is found by the other.
	for i, file := range slices.Backward(k.stamps) {
		if err := storage.WritePrivate(file.Path, k.texts[i]); err != nil {
			return err
		}
		directories.Delete(filepath.Dir(file.Path))
	}
	return nil
}

// Read returns known if its files are as they were. With mayMake, a zone that has no key gets one.
func Read(path string, origin dnsname.Name, known Keys, mayMake bool) (keys Keys, err error) {
	shared, _ := directories.LoadOrStore(filepath.Clean(path), new(directory))
	names, err := shared.(*directory).namesOf(path, origin, mayMake)
	for _, name := range names {
		keys.stamps = append(keys.stamps, stamp.Take(filepath.Join(path, name+".key")), stamp.Take(filepath.Join(path, name+".private")))
	}
	if err != nil || keys.Equal(known) {
		return known, err
	}
	for i, name := range names {
		public, publicErr := os.ReadFile(keys.stamps[2*i].Path)
		private, privateErr := os.ReadFile(keys.stamps[2*i+1].Path)
		if err := cmp.Or(publicErr, privateErr); err != nil {
			return known, err
		}
		key, err := signer.ParseKey(printable.String(name), origin, public, private)
		if err != nil {
			return known, fmt.Errorf("in %s, %w", path, err)
		}
		if i := slices.IndexFunc(keys.List, key.SharesTagWith); i >= 0 {
			return known, fmt.Errorf("in %s, %s and %s have the same tag; remove one", path, keys.List[i].Name, key.Name)
		}
		keys.List, keys.texts = append(keys.List, key), append(keys.texts, public, private)
	}
	return keys, nil
}

func (d *directory) namesOf(path string, origin dnsname.Name, mayMake bool) ([]string, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if now := stamp.Take(path); now != d.stamp || time.Since(d.listed) > listingLife {
		entries, err := os.ReadDir(path)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		d.stamp, d.listed, d.byPrefix = now, time.Now(), map[string][]string{}
		for _, entry := range entries {
			if name, isKey := strings.CutSuffix(entry.Name(), ".key"); isKey {
				d.note(name)
			}
		}
	}
	prefix := strings.ToLower(signer.FilePrefix(origin))
	if d.byPrefix[prefix] == nil && mayMake {
		// The private half goes first, as a key is found by the other.
		name, public, private, err := signer.NewKey(origin, time.Now())
		if err != nil {
			return nil, err
		}
		if err := storage.WritePrivate(filepath.Join(path, name+".private"), private); err != nil {
			return nil, err
		}
		if err := storage.WritePrivate(filepath.Join(path, name+".key"), public); err != nil {
			return nil, err
		}
		d.note(name)
		d.stamp = stamp.Take(path)
	}
	return d.byPrefix[prefix], nil
}

func (d *directory) note(name string) {
	prefix, _, _ := strings.Cut(strings.ToLower(name), "+")
	d.byPrefix[prefix] = append(d.byPrefix[prefix], name)
}
