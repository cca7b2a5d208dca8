package disk

import (
	"os"
	"syscall"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

func TestAskingForWritersKeepsNoneOutWhileTheFileIsRead(t *testing.T) {
	path := testkit.Files{"db": "text"}.Write(t, t.TempDir()) + "/db"
	reader, err := Open(path)
	testkit.Check(t, err)
	defer reader.Close()
	before := WritersOf(reader)

	writer, err := os.OpenFile(path, os.O_WRONLY|syscall.O_NONBLOCK, 0) // which fails while there is a lease
	testkit.Check(t, err)
	defer writer.Close()
	if after := WritersOf(reader); before == SomeWriter || before == NoWriter && after != SomeWriter {
		t.Errorf("the writers are %v before the file is opened for writing, and %v after", before, after)
	}
}
