package storage

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/stamp"
)

const (
	copySuffix    = ".zone"
	journalSuffix = ".journal"
	lockName      = "lock"
	mostWriters   = 16
)

// Directory is a place for the files of any zones, which one process holds at a time.
// Opening it changes nothing on disk. Hold must come before each write.
type Directory struct {
	path string
	// writers bounds the stores that wait for this disk at once, as each takes a thread and a descriptor.
	writers pace.Turns

	// turn guards the rest.
	turn pace.Turns
	// lock is nil until the directory is held.
	lock *heldLock
	// succeeds is set while the process that holds the lock may be the one that this one replaces.
	succeeds bool
	// failed is set if the last Hold has, and replaced if the files may be others than were read.
	failed, replaced bool
	closed           bool
	// copies has the names of those that were there at the last listing, by all but their identity's hash.
	copies map[string][]string
	// updates has the same for the logs of updates.
	updates map[string][]string
	// histories has the names of those.
	histories map[string]bool
}

func newDirectory(path string) *Directory {
	return &Directory{path: path, writers: pace.NewTurns(mostWriters), turn: pace.NewTurns(1)}
}

// OpenDirectory takes the lock of one that exists. With succeeds, the process
// that holds it is taken to be ending in this one's favour.
func OpenDirectory(path string, succeeds bool) (*Directory, error) {
	d := newDirectory(path)
	d.succeeds = succeeds
	err := d.list()
	if errors.Is(err, fs.ErrNotExist) {
		return d, checkCanMake(path)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the storage: %w", err)
	}
	if d.lock, err = holdLock(d.lockPath(), false, succeeds); errors.Is(err, fs.ErrNotExist) {
		return d, nil
	}
	return d, err
}

// InspectDirectory is OpenDirectory for a process that only reads, beside any other. Its Hold always fails.
func InspectDirectory(path string) (*Directory, error) {
	d := newDirectory(path)
	d.closed = true
	if err := d.list(); errors.Is(err, fs.ErrNotExist) {
		return d, checkCanMake(path)
	} else if err != nil {
		return nil, fmt.Errorf("cannot read the storage: %w", err)
	}
	return d, nil
}

// checkCanMake looks at the nearest directory above path that exists.
func checkCanMake(path string) error {
	above := filepath.Dir(path)
	for !stamp.Take(above).Exists && above != filepath.Dir(above) {
		above = filepath.Dir(above)
	}
	if err := disk.CheckWritable(above); err != nil {
		return fmt.Errorf("cannot make the storage %s: %w", path, err)
	}
	return nil
}

// Path is as it was given to OpenDirectory.
func (d *Directory) Path() string { return d.path }

func (d *Directory) lockPath() string { return filepath.Join(d.path, lockName) }

func (d *Directory) list() error {
	entries, err := disk.ReadDir(d.path)
	if err != nil {
		return err
	}
	d.copies, d.updates, d.histories = map[string][]string{}, map[string][]string{}, map[string]bool{}
	for _, entry := range entries {
		suffix := filepath.Ext(entry.Name())
		name := strings.TrimSuffix(entry.Name(), suffix)
		group := strings.TrimSuffix(name, filepath.Ext(name))
		switch {
		case suffix == copySuffix:
			d.copies[group] = append(d.copies[group], name)
		case suffix == historySuffix:
			d.histories[entry.Name()] = true
		case suffix != updatesSuffix && suffix != markSuffix:
		case !slices.Contains(d.updates[group], name):
			d.updates[group] = append(d.updates[group], name)
		}
	}
	return nil
}

// Relist is for zones that are opened long after the directory was. If it fails, the last listing stays.
func (d *Directory) Relist() {
	d.turn.Take()
	defer d.turn.Release()
	_ = d.list()
}

// Hold returns nil if this process may write to the directory now. It makes the directory and its lock where they are missing.
func (d *Directory) Hold() error {
	d.turn.Take()
	defer d.turn.Release()
	err := d.hold()
	d.failed = err != nil
	return err
}

