package authority

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"strings"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/source"
)

// load reads all that the stanzas name, and prepares the tasks that keep it fresh.
func (h *handler) load() error {
	updates := map[sourceID][]*entry{}
	for number, s := range h.stanzas {
		watcher, err := s.watcher()
		if err != nil {
			return fmt.Errorf("%s: %w", s.place, err)
		}
		changes := watcher.Load()
		for _, change := range changes {
			err = errors.Join(err, change.Err)
		}
		if err != nil {
			return err
		}
		maps.Copy(updates, h.entriesFor(number, changes))
		h.tasks = append(h.tasks, func(ctx context.Context) {
			watcher.Run(ctx, func(changes []source.Change) { logError(h.publish(h.entriesFor(number, changes))) })
		})
	}
	return h.publish(updates)
}

func (s *stanza) watcher() (*source.Watcher, error) {
	w := &source.Watcher{Interval: s.reload}
	options := masterfile.Options{Dialect: s.dialect}
	if s.file != "" {
		for _, origin := range s.origins {
			w.Files = append(w.Files, &source.File{Path: s.file, Origin: origin, Options: options})
		}
	}
	if s.hints != "" {
		options.Hints = true
		w.Files = append(w.Files, &source.File{Path: s.hints, Origin: dnsname.Root, Options: options})
	}
	for _, file := range w.Files {
		if _, err := os.Stat(file.Path); err != nil {
			return nil, err
		}
	}
	return w, nil
}

// entriesFor reports on the changes of one stanza's files, and indexes those that loaded.
func (h *handler) entriesFor(stanza int, changes []source.Change) map[sourceID][]*entry {
	s, updates := h.stanzas[stanza], map[sourceID][]*entry{}
	for _, change := range changes {
		file := change.File
		for _, warning := range change.Warnings {
			log.Warning(warning.String())
		}
		id := sourceID{stanza: stanza, origin: file.Origin.Key(), path: file.Path}
		switch {
		case change.Err != nil:
			failedLoads.WithLabelValues(zoneLabel(file.Origin)).Inc()
			logError(change.Err)
			log.Errorf("Zone %s did not load; its last good version stays", file.Origin)
		case file.Options.Hints:
			h.mu.Lock()
			h.hints = change.Zones
			h.mu.Unlock()
		default:
			failedLoads.WithLabelValues(zoneLabel(file.Origin))
			for _, z := range change.Zones {
				updates[id] = append(updates[id], newEntry(s, z))
				log.Infof("Loaded %s %s: serial %d, %d records", z.Origin(), record.ClassString(z.Class()), z.Serial(), z.Len())
			}
		}
	}
	return updates
}

func logError(err error) {
	if err != nil {
		for line := range strings.SplitSeq(err.Error(), "\n") {
			log.Error(line)
		}
	}
}
