package test

import (
	"os"
	"path/filepath"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/authority/authority/internal/testkit"
)

func needMounts(t *testing.T) {
	dir := t.TempDir()
	testkit.Need(t, "the right to mount a small disk", unix.Mount("small", dir, "tmpfs", 0, ""))
	check(t, unix.Unmount(dir, 0))
}

// unmounter returns a function that is also called when the test ends.
func unmounter(t *testing.T, dir string) func() {
	unmount := sync.OnceFunc(func() { check(t, unix.Unmount(dir, unix.MNT_DETACH)) })
	t.Cleanup(unmount)
	return unmount
}

// mountDisk puts an empty disk over a directory.
func mountDisk(t *testing.T, dir, size string) (unmount func()) {
	check(t, os.MkdirAll(dir, 0o755))
	check(t, unix.Mount("small", dir, "tmpfs", 0, "size="+size))
	return unmounter(t, dir)
}

// mountReadOnly holds for root too, as a file's mode would not.
func mountReadOnly(t *testing.T, dir string) (unmount func()) {
	check(t, unix.Mount(dir, dir, "", unix.MS_BIND, ""))
	unmount = unmounter(t, dir)
	eventually(t, "no file is open for writing", func() bool {
		return unix.Mount("", dir, "", unix.MS_BIND|unix.MS_REMOUNT|unix.MS_RDONLY, "") == nil
	})
	return unmount
}

// fillDisk is for one of mountDisk's.
func fillDisk(t *testing.T, dir string) (empty func()) {
	filler := filepath.Join(dir, "filler")
	if os.WriteFile(filler, make([]byte, 5<<20), 0o644) == nil {
		t.Fatal("the disk did not fill")
	}
	return func() { check(t, os.Remove(filler)) }
}
