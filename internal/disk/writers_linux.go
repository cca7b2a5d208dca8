package disk

import (
	"errors"
	"io/fs"
	"syscall"

	"golang.org/x/sys/unix"
)

func systemIdentityOf(info fs.FileInfo) Identity {
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok {
		return Identity{}
	}
	device := uint64(stat.Dev) //nolint:unconvert // it is narrower on some processors
	return Identity{Device: device, Inode: stat.Ino, Changed: stat.Ctim.Nano()}
}

// WritersOf asks for a read lease, which Linux refuses while the file is open for writing.
// It answers only the file's owner, and a process with CAP_LEASE.
func (System) WritersOf(file File) Writers {
	fd := file.(systemFile).Fd()
	var mount unix.Statfs_t
	if unix.Fstatfs(int(fd), &mount) != nil {
		return UnknownWriters
	}
	ifGranted := NoWriter
	switch uint32(mount.Type) {
	case unix.NFS_SUPER_MAGIC, unix.CIFS_SUPER_MAGIC, unix.SMB2_SUPER_MAGIC: // which refuse for reasons of their own
		return UnknownWriters
	case unix.CEPH_SUPER_MAGIC, unix.V9FS_MAGIC, unix.FUSE_SUPER_MAGIC: // whose writers may be on another machine
		ifGranted = UnknownWriters
	}
	switch _, err := unix.FcntlInt(fd, unix.F_SETLEASE, unix.F_RDLCK); {
	case err == nil:
		_, _ = unix.FcntlInt(fd, unix.F_SETLEASE, unix.F_UNLCK) // or else a writer would wait until the file is closed
		return ifGranted
	case errors.Is(err, unix.EAGAIN):
		return SomeWriter
	}
	return UnknownWriters
}
