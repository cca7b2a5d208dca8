package storage

import (
	"archive/tar"
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
)

func directoryWith(t *testing.T, files testkit.Files) *Directory {
	d, err := OpenDirectory(files.Write(t, t.TempDir()), new(Locks))
	testkit.Check(t, err)
	t.Cleanup(d.Close)
	return d
}

// finishAndList returns the tar's entries in their order, each as its name and its content.
func finishAndList(t *testing.T, b *Backup, archive io.Reader) (entries []string) {
	testkit.Check(t, b.Finish(func() ([]string, error) { return ListNames(b.pathOf(keysName)) }))
	for in := tar.NewReader(archive); ; {
		header, err := in.Next()
		if errors.Is(err, io.EOF) {
			return entries
		}
		testkit.Check(t, err)
		content, err := io.ReadAll(in)
		testkit.Check(t, err)
		entries = append(entries, header.Name+" "+string(content))
	}
}

func TestABackupHasAZonesFilesAsTheyWereWhenTheyWereOpened(t *testing.T) {
	origin := dnsname.MustParse("example")
	name := updatesName(origin, "")
	d := directoryWith(t, testkit.Files{name + ".updates": "old", name + ".novel": "old", "copy": "old"})
	var archive bytes.Buffer
	b, err := d.BeginBackup(&archive, "")
	testkit.Check(t, err)
	config := &Config{Origin: origin, CopyPath: b.pathOf("copy"), JournalPath: b.pathOf("journal")}
	snapshot, err := b.OpenZone(config, d.UpdatesPath(origin, ""), "")
	testkit.Check(t, err)
	defer snapshot.Close()

	testkit.Check(t, os.WriteFile(d.UpdatesPath(origin, ""), []byte("old and new"), 0o644))
	for _, replaced := range []string{name + ".novel", "copy", "journal"} {
		testkit.Check(t, replaceFile(b.pathOf(replaced), writing([]byte("new"))))
	}
	testkit.Check(t, b.Add(snapshot))
	want := []string{"./ ", name + ".novel old", name + ".updates old", "copy old"}
	if got := finishAndList(t, b, &archive); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestABackupEndsWithTheKeysAndHasOnlyWhatIsWorthKeeping(t *testing.T) {
	d := directoryWith(t, testkit.Files{
		"lock": "", "lost+found/1": "", ".a.writing-0": "", "earlier.tar": "", "notes/lock": "1", "z": "2",
	})
	keys := testkit.Files{"K.private": "3", ".K.writing-0": "", "purged-1/K.private": "4"}.Write(t, t.TempDir())
	for link, target := range map[string]string{keysName: keys, "circle": ".", "dangling": "nowhere", "y": "z"} {
		testkit.Check(t, os.Symlink(target, filepath.Join(d.path, link)))
	}
	var archive bytes.Buffer
	b, err := d.BeginBackup(&archive, filepath.Join(d.path, "earlier.tar"))
	testkit.Check(t, err)
	want := []string{
		"./ ", "notes/ ", "notes/lock 1", "y 2", "z 2",
		"keys/ ", "keys/K.private 3", "keys/purged-1/ ", "keys/purged-1/K.private 4",
	}
	if got := finishAndList(t, b, &archive); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
