package simulation

import (
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/pace"
)

// access is a kind of call to a disk. Those from asking on fail on a disk that is read-only.
type access string

const (
	reading          access = "read"
	asking           access = "write to"
	writing          access = "write"
	renaming         access = "rename"
	removing         access = "remove"
	syncing          access = "sync"
	syncingDirectory access = "sync the directory"
)

// diskFault sees each call before it takes effect. It may return an error, or wait.
type diskFault func(kind access, name string) error

// memoryDisk is the disk.FS of one machine. It knows what has been synced.
type memoryDisk struct {
	root string

	mu     sync.Mutex
	top    *inode
	inodes uint64
	fault  diskFault
	// killed is closed when the machine's processes are. All calls then fail, until revive.
	killed chan struct{}
	locked map[*openFile]bool
	// changes counts the calls that have changed something.
	changes int
	// isTamperedWith is set when a storage's files are changed behind the server's back, or lose what was not synced.
	isTamperedWith bool
}

// inode is a file, or a directory if it has entries. No byte of its data is changed in place.
type inode struct {
	number                 uint64
	mode                   fs.FileMode
	modified               time.Time
	data, syncedData       []byte
	entries, syncedEntries map[string]*inode
	lock                   pace.Turns
}

func newDisk(root string) *memoryDisk {
	d := &memoryDisk{root: root, killed: make(chan struct{}), locked: map[*openFile]bool{}}
	d.top = d.newInode(fs.ModeDir | 0o755)
	return d
}

func (d *memoryDisk) newInode(mode fs.FileMode) *inode {
	d.inodes++
	n := &inode{number: d.inodes, mode: mode, modified: time.Now(), lock: pace.NewTurns(1)}
	if mode.IsDir() {
		n.entries, n.syncedEntries = map[string]*inode{}, map[string]*inode{}
	}
	return n
}

// find returns nil if there is nothing at a path.
func (d *memoryDisk) find(name string) *inode {
	n := d.top
	for part := range strings.SplitSeq(strings.TrimPrefix(name, d.root), "/") {
		if n != nil && part != "" {
			n = n.entries[part]
		}
	}
	return n
}

// link gives a path to an inode, or removes it for nil.
func (d *memoryDisk) link(name string, n *inode) error {
	dir := d.find(path.Dir(name))
	if dir == nil || dir.entries == nil {
		return syscall.ENOENT
	}
	dir.entries[path.Base(name)], dir.modified = n, time.Now()
	if n == nil {
		delete(dir.entries, path.Base(name))
	}
	return nil
}

