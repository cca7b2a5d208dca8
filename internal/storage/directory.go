package storage

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/stamp"
)

const (
	copySuffix      = ".zone"
	journalSuffix   = ".journal"
	lockName        = "lock"
	mostWriters     = 16
	longestFileName = 100
)

// Directory is a place for the files of any zones, which one process holds at a time.
// Opening it changes nothing on disk. Hold must come before each write.
type Directory struct {
	path string
	// writers bounds the stores that wait for this disk at once, as each takes a thread and a descriptor.
	writers pace.Turns

	locks *Locks
	epoch atomic.Uint32

	// turn guards the rest.
	turn pace.Turns
	// lock is nil until the directory is held.
	lock *heldLock
	// failed is set if the last Hold has.
	failed, closed bool
	// copies has the names of those that were there at the last listing, by all but their identity's hash.
	copies map[string][]string
	// updates has the same for the logs of updates, and keyHistories for the histories of keys.
	updates, keyHistories map[string][]string
}

// OpenDirectory lists a directory, or checks that it can be made. It takes no lock, so it may run beside any process.
func OpenDirectory(path string, locks *Locks) (*Directory, error) {
	d := &Directory{path: path, locks: locks, writers: pace.NewTurns(mostWriters), turn: pace.NewTurns(1)}
	err := d.list()
	if errors.Is(err, fs.ErrNotExist) {
		return d, checkCanMake(path)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the storage: %w", err)
	}
	return d, nil
}

