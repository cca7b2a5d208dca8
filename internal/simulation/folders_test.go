package simulation

import (
	"io/fs"
	"path"
	"time"

	"github.com/authority/authority/internal/control"
)

// mountedFolder is a volume of its own in the primary's directory, in the fleets that have it.
const mountedFolder = "zones/customers"

// unmountFolder leaves a bare mount point: another folder, with nothing in it.
func (f *fleet) unmountFolder() {
	m, file := f.primary, f.files[1]
	if path.Dir(file.path) != mountedFolder || !f.canWrite(file) {
		return
	}
	volume := m.disk.put(mountedFolder, m.disk.copyOf(&inode{mode: fs.ModeDir | 0o755}))
	m.begin(part(file.path), mountedFolder+" is unmounted", f.faultSpan(), func() {
		m.disk.put(mountedFolder, volume)
		file.changed = time.Now()
	})
	if f.oneIn(2) {
		_, _ = m.command(control.Request{Command: control.Reload}) // the status tells
	}
}