// call runs work under the lock, unless a fault or a kill prevents that.
func (d *memoryDisk) call(kind access, name string, work func() error) (err error) {
	d.mu.Lock()
	fault, killed := d.fault, d.killed
	d.mu.Unlock()
	if fault != nil && !isClosed(killed) {
		err = fault(kind, name)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if isClosed(killed) {
		err = syscall.EIO
	}
	if err == nil {
		err = work()
	}
	if err != nil {
		return &fs.PathError{Op: string(kind), Path: name, Err: err}
	}
	if kind != reading && kind != asking {
		d.changes++
	}
	return nil
}

// callOn is call for a path that must exist.
func (d *memoryDisk) callOn(kind access, name string, work func(*inode) error) error {
	return d.call(kind, name, func() error {
		if n := d.find(name); n != nil {
			return work(n)
		}
		return syscall.ENOENT
	})
}

func (d *memoryDisk) OpenFile(name string, flags int, mode fs.FileMode) (disk.File, error) {
	f, kind := &openFile{disk: d, name: name}, reading
	if flags&(os.O_WRONLY|os.O_RDWR) != 0 {
		kind = asking
	}
	err := d.call(kind, name, func() error {
		switch f.inode = d.find(name); {
		case f.inode != nil && flags&os.O_EXCL != 0:
			return syscall.EEXIST
		case f.inode != nil:
			return nil
		case flags&os.O_CREATE == 0:
			return syscall.ENOENT
		}
		f.inode = d.newInode(mode)
		return d.link(name, f.inode)
	})
	if err != nil {
		return nil, err
	}
	return f, nil
}

func (d *memoryDisk) Stat(name string) (info fs.FileInfo, err error) {
	err = d.callOn(reading, name, func(n *inode) error {
		info = n.describe(name)
		return nil
	})
	return info, err
}

func (d *memoryDisk) ReadDir(name string) (entries []fs.DirEntry, err error) {
	err = d.callOn(reading, name, func(n *inode) error {
		for _, entry := range slices.Sorted(maps.Keys(n.entries)) {
			entries = append(entries, fs.FileInfoToDirEntry(n.entries[entry].describe(entry)))
		}
		return nil
	})
	return entries, err
}

func (d *memoryDisk) Mkdir(name string, mode fs.FileMode) error {
	return d.call(writing, name, func() error {
		if d.find(name) != nil {
			return syscall.EEXIST
		}
		return d.link(name, d.newInode(fs.ModeDir|mode))
	})
}

func (d *memoryDisk) Rename(from, to string) error {
	return d.callOn(renaming, from, func(n *inode) error {
		if err := d.link(to, n); err != nil {
			return err
		}
		return d.link(from, nil)
	})
}

func (d *memoryDisk) Remove(name string) error {
	return d.callOn(removing, name, func(*inode) error { return d.link(name, nil) })
}

func (d *memoryDisk) CheckWritable(dir string) error {
	return d.call(asking, dir, func() error { return nil })
}

func (*memoryDisk) WritersOf(disk.File) disk.Writers { return disk.NoWriter }

func (d *memoryDisk) setFault(fault diskFault) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.fault = fault
}

// kill ends the locks of the machine's processes, and their access.
func (d *memoryDisk) kill() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !isClosed(d.killed) {
		close(d.killed)
	}
	for f := range d.locked {
		f.unlock()
	}
}

func (d *memoryDisk) revive() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.killed = make(chan struct{})
}

// cutPower loses some of what has not been synced: each entry of a directory, and any end of a file.
func (n *inode) cutPower(rng *rand.Rand) {
	if kept := rng.IntN(2 * (len(n.data) + 1)); kept > len(n.syncedData) && kept <= len(n.data) {
		n.syncedData = n.data[:kept]
	}
	n.data = n.syncedData
	for _, name := range slices.Sorted(maps.Keys(n.entries)) {
		if rng.IntN(2) == 0 {
			n.syncedEntries[name] = n.entries[name]
		}
	}
	n.entries = maps.Clone(n.syncedEntries)
	for _, name := range slices.Sorted(maps.Keys(n.entries)) {
		n.entries[name].cutPower(rng)
	}
}

// The operator's own calls take paths from the root, meet no fault, and are durable at once.

