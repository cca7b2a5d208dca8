package storage

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/stamp"
)

// A history has what a signed zone has published of its keys: this line, and then JSON.
// This is format 6. Every later release must open it; testdata holds a sample.
const (
	publishedHeader = "authority-published 6\n"
	publishedSuffix = ".published"
)

// KeyHistoryPath returns the place of the history that goes with a log of updates.
func KeyHistoryPath(logPath string) string { return besideLog(logPath, publishedSuffix) }

// KeyHistoriesOf returns the paths of those that the last listing had for a name, of any view and role.
func (d *Directory) KeyHistoriesOf(origin dnsname.Name) (paths []string) {
	d.turn.Take()
	defer d.turn.Release()
	if len(d.keyHistories) == 0 { // which spares the hash
		return nil
	}
	for _, name := range d.keyHistories[updatesStem(origin)] {
		paths = append(paths, filepath.Join(d.path, name+publishedSuffix))
	}
	return paths
}

// ReadKeyHistory returns nil if there is none. An error that is ErrDamaged leaves nothing to lose by writing another.
func ReadKeyHistory(path string) (*signer.History, error) {
	text, err := disk.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	body, isKnown := bytes.CutPrefix(text, []byte(publishedHeader))
	if name, _, _ := strings.Cut(publishedHeader, " "); !isKnown && bytes.HasPrefix(text, []byte(name+" ")) {
		return nil, fmt.Errorf("%s is of a later release; run that, or remove the file while no rollover is under way", path)
	}
	h := new(signer.History)
	if !isKnown || json.Unmarshal(body, h) != nil || len(h.Current.Roles) == 0 || h.Keys == nil {
		return nil, damagedKeyHistory(path)
	}
	return h, nil
}

type damagedKeyHistory string

func (path damagedKeyHistory) Error() string {
	return string(path) + " is damaged, so what caches may have is worked out from the zone's last version and its keys' times"
}

func (damagedKeyHistory) Unwrap() error { return ErrDamaged }

// EncodeKeyHistory returns what WriteKeyHistory takes.
func EncodeKeyHistory(h *signer.History) ([]byte, error) {
	body, err := json.Marshal(h)
	return append(append([]byte(publishedHeader), body...), '\n'), err
}

// WriteKeyHistory replaces the one at path.
func WriteKeyHistory(path string, encoded []byte) (stamp.Stamp, error) {
	written, err := putFile(path, 0o644, true, writing(encoded))
	if err != nil {
		return stamp.Stamp{}, explain(err)
	}
	return written, nil
}
