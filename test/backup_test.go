package test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/testkit"
)

func expectMode(t *testing.T, path string, want os.FileMode) {
	t.Helper()
	info, err := os.Stat(path)
	check(t, err)
	if info.Mode().Perm() != want {
		t.Errorf("%s has the mode %v", path, info.Mode())
	}
}

// streamUpdates adds the names h0, h1 and so on until stop is called, and counts those that are acknowledged.
func (s *server) streamUpdates(acknowledged *atomic.Int32) (stop func()) {
	const most = 20_000
	var isStopped atomic.Bool
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		for number := 0; number < most && !isStopped.Load(); number++ {
			update := testkit.Update("example", fmt.Sprintf("add h%d 60 A 192.0.2.1", number))
			if got := s.tcp().tryUpdate("key.", update); got != "NOERROR" {
				s.t.Errorf("update %d gives %s", number, got)
				return
			}
			acknowledged.Add(1)
		}
	}()
	return func() {
		isStopped.Store(true)
		<-ended
	}
}

func TestABackupBringsANewMachineUpWithTheSameKeysAndUpdates(t *testing.T) {
	t.Parallel()
	corefile := updatedCorefile("", controlOption+"sign")
	s := start(t, corefile, files{"db": head})
	s.steer("roll", "example").expectLines(t, 0, "it awaits")
	eventually(t, "both keys are published", func() bool { return len(s.keyTags("example DNSKEY")) == 2 })
	var acknowledged atomic.Int32
	stop := s.streamUpdates(&acknowledged)
	eventually(t, "updates flow", func() bool { return acknowledged.Load() >= 50 })
	before := acknowledged.Load()
	r := s.steer("backup", "b.tar")
	stop()
	r.expectLines(t, 0, "b.tar: ", " files of ", "not in it: the Corefile, zone files")
	expectMode(t, s.path("b.tar"), 0o600)

	moved := strings.NewReplacer("authority db", "authority zones/example.zone", "storage data", "storage state")
	next := prepare(t, moved.Replace(corefile), files{"zones/example.zone": head})
	check(t, os.Mkdir(next.path("state"), 0o755))
	mustRun(t, next.dir, tool(t, "tar"), "-xf", s.path("b.tar"), "-C", "state")
	expectMode(t, next.path("state/keys"), 0o700)
	next.run()
	for number := range before {
		contains(t, next.says(fmt.Sprintf("h%d.example A +do", number)), "192.0.2.1", "RRSIG")
	}
	for _, question := range []string{"example DNSKEY", "example CDS"} {
		if got, want := next.keyTags(question), s.keyTags(question); !slices.Equal(got, want) {
			t.Errorf("%s has the tags %v, and had %v", question, got, want)
		}
	}
	next.steer("roll", "example").expectLines(t, 1, "under way already")
	next.update("add later 60 A 192.0.2.2")
	if strings.Contains(next.log(), "[ERROR]") {
		t.Error("the new machine logs an error")
	}
}

func TestABackupThatFailsLeavesTheEarlierOne(t *testing.T) {
	t.Parallel()
	s := start(t, ".:{PORT} {\nauthority db a {\n"+controlOption+"storage data\n}\nauthority db b {\nstorage more\n}\n}",
		files{"db": head, "out/b.tar": ""})
	s.steer("backup", "out/b.tar", "--storage", "data").expectLines(t, 0)
	earlier := testkit.ReadFile(t, s.path("out/b.tar"))
	s.steer("backup", "out/b.tar").expect(t, 1, "", "choose one with --storage", "/data, ", "/more")
	s.steer("backup", "out/b.tar", "--storage", "x", "--json").expectLines(t, 1, `"ok": false`, "has no storage x")
	s.steer("backup", "out/b.tar", "--control", "gone.sock").expect(t, 3, "", "no backup has been written")
	s.steer("backup", "missing/b.tar", "--storage", "data").expect(t, 3, "", "no backup has been written")
	s.steer("backup", "out").expect(t, 2, "", "no regular file")
	s.steer("backup", "Corefile").expect(t, 2, "", "no earlier backup")
	s.steer("backup", "-", "--json").expectLines(t, 2, "cannot share standard output")

	check(t, s.cmd.Process.Signal(syscall.SIGSTOP))
	waiting := launch(t, s.dir, authqPath, "backup", "out/b.tar", "--storage", "data")
	written := func() []string {
		found, err := filepath.Glob(s.path("out/*"))
		check(t, err)
		return found
	}
	eventually(t, "authq has begun its file", func() bool { return len(written()) == 2 })
	waiting.stop(syscall.SIGINT)
	check(t, s.cmd.Process.Signal(syscall.SIGCONT))
	waiting.expectLog("interrupted")
	if len(written()) != 1 || testkit.ReadFile(t, s.path("out/b.tar")) != earlier {
		t.Errorf("the failures have left %q", written())
	}

	s.steer("backup", "out/b.tar", "--storage", s.path("more"), "--json").expectLines(t, 0, `"files": 1`, "other_storages")
	mustRun(t, s.dir, "sh", "-c", `"$0" backup - --storage more > piped.tar && cmp piped.tar out/b.tar`, authqPath)
	expectMode(t, s.path("piped.tar"), 0o600)
}

