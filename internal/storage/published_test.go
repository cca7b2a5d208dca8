package storage

import (
	"errors"
	"strings"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

func TestFormat6OpensWhole(t *testing.T) {
	sample := testkit.ReadFile(t, "testdata/format6.published")
	h, err := ReadKeyHistory("testdata/format6.published")
	testkit.Check(t, err)
	encoded, err := EncodeKeyHistory(h)
	if err != nil || string(encoded) != sample || h.Past[0].DataWait != 176401 {
		t.Errorf("it is written as\n%s", encoded)
	}
	dir := testkit.Files{"cut": sample[:len(sample)/2], "empty": "", "later": strings.Replace(sample, " 6\n", " 9\n", 1)}.Write(t, t.TempDir())
	for name, isDamaged := range map[string]bool{"cut": true, "empty": true, "later": false} {
		if h, err := ReadKeyHistory(dir + "/" + name); h != nil || err == nil || errors.Is(err, ErrDamaged) != isDamaged {
			t.Errorf("%s gives %v", name, err)
		}
	}
}
