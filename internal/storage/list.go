package storage

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/authority/authority/internal/disk"
)

// A list has the paths of the zone files that a directory of zones was last known to hold, each quoted on a line.
// This is format 4. Every later release must open it; testdata holds a sample.
const listHeader = "authority-list 4\n"

// ListPath returns the place of the list for a directory of zones.
func (d *Directory) ListPath(identity ...string) string {
	return filepath.Join(d.path, fmt.Sprintf("directory.%.8x.list", sha256.Sum256(fmt.Appendf(nil, "%q", identity))))
}

// ReadList reports false if there is none.
func ReadList(path string) (paths []string, found bool, err error) {
	text, err := disk.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, false, nil
	}
	if err != nil {
		return nil, false, err
	}
	errUnknown := fmt.Errorf("%s is damaged, or of a later release, so it is not used", path)
	lines, hasHeader := strings.CutPrefix(string(text), listHeader)
	if !hasHeader {
		return nil, false, errUnknown
	}
	for line := range strings.Lines(lines) {
		listed, err := strconv.Unquote(strings.TrimSuffix(line, "\n"))
		if err != nil {
			return nil, false, errUnknown
		}
		paths = append(paths, listed)
	}
	return paths, true, nil
}

// WriteList replaces the list at path.
func WriteList(path string, paths []string) error {
	content := []byte(listHeader)
	for _, listed := range paths {
		content = append(strconv.AppendQuote(content, listed), '\n')
	}
	return explain(replaceFile(path, writing(content)))
}