func TestAServerWithoutAStorageHasNothingToBackUpOrPurge(t *testing.T) {
	t.Parallel()
	s := serve(t, controlOption, head)
	s.steer("backup", "b.tar").expect(t, 1, "", "no option storage")
	s.steer("purge", "other").expect(t, 1, "", "no option storage")
}

func TestTheSocketsGroupGetsNoBackup(t *testing.T) {
	t.Parallel()
	needLinux(t)
	if os.Geteuid() != 0 {
		t.Skip("only root can be another user")
	}
	s := serve(t, controlOption+"storage data\nsign", head)
	check(t, os.Chmod(s.dir, 0o755))
	mustRun(t, s.dir, "cp", authqPath, "authq") // where that user can reach it
	group := fmt.Sprint("--regid=", os.Getegid())
	member := []string{tool(t, "setpriv"), "--reuid=65534", group, "--clear-groups", "./authq"}
	runIn(t, s.dir, append(member, "status")...).expectLines(t, 0, "serving")
	runIn(t, s.dir, append(member, "backup", "-")...).expect(t, 3, "", "only root and the server's own user")
}

func TestAPurgedZoneComesBackWithoutItsUpdatesAndWithANewKey(t *testing.T) {
	t.Parallel()
	s := start(t, ".:{PORT} {\ntsig {\nsecret key. "+secret+"\n}\nauthority {\n"+controlOption+
		"directory zones\nreload 0\nstorage data\nsign\nupdate key * *\n}\n}",
		files{"zones/db.example": head, "zones/db.example.org": head})
	s.update("add old 60 A 192.0.2.1")
	oldKey, others := s.keyTags("example DNSKEY"), s.storedFiles("example.org.*")
	s.steer("purge", "example").expect(t, 1, "", "still has the zone example.", "zones/db.example, and run authq reload")
	check(t, os.Remove(s.path("zones/db.example")))
	s.steer("reload", "example").expectLines(t, 0, "removed")
	s.steer("purge", "example", "--view", "").expect(t, 2, "", "leave out --view")

	s.steer("purge", "Example").expectLines(t, 0, "removed example.file-in.", ".updates ", "the updates at 1 name(s)",
		".private to data/keys/purged-", "has a DS")
	left, aside := s.storedFiles("example.*"), s.storedFiles("keys/purged-*/Kexample.+*")
	if !slices.Equal(left, others) || len(aside) != 2 {
		t.Errorf("the storage has %q and %q", left, s.storedFiles("keys/*"))
	}
	expectMode(t, s.storedFiles("keys/purged-*")[0], 0o700)
	s.steer("purge", "example").expect(t, 1, "", "nothing of example. is stored in ", "/data")

	s.write("zones/db.example", head)
	s.steer("reload", "example").expectLines(t, 0, "added")
	contains(t, s.says("old.example A"), "NXDOMAIN")
	key := s.keyTags("example DNSKEY")
	if slices.Equal(key, oldKey) || len(key) != 1 || strings.Contains(s.log(), "[ERROR]") {
		t.Errorf("the zone has come back with the keys %v", key)
	}

	check(t, os.Remove(s.path("zones/db.example.org")))
	s.steer("reload").expectLines(t, 0, "removed")
	var report struct{ Storages []control.Purged }
	check(t, json.Unmarshal([]byte(s.steer("purge", "example.org", "--json").stdout), &report))
	if purged := report.Storages[0]; len(purged.Removed) != len(others) || len(purged.Keys) != 2 {
		t.Errorf("got %+v", purged)
	}
}