// put gives a path to an inode, or removes it for nil. It returns what was there.
func (d *memoryDisk) put(name string, n *inode) (replaced *inode) {
	if n == nil && d.get(name) == nil {
		return nil
	}
	if dir, _, _ := strings.Cut(name, "/"); dir == "data" || dir == "more" {
		d.isTamperedWith = true
	}
	if above := path.Dir(name); d.get(above) == nil {
		d.put(above, d.copyOf(&inode{mode: fs.ModeDir | 0o755}))
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	name = path.Join(d.root, name)
	replaced, dir := d.find(name), d.find(path.Dir(name))
	_ = d.link(name, n) // the directory is there
	dir.syncedEntries = maps.Clone(dir.entries)
	return replaced
}

func (d *memoryDisk) get(name string) *inode {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.find(path.Join(d.root, name))
}

func (d *memoryDisk) write(name, text string) {
	d.put(name, d.copyOf(&inode{mode: 0o644, data: []byte(text)}))
}

// list returns the paths in a directory that end in a suffix, from the oldest file on.
func (d *memoryDisk) list(dir, suffix string) (names []string) {
	n := d.get(dir)
	if n == nil {
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(n.entries)) {
		if strings.HasSuffix(name, suffix) {
			names = append(names, path.Join(dir, name))
		}
	}
	slices.SortStableFunc(names, func(a, b string) int { return d.get(a).modified.Compare(d.get(b).modified) })
	return names
}

// copyOf returns a copy of a file or a tree, or nil for nil.
func (d *memoryDisk) copyOf(n *inode) *inode {
	if n == nil {
		return nil
	}
	d.mu.Lock()
	copied, entries := d.newInode(n.mode), maps.Clone(n.entries)
	copied.data, copied.syncedData = n.data, n.data
	d.mu.Unlock()
	for name, entry := range entries {
		copied.entries[name] = d.copyOf(entry)
	}
	copied.syncedEntries = maps.Clone(copied.entries)
	return copied
}

// openFile is a disk.File.
type openFile struct {
	*inode
	disk   *memoryDisk
	name   string
	offset int
}

func (f *openFile) Name() string { return f.name }

func (f *openFile) Stat() (info fs.FileInfo, err error) {
	err = f.disk.call(reading, f.name, func() error {
		info = f.describe(f.name)
		return nil
	})
	return info, err
}

func (f *openFile) Read(buffer []byte) (count int, err error) {
	err = f.disk.call(reading, f.name, func() error {
		count = copy(buffer, f.data[min(f.offset, len(f.data)):])
		return nil
	})
	if f.offset += count; count == 0 && err == nil {
		return 0, io.EOF
	}
	return count, err
}

func (f *openFile) Write(data []byte) (int, error) {
	count, err := f.WriteAt(data, int64(f.offset))
	f.offset += count
	return count, err
}

// WriteAt writes in two calls, so that a fault or a kill can leave a half.
func (f *openFile) WriteAt(data []byte, offset int64) (count int, err error) {
	for part := range slices.Chunk(data, len(data)/2+1) {
		start := int(offset) + count
		err := f.change(func() {
			end := f.data[min(start+len(part), len(f.data)):]
			f.data = slices.Concat(resized(f.data, start), part, end)
		})
		if err != nil {
			return count, err
		}
		count += len(part)
	}
	return count, nil
}

func (f *openFile) Truncate(size int64) error {
	return f.change(func() { f.data = resized(f.data, int(size)) })
}

func resized(data []byte, size int) []byte {
	return append(slices.Clip(data[:min(size, len(data))]), make([]byte, max(0, size-len(data)))...)
}

func (f *openFile) Chmod(mode fs.FileMode) error { return f.change(func() { f.mode = mode }) }

func (f *openFile) change(work func()) error {
	return f.disk.call(writing, f.name, func() error {
		work()
		f.modified = time.Now()
		return nil
	})
}

func (f *openFile) Sync() error {
	kind := syncing
	if f.mode.IsDir() {
		kind = syncingDirectory
	}
	return f.disk.call(kind, f.name, func() error {
		f.syncedData, f.syncedEntries = f.data, maps.Clone(f.entries)
		return nil
	})
}

func (f *openFile) Lock(wait bool) error {
	if wait {
		f.lock.Take()
	} else if !f.lock.TryTake() {
		return disk.ErrLocked
	}
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	f.disk.locked[f] = true
	return nil
}

func (f *openFile) Close() error {
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	f.unlock()
	return nil
}

func (f *openFile) unlock() {
	if f.disk.locked[f] {
		delete(f.disk.locked, f)
		f.lock.Release()
	}
}

// fileInfo is an inode at one moment.
type fileInfo struct {
	inode
	name string
}

func (n *inode) describe(name string) fs.FileInfo { return &fileInfo{*n, path.Base(name)} }

func (i *fileInfo) Name() string       { return i.name }
func (i *fileInfo) Size() int64        { return int64(len(i.data)) }
func (i *fileInfo) Mode() fs.FileMode  { return i.mode }
func (i *fileInfo) ModTime() time.Time { return i.modified }
func (i *fileInfo) IsDir() bool        { return i.mode.IsDir() }
func (i *fileInfo) Sys() any           { return disk.Identity{Inode: i.number} }

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
