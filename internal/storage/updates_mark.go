package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/zone"
)

// Beside each log of updates, a mark of one line says when the log began, and at which serial. It shows that a missing
// log has been lost.
// This is format 5. Every later release must open it; testdata holds a sample.
const (
	markSuffix = ".began"
	markPrefix = "authority-began 5 "
)

func markPath(logPath string) string { return besideLog(logPath, markSuffix) }

// hasMark is false for one that cannot be read, which is then written again.
func hasMark(logPath string) bool {
	text, _ := disk.ReadFile(markPath(logPath))
	return strings.HasPrefix(string(text), markPrefix)
}

func (l *UpdateLog) writeMark(serial uint32) error {
	text := fmt.Appendf(nil, "%s%s serial %d\n", markPrefix, time.Now().UTC().Format(time.RFC3339Nano), serial)
	err := replaceFile(markPath(l.path), writing(text))
	l.marked = err == nil
	return err
}

// IsLost reports whether the file is missing or empty, where its mark shows that there was one.
func (l *UpdateLog) IsLost() bool { return l.marked && !l.begun }

// RescuePath is where GiveUp leaves the zone.
func (l *UpdateLog) RescuePath() string { return l.path + ".lost" }

// GiveUp removes the mark of a lost log. It first keeps the last version that had the updates, which may be nil, as a master file.
func (l *UpdateLog) GiveUp(last *zone.Zone) error {
	if last != nil {
		if err := setAside(l.RescuePath()); err != nil {
			return err
		}
		if err := replaceFile(l.RescuePath(), func(file disk.File) error { return masterfile.Print(file, last) }); err != nil {
			return explain(err)
		}
	}
	if err := disk.Remove(markPath(l.path)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	l.marked = false
	return nil
}
