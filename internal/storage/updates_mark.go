package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// Beside each log of updates, a mark of one line says when the log began, and at which serial. It shows that a missing
// log has been lost, and tells an older state of the log from another log.
// This is format 5. Every later release must open it; testdata holds a sample.
const (
	markSuffix  = ".began"
	markPrefix  = "authority-began 5 "
	beganFormat = "%s serial %d"
)

func markPath(logPath string) string { return strings.TrimSuffix(logPath, updatesSuffix) + markSuffix }

// readMark returns "" if there is none.
func readMark(logPath string) string {
	text, _ := disk.ReadFile(markPath(logPath)) // one that cannot be read is written again
	if began, ok := strings.CutPrefix(string(text), markPrefix); ok {
		return strings.TrimSpace(began)
	}
	return ""
}

func (l *UpdateLog) writeMark(serial uint32) error {
	if l.began == "" {
		l.began = fmt.Sprintf(beganFormat, time.Now().UTC().Format(time.RFC3339Nano), serial)
	}
	err := replaceFile(markPath(l.path), writing([]byte(markPrefix+l.began+"\n")))
	l.marked = err == nil
	return err
}

// beganAfter reports whether a file with that serial is from before the log began, and so cannot be an older state of it.
func (l *UpdateLog) beganAfter(serial uint32) bool {
	var at string
	var first uint32
	_, err := fmt.Sscanf(l.began, beganFormat, &at, &first)
	return err == nil && record.SerialAfter(first, serial)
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
	l.began, l.marked = "", false
	return nil
}
