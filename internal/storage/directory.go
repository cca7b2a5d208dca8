package storage

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

const (
	copySuffix    = ".zone"
	journalSuffix = ".journal"
	lockName      = "lock"
)

// Directory is a place for the files of any zones, which one process holds at a time.
type Directory struct {
	path string
	lock *heldLock
	// copies has the names of those that were there at the opening, by all but their identity's hash.
	copies map[string][]string
	// updates has the same for the logs of updates.
	updates map[string][]string
}

type heldLock struct {
	file  *os.File
	info  fs.FileInfo
	users int
	// ours is closed once no other process has the directory.
	ours chan struct{}
}

// locks is for the two instances that a reload of the Corefile has at once.
var locks struct {
	sync.Mutex
	held []*heldLock
}

// OpenDirectory makes the directory if need be. With succeeds, the process
// that holds it is taken to be ending in this one's favour.
func OpenDirectory(path string, succeeds bool) (*Directory, error) {
	if err := os.MkdirAll(path, 0o755); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(path)
	if err != nil {
		return nil, err
	}
	d := &Directory{path: path, copies: map[string][]string{}, updates: map[string][]string{}}
	for _, entry := range entries {
		suffix := filepath.Ext(entry.Name())
		if groups := map[string]map[string][]string{copySuffix: d.copies, updatesSuffix: d.updates}[suffix]; groups != nil {
			name := strings.TrimSuffix(entry.Name(), suffix)
			group := strings.TrimSuffix(name, filepath.Ext(name))
			groups[group] = append(groups[group], name)
		}
	}
	d.lock, err = holdLock(filepath.Join(path, lockName), succeeds)
	return d, err
}

func holdLock(path string, succeeds bool) (*heldLock, error) {
	locks.Lock()
	defer locks.Unlock()
	if info, err := os.Stat(path); err == nil {
		if i := slices.IndexFunc(locks.held, func(l *heldLock) bool { return os.SameFile(l.info, info) }); i >= 0 {
			locks.held[i].users++
			return locks.held[i], nil
		}
	}
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o644)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil {
		err = lock(file, false)
	}
	l := &heldLock{file: file, info: info, users: 1, ours: make(chan struct{})}
	switch {
	case errors.Is(err, errLocked) && succeeds:
		go func() {
			_ = lock(file, true) // without it, each store still notices another writer
			close(l.ours)
		}()
	case errors.Is(err, errLocked):
		file.Close()
		return nil, fmt.Errorf("another process is using the storage %s; stop it, or give each a directory of its own", filepath.Dir(path))
	case err != nil:
		file.Close()
		return nil, fmt.Errorf("cannot lock %s: %w", path, err)
	default:
		close(l.ours)
	}
	locks.held = append(locks.held, l)
	return l, nil
}

var errLocked = errors.New("locked")

// Ours is closed once the process that this one succeeds has let go.
func (d *Directory) Ours() <-chan struct{} { return d.lock.ours }

// Identity is equal for all that hold the same directory, however its path is spelled.
func (d *Directory) Identity() DirectoryID { return DirectoryID{d.lock} }

// DirectoryID stands for a directory while it is held.
type DirectoryID struct{ lock *heldLock }

// Close lets other processes have the directory, once this one has no other use for it.
func (d *Directory) Close() {
	locks.Lock()
	defer locks.Unlock()
	if d.lock.users--; d.lock.users == 0 {
		locks.held = slices.DeleteFunc(locks.held, func(l *heldLock) bool { return l == d.lock })
		d.lock.file.Close()
	}
}

// Place gives config the paths that it lacks, by the zone's kind and whatever else identifies it.
// It also returns the files of that origin and kind under other identities.
func (d *Directory) Place(config *Config, kind string, identity ...string) (others []Config) {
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
	config.CopyPath, config.JournalPath = cmp.Or(config.CopyPath, named(own).CopyPath), named(own).JournalPath
	return others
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
		state, _ := New(config).read() // what does not open is another zone's concern
		if state.Zone != nil && (newest.Zone == nil || record.SerialAfter(state.Zone.Serial(), newest.Zone.Serial())) {
			newest = state
		}
	}
	return newest
}
