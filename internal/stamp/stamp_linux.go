package stamp

import (
	"errors"
	"io/fs"
	"syscall"

	"golang.org/x/sys/unix"
)

func identityOf(info fs.FileInfo) identity {
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok {
		return identity{}
	}
	return identity{device: uint64(stat.Dev), inode: stat.Ino, changed: stat.Ctim.Nano()} //nolint:unconvert // Dev is narrower on some processors
}

// OpenForWriting reports whether a process is known to have the file open for
// writing. Linux refuses a read lease then, but tells only the file's owner and root.
func (s Stamp) OpenForWriting() bool {
	if !s.mode.IsRegular() {
		return false
	}
	fd, err := unix.Open(s.Path, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(fd) // also ends the lease
	// NFS and SMB refuse leases for reasons of their own.
	var mount unix.Statfs_t
	if unix.Fstatfs(fd, &mount) != nil {
		return false
	}
	switch uint32(mount.Type) {
	case unix.NFS_SUPER_MAGIC, unix.CIFS_SUPER_MAGIC, unix.SMB2_SUPER_MAGIC:
		return false
	}
	_, err = unix.FcntlInt(uintptr(fd), unix.F_SETLEASE, unix.F_RDLCK)
	return errors.Is(err, unix.EAGAIN)
}