func (d *Directory) hold() error {
	if d.closed {
		return fs.ErrClosed
	}
	if d.lock == nil || !d.lock.isAt(d.lockPath()) {
		if err := makeDirectory(d.path, 0o755); err != nil {
			return err
		}
		lock, err := holdLock(d.lockPath(), true, d.succeeds && d.lock == nil)
		if err != nil {
			return err
		}
		if d.lock != nil || d.failed {
			d.replaced = true
			_ = d.list() // the zones that are open do without
		}
		d.lock.release()
		d.lock = lock
	}
	if d.lock.isUnswept.Swap(false) {
		d.sweep()
	}
	return disk.CheckWritable(d.path)
}

// sweep removes what killed processes have left of the files that they were writing. What it cannot remove does no harm.
func (d *Directory) sweep() {
	entries, _ := disk.ReadDir(d.path)
	for _, entry := range entries {
		if strings.Contains(entry.Name(), temporaryMark) {
			_ = disk.Remove(filepath.Join(d.path, entry.Name()))
		}
	}
}

// IsReplaced reports what WasReplaced would, and leaves that to be found.
func (d *Directory) IsReplaced() bool {
	d.turn.Take()
	defer d.turn.Release()
	return d.replaced
}

// WasReplaced reports, once, that Hold has found the directory removed, or another in its place.
func (d *Directory) WasReplaced() bool {
	d.turn.Take()
	defer d.turn.Release()
	replaced := d.replaced
	d.replaced = false
	return replaced
}

// IsShared is true until the process that this one succeeds has let go.
func (d *Directory) IsShared() bool {
	d.turn.Take()
	defer d.turn.Release()
	return d.lock != nil && d.lock.isAwaited.Load()
}

// Close lets other processes have the directory, once this one has no other use for it.
func (d *Directory) Close() {
	d.turn.Take()
	defer d.turn.Release()
	d.lock.release()
	d.lock, d.copies, d.updates, d.closed = nil, nil, nil, true
}

// Place gives config the paths that it lacks, by the zone's kind and whatever else identifies it.
// It also returns the files of that origin and kind under other identities.
func (d *Directory) Place(config *Config, kind string, identity ...string) (others []Config) {
	d.turn.Take()
	defer d.turn.Release()
	config.writers = d.writers
	group := fileName(config.Origin) + "." + kind
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q", config.Origin.Key(), identity))
	own := fmt.Sprintf("%s.%x", group, sum[:8])
	named := func(name string) Config {
		c := *config
		c.CopyPath, c.JournalPath = filepath.Join(d.path, name+copySuffix), filepath.Join(d.path, name+journalSuffix)
		return c
	}
	for _, name := range d.copies[group] {
		if name != own {
			others = append(others, named(name))
		}
	}
	placed := named(own)
	config.CopyPath, config.JournalPath = cmp.Or(config.CopyPath, placed.CopyPath), placed.JournalPath
	return others
}

// HasCopies reports whether there is any of an origin and kind.
func (d *Directory) HasCopies(origin dnsname.Name, kind string) bool {
	d.turn.Take()
	defer d.turn.Release()
	return d.copies[fileName(origin)+"."+kind] != nil
}

// Written returns when the files were last written, in Unix nanoseconds. It is zero if there are none.
func (c *Config) Written() int64 {
	return max(stamp.Take(c.CopyPath).Modified, stamp.Take(c.JournalPath).Modified)
}

// PlaceBeside gives config a journal beside its copy.
func PlaceBeside(config *Config) { config.JournalPath = config.CopyPath + journalSuffix }

// fileName is only a help to people, as any byte may be in a zone's name.
func fileName(origin dnsname.Name) string {
	const longest = 100
	name := strings.Map(func(c rune) rune {
		if c >= 'a' && c <= 'z' || c >= '0' && c <= '9' || c == '.' || c == '-' {
			return c
		}
		return '_'
	}, strings.ToLower(strings.TrimSuffix(origin.String(), ".")))
	if name == "" || name[0] == '-' {
		name = "_" + name
	}
	return name[:min(len(name), longest)]
}

// Newest returns the state with the highest serial among those that open. It changes no file.
func Newest(configs []Config) (newest State) {
	for _, config := range configs {
		state, _ := New(config).read(nil) // what does not open is another zone's concern
		if state.Zone != nil && (newest.Zone == nil || record.SerialAfter(state.Zone.Serial(), newest.Zone.Serial())) {
			newest = state
		}
	}
	return newest
}
