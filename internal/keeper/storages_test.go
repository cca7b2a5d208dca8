package keeper

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/keys"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/testkit"
)

func signedAndUpdated(t *testing.T) (*testKeeper, life.Source) {
	s := updatedSource(t, testkit.Files{"db": fileHead}.Write(t, t.TempDir()))
	s.Signing, s.Reverse = keys.Signing{On: true}, nil
	k := open(t, nil, s)
	k.update(t, "add new 5 A 10.0.0.1")
	return k, s
}

func TestABackupHasWhatOnlyMemoryHadOrFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		k, s := signedAndUpdated(t)
		for _, pattern := range []string{"", "keys", "*.updates", "*.published", "*.zone"} {
			paths, err := filepath.Glob(filepath.Join(s.Storage, pattern))
			testkit.Check(t, errors.Join(err, os.RemoveAll(paths[0])))
			var archive bytes.Buffer
			_, err = k.Backup(t.Context(), "", "", &archive)
			testkit.Check(t, err)
			names, in := "", tar.NewReader(&archive)
			for header, err := in.Next(); err == nil; header, err = in.Next() {
				names += header.Name + " "
			}
			testkit.Contains(t, names, ".private ", ".key ", ".updates ", ".began ", ".published ", ".zone ")
		}
		synctest.Wait()
		testkit.Check(t, os.RemoveAll(s.Storage+"/keys"))
		testkit.Check(t, os.Symlink("nowhere", s.Storage+"/keys"))
		_, err := k.Backup(t.Context(), "", "", io.Discard)
		testkit.Contains(t, fmt.Sprint(err), "its keys are gone")
	})
}

func TestASlowClientHoldsUpNoUpdateButKeepsAPurgeOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		k, _ := signedAndUpdated(t)
		in, out := io.Pipe()
		go func() {
			_, err := k.Backup(t.Context(), "", "", out)
			out.CloseWithError(err)
		}()
		archive := tar.NewReader(in)
		for number := range 4 { // it stalls within each of the zone's files
			_, err := archive.Next()
			testkit.Check(t, err)
			synctest.Wait()
			k.update(t, fmt.Sprintf("add h%d 5 A 10.0.0.1", number))
		}
		_, err := k.Purge(dnsname.MustParse("other"))
		testkit.Contains(t, fmt.Sprint(err), "another backup or purge")

		open(t, k, *k.Sources[0])
		_, err = io.ReadAll(in)
		if !errors.Is(err, errReplaced) {
			t.Errorf("a backup that has met a reload gives %v", err)
		}
	})
}

func TestABackupAndAPurgeTellOfADiskThatHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := updatedSource(t, testkit.Files{"db": fileHead}.Write(t, t.TempDir()))
		storage := mountFaultyDisk(t, s.Storage, "")
		k := open(t, nil, s)
		storage.hangFor(time.Hour)
		defer pass(time.Hour)
		_, err := k.Backup(t.Context(), "", "", io.Discard)
		testkit.Contains(t, fmt.Sprint(err), "does not answer")
		_, err = k.Purge(dnsname.MustParse("other"))
		testkit.Contains(t, fmt.Sprint(err), "check", "disk")
	})
}

func TestABackupAndAPurgeWaitForTheEndOfAnUpgrade(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, s := signedAndUpdated(t)
		next := openWith(t, Config{OldProcessRuns: func() bool { return true }}, nil, s)
		_, backupErr := next.Backup(t.Context(), "", "", io.Discard)
		_, purgeErr := next.Purge(dnsname.MustParse("other"))
		testkit.Contains(t, fmt.Sprint(backupErr), "an upgrade is under way")
		testkit.Contains(t, fmt.Sprint(purgeErr), "an upgrade is under way")
	})
}

// stoppingDisk is the machine's, but removes and renames only so many files.
type stoppingDisk struct {
	disk.System
	left int
}

func (d *stoppingDisk) spend(work func() error) error {
	if d.left--; d.left < 0 {
		return io.ErrUnexpectedEOF
	}
	return work()
}

func (d *stoppingDisk) Remove(path string) error {
	return d.spend(func() error { return os.Remove(path) })
}

func (d *stoppingDisk) Rename(from, to string) error {
	return d.spend(func() error { return os.Rename(from, to) })
}

func TestAZoneStartsWellAfterAPurgeThatHasStoppedAtAnyStep(t *testing.T) {
	const steps = 9 // seven files, and the halves of a key
	for stop := range steps + 1 {
		old, s := signedAndUpdated(t)
		other := directorySource(t, t.TempDir())
		other.Storage = s.Storage
		k := open(t, old, other)
		old.Close()
		unmount := disk.Mount(s.Storage, &stoppingDisk{left: stop})
		_, err := k.Purge(s.Origins[0])
		unmount()
		if (err == nil) != (stop == steps) {
			t.Fatalf("a purge that may take %d steps gives %v", stop, err)
		}
		k.Close()
		next := open(t, nil, s)
		// Updates that are left with their mark, and without the copy, are served again with a warning.
		status, wantsWarning := next.Status(next.at("example")), stop >= 3 && stop <= 5
		if status.IsWell() == wantsWarning || strings.HasPrefix(status.Cause, "it was removed and has come back") != wantsWarning {
			t.Errorf("after %d steps the zone is %s: %s", stop, status.State, status.Cause)
		}
	}
}

func TestAPurgeLeavesAKeyDirThatIsTheStoragesOwnFolder(t *testing.T) {
	old, s := signedAndUpdated(t)
	other := directorySource(t, t.TempDir())
	other.Storage, other.Signing = s.Storage, keys.Signing{On: true, KeyDir: s.Storage + "/keys/"}
	done, err := open(t, old, other).Purge(s.Origins[0])
	testkit.Check(t, err)
	left, _ := filepath.Glob(s.Storage + "/keys/K*")
	if len(left) != 2 || done[0].Keys != nil || !done[0].WasSigned || done[0].UpdatedNames != 1 {
		t.Errorf("got %+v, and the keys %q", done[0], left)
	}
}

func TestAPurgeKnowsTheCopyOfAZoneWithAnOddName(t *testing.T) {
	dir := testkit.Files{"db": fileHead}.Write(t, t.TempDir())
	sourceOf := func(origin string) life.Source {
		s := fileSource(dir, origin)
		s.File, s.Storage = dir+"/db", dir+"/data"
		return s
	}
	gone, stays := sourceOf(`a\;b`), sourceOf("a__b")
	k := open(t, open(t, nil, gone, stays), stays)
	if _, err := k.Purge(stays.Origins[0]); !errors.As(err, new(control.Misfit)) {
		t.Errorf("the purge of a zone that is served gives %v", err)
	}
	_, err := k.Purge(gone.Origins[0])
	testkit.Check(t, err)
	left, _ := filepath.Glob(dir + "/data/*.zone")
	if len(left) != 1 || !strings.Contains(testkit.ReadFile(t, left[0]), "a__b.\t") {
		t.Errorf("the storage has %q", left)
	}
}