// Reserve takes the lock if the directory has one, and makes nothing. It fails if another process has the lock.
func (d *Directory) Reserve() (err error) {
	d.turn.Take()
	defer d.turn.Release()
	if d.lock, err = d.locks.take(d.lockPath(), false); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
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
	d.copies, d.updates, d.keyHistories = map[string][]string{}, map[string][]string{}, map[string][]string{}
	for _, entry := range entries {
		suffix := filepath.Ext(entry.Name())
		name := strings.TrimSuffix(entry.Name(), suffix)
		group := strings.TrimSuffix(name, filepath.Ext(name))
		switch {
		case suffix == copySuffix:
			d.copies[group] = append(d.copies[group], name)
		case suffix == publishedSuffix:
			d.keyHistories[group] = append(d.keyHistories[group], name)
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
	if d.lock == nil || !isAt(d.lock.info, d.lockPath()) {
		if err := makeDirectory(d.path, 0o755); err != nil {
			return err
		}
		lock, err := d.locks.take(d.lockPath(), true)
		if err != nil {
			return err
		}
		if d.lock != nil || d.failed {
			d.beginEpoch()
		}
		d.locks.release(d.lock)
		d.lock = lock
	}
	if err := disk.CheckWritable(d.path); err != nil || !d.lock.isUnswept.Swap(false) {
		return err
	}
	d.sweep()
	// The last process may have ended between a rename and its sync. Nothing may be appended to such a file.
	err := syncPath(d.path)
	d.lock.isUnswept.Store(err != nil)
	return err
}

// sweep removes what killed processes have left of the files that they were writing. What it cannot remove does no harm.
// It syncs the directories within, in which they may have made a key.
func (d *Directory) sweep() {
	entries, _ := disk.ReadDir(d.path)
	for _, entry := range entries {
		if strings.Contains(entry.Name(), temporaryMark) {
			_ = disk.Remove(filepath.Join(d.path, entry.Name()))
		} else if entry.IsDir() {
			_ = syncPath(filepath.Join(d.path, entry.Name())) // it may be another user's, as lost+found is
		}
	}
}

// Epoch rises whenever the files may be others than were read: when Hold finds the directory removed, or another in
// its place, and at BeginEpoch. It waits for no disk.
func (d *Directory) Epoch() uint32 { return d.epoch.Load() }

// BeginEpoch is for a directory that another process has written since it was opened.
func (d *Directory) BeginEpoch() {
	d.turn.Take()
	defer d.turn.Release()
	d.beginEpoch()
}

func (d *Directory) beginEpoch() {
	d.epoch.Add(1)
	_ = d.list() // the zones that are open do without
}

// Close lets other processes have the directory, once this one has no other use for it.
func (d *Directory) Close() {
	d.turn.Take()
	defer d.turn.Release()
	d.locks.release(d.lock)
	d.lock, d.copies, d.updates, d.closed = nil, nil, nil, true
}

// Place gives config the paths that it lacks, by the zone's kind and whatever else identifies it.
// It also returns the files of that origin and kind under other identities.
func (d *Directory) Place(config *Config, kind string, identity ...string) (others []Config) {
	d.turn.Take()
	defer d.turn.Release()
	config.writers = d.writers
	group := fileName(config.Origin) + "." + kind
	own := group + "." + hashOf(config.Origin, identity)
	for _, name := range d.copies[group] {
		if name != own {
			others = append(others, d.named(*config, name))
		}
	}
	placed := d.named(*config, own)
	config.CopyPath, config.JournalPath = cmp.Or(config.CopyPath, placed.CopyPath), placed.JournalPath
	return others
}

// named returns the config with the paths of the files that have a name, but for their suffixes.
func (d *Directory) named(c Config, name string) Config {
	c.CopyPath, c.JournalPath = filepath.Join(d.path, name+copySuffix), filepath.Join(d.path, name+journalSuffix)
	return c
}

func hashOf(origin dnsname.Name, identity []string) string {
	return fmt.Sprintf("%.8x", sha256.Sum256(fmt.Appendf(nil, "%q %q", origin.Key(), identity)))
}

// CopyIdentity is what the name of a secondary's copy stands for.
func CopyIdentity(view string, source Source) []string { return []string{view, source.Identity()} }

// Placed is a copy that Place has named, or what is left of its files. The config has only the paths.
type Placed struct {
	Config
	Kind string
}

// ListExcept lists the directory afresh. It leaves out the copies and journals whose base names are in the set.
func (d *Directory) ListExcept(used map[string]bool) (found []Placed, err error) {
	entries, err := disk.ReadDir(d.path)
	isListed := map[string]bool{}
	for _, entry := range entries {
		file := strings.TrimSuffix(entry.Name(), refreshedSuffix)
		suffix := filepath.Ext(file)
		name := strings.TrimSuffix(file, suffix)
		isUsed := used[name+copySuffix] || used[name+journalSuffix]
		if suffix != copySuffix && suffix != journalSuffix || isUsed || isListed[name] {
			continue
		}
		isListed[name] = true
		if parts := placedName.FindStringSubmatch(name); parts != nil {
			found = append(found, Placed{d.named(Config{writers: d.writers}, name), parts[1]})
		}
	}
	return found, err
}

// placedName matches the end of ORIGIN.KIND.HASH.
var placedName = regexp.MustCompile(`\.([^.]+)\.[0-9a-f]{16}$`)

// Sync makes some of the directory's copies durable, which a secondary's first ones are not by themselves.
func (d *Directory) Sync(copyPaths []string) error {
	for _, path := range copyPaths {
		if err := syncPath(path); err != nil {
			return err
		}
	}
	return syncPath(d.path)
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
	name := strings.Map(func(c rune) rune {
		if c >= 'a' && c <= 'z' || c >= '0' && c <= '9' || c == '.' || c == '-' {
			return c
		}
		return '_'
	}, strings.ToLower(strings.TrimSuffix(origin.String(), ".")))
	if name == "" || name[0] == '-' {
		name = "_" + name
	}
	return name[:min(len(name), longestFileName)]
}

// Newest returns the state with the highest serial among those that open, and of equals the last refreshed.
// It changes no file.
func Newest(configs []Config) (newest State) {
	for _, config := range configs {
		state, _ := New(&config).read(nil) // what does not open is another zone's concern
		if state.Zone != nil && (newest.Zone == nil || state.isNewerThan(newest)) {
			newest = state
		}
	}
	return newest
}

func (s State) isNewerThan(other State) bool {
	if s.Zone.Serial() == other.Zone.Serial() {
		return s.Refreshed.After(other.Refreshed)
	}
	return record.SerialAfter(s.Zone.Serial(), other.Zone.Serial())
}

// Inherit returns what a secondary without a copy can start from, among the others that Place has found: a copy of its
// source, or else one that it borrows. It borrows none if its view has had several sources, as any may be another block's.
func (c *Config) Inherit(others []Config) State {
	var ofSource, ofView []Config
	var sources []Source
	for _, other := range others {
		other.Borrows = c.Borrows
		switch h, err := other.readHeader(); {
		case err != nil || h.source == nil:
		case c.Source.Continues(*h.source):
			ofSource = append(ofSource, other)
		case c.Borrows && other.isOfView(h):
			ofView, sources = append(ofView, other), append(sources, *h.source)
		}
	}
	hasSeveral := slices.ContainsFunc(sources, func(s Source) bool { return !s.Continues(sources[0]) })
	if state := Newest(ofSource); state.Zone != nil || hasSeveral {
		return state
	}
	return Newest(ofView)
}
