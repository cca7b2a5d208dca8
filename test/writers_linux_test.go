package test

import (
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/authority/authority/internal/testkit"
)

// beginEdit writes the first half of a zone's second version, and leaves the file open.
func beginEdit(t *testing.T, path string) *os.File {
	t.Helper()
	file, err := os.Create(path)
	check(t, err)
	t.Cleanup(func() { file.Close() })
	_, err = file.WriteString(withSerial(2))
	check(t, err)
	return file
}

func TestReloadWaitsForTheWriterOfAnotherUsersFile(t *testing.T) {
	t.Parallel()
	testkit.Need(t, "root, to give a file away", needRoot())
	// begin returns a server with some capabilities, and its file after the first half of an edit.
	begin := func(capabilities string) (*server, *os.File) {
		s := prepare(t, directoryCorefile, files{"zones/db.example": head + "www A 192.0.2.1\n"})
		path := s.path("zones/db.example")
		check(t, os.Chmod(path, 0o644))
		check(t, os.Chown(path, 1, 1))
		s.argv = append([]string{tool(t, "setpriv"), "--bounding-set=" + capabilities}, s.argv...)
		s.run()
		return s, beginEdit(t, path)
	}

	s, _ := begin("-all,+lease") // as the package's service has it
	s.steer("reload").expectLines(t, 1, "has it open for writing")
	contains(t, s.says("www.example A"), "192.0.2.1")

	s, file := begin("-all")
	before := time.Now()
	s.steer("reload").expectLines(t, 0, "changed, serial 2")
	if waited := time.Since(before); waited < time.Second {
		t.Errorf("%s was read after %v, though the server cannot see its writer", file.Name(), waited)
	}
}

func TestACorefileReloadKeepsAStaleZoneWhileItsFileIsBeingMended(t *testing.T) {
	t.Parallel()
	s := serve(t, controlOption, head+"www A 192.0.2.1\n")
	s.write("db", head+"www A nothing\n")
	s.steer("reload").expectLines(t, 1, "failed")
	beginEdit(t, s.path("db"))
	s.reloadCorefile()
	contains(t, s.says("www.example A"), "192.0.2.1")
}

func TestAStartServesTheStoredVersionWhileTheFileIsBeingWritten(t *testing.T) {
	t.Parallel()
	s := serve(t, "storage data\n"+controlOption, head+"www A 192.0.2.1\n")
	s.stop(syscall.SIGTERM)
	file := beginEdit(t, s.path("db"))

	s.run()
	contains(t, s.says("www.example A"), "192.0.2.1")
	s.steer("status").expectLines(t, 1, "stale")

	_, err := file.WriteString("www A 192.0.2.2\n")
	check(t, err)
	check(t, file.Close())
	s.steer("reload").expectLines(t, 0)
	contains(t, s.says("www.example A"), "192.0.2.2")
}
