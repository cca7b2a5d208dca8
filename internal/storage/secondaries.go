package storage

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/downstream"
)

// While some of a zone's secondaries may have another history's records, a file says which: this line, and then JSON.
// This is format 7. Every later release must open it; testdata holds a sample.
const (
	secondariesHeader = "authority-secondaries 7\n"
	secondariesSuffix = ".secondaries"
)

// SecondariesPath returns the place of the file that goes with a log of updates.
func SecondariesPath(logPath string) string { return besideLog(logPath, secondariesSuffix) }

// ReadSecondaries takes a missing file for an empty one.
func ReadSecondaries(path string) (stored downstream.Stored, err error) {
	text, err := disk.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return stored, nil
	}
	if err != nil {
		return stored, err
	}
	if body, isKnown := bytes.CutPrefix(text, []byte(secondariesHeader)); !isKnown || json.Unmarshal(body, &stored) != nil {
		return downstream.Stored{}, fmt.Errorf("%s is damaged, or of a later release, so it is not used; remove it, "+
			"and have the zone's secondaries transfer it again", path)
	}
	return stored, nil
}

// WriteSecondaries replaces the file, or removes it if there is nothing to store.
func WriteSecondaries(path string, stored downstream.Stored) error {
	if stored.IsEmpty() {
		return removeDurably(path)
	}
	body, err := json.Marshal(stored)
	if err != nil {
		return err
	}
	return explain(replaceFile(path, writing(fmt.Appendf(nil, "%s%s\n", secondariesHeader, body))))
}
