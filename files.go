package authority

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/zone"
)

// loadFiles reads a stanza's files, and prepares the task that keeps them fresh.
func (h *handler) loadFiles(number int, past *inherited) (map[sourceID][]*entry, error) {
	s := h.stanzas[number]
	if s.hints != "" && h.hints == nil {
		h.hints = past.hints[s.hints] // in case the file is missing now
	}
	watcher, err := s.watcher(h.reloaded)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.place, err)
	}
	changes := watcher.Load()
	for _, change := range changes {
		if !change.File.Listed && change.Awaited == "" { // one bad file in a directory must not stop the others
			err = errors.Join(err, s.failureOf(change))
		}
	}
	if err != nil {
		return nil, err
	}
	h.tasks = append(h.tasks, func(ctx context.Context) {
		watcher.Run(ctx, func(changes []source.Change) { logError(h.publish(h.entriesFor(number, changes, h.heldBy))) })
	})
	return h.entriesFor(number, changes, past.ofFile), nil
}

// watcher waits for a missing file after a reload, as CoreDNS does not try a failed reload again.
func (s *stanza) watcher(reloaded bool) (*source.Watcher, error) {
	w := &source.Watcher{Interval: s.reload}
	options := masterfile.Options{Dialect: s.dialect, Root: s.root}
	if s.directory != nil {
		s.directory.Within, s.directory.Options, w.Directory = s.origins, options, s.directory
		if _, err := os.ReadDir(s.directory.Path); errors.Is(err, os.ErrNotExist) && s.reload > 0 {
			log.Warningf("%s: the directory %s does not exist yet", s.place, s.directory.Path)
		} else if err != nil {
			return nil, err
		}
	}
	if s.file != "" && s.primaries == nil {
		// The sign plugin writes files of this name once the server runs.
		mayComeLater := reloaded || strings.HasSuffix(s.file, ".signed") && s.reload > 0
		for _, origin := range s.origins {
			w.Files = append(w.Files, &source.File{Path: s.file, Origin: origin, Options: options, MayComeLater: mayComeLater})
		}
	}
	if s.hints != "" {
		options.Hints = true
		w.Files = append(w.Files, &source.File{Path: s.hints, Origin: dnsname.Root, Options: options, MayComeLater: reloaded})
	}
	for _, file := range w.Files {
		if _, err := os.Stat(file.Path); err != nil && !file.MayComeLater {
			return nil, err
		}
	}
	return w, nil
}

func (s *stanza) failureOf(change source.Change) error {
	signed := func(z *zone.Zone) bool { return !z.Apex().Set(dns.TypeRRSIG).Empty() }
	if s.serialFromMtime && slices.ContainsFunc(change.Zones, signed) {
		return fmt.Errorf("%s: serial mtime would break the signature of the SOA of %s", s.place, change.File.Origin)
	}
	return change.Err
}

// entriesFor reports on the changes of one stanza's files, and returns what is to be served of them.
func (h *handler) entriesFor(stanza int, changes []source.Change, before func(sourceID) []*entry) map[sourceID][]*entry {
	s, updates := h.stanzas[stanza], map[sourceID][]*entry{}
	for _, change := range changes {
		file := change.File
		for _, remark := range change.Remarks {
			if remark.LeftOut {
				log.Error(remark.String())
			} else {
				log.Warning(remark.String())
			}
		}
		id := sourceID{listed: file.Listed, stanza: stanza, lineage: lineage{origin: file.Origin.Key(), view: h.registered.View, path: file.Path}}
		failures := failedLoads.WithLabelValues(zoneLabel(file.Origin))
		switch err := s.failureOf(change); {
		case change.Gone:
			updates[id] = nil
			failedLoads.DeleteLabelValues(zoneLabel(file.Origin))
			log.Infof("Zone %s is gone with its file", file.Origin)
		case change.Awaited != "":
			log.Warningf("Waiting for %s to be written", printable.String(change.Awaited))
			if !file.Options.Hints {
				updates[id] = s.lastGood(file.Origin, before(id))
			}
		case err != nil:
			failures.Inc()
			logError(err)
			if !file.Options.Hints {
				updates[id] = s.lastGood(file.Origin, before(id))
				logFailure(updates[id][0])
			}
		case file.Options.Hints:
			h.mu.Lock()
			h.hints = change.Zones
			h.mu.Unlock()
		default:
			for _, z := range change.Zones {
				e := s.succeed(ofClass(before(id), z.Class()), z, change.Modified)
				updates[id] = append(updates[id], e)
				log.Infof("Loaded %s %s: serial %d, %d records", z.Origin(), record.ClassString(z.Class()), z.Serial(), z.Len())
			}
		}
	}
	return updates
}

// lastGood returns what to serve when a file does not load.
func (s *stanza) lastGood(origin dnsname.Name, before []*entry) (kept []*entry) {
	if before == nil || before[0].zone == nil {
		return s.withoutData(origin)
	}
	for _, e := range before {
		kept = append(kept, s.follow(e, e.zone, false))
	}
	return kept
}

func (s *stanza) withoutData(origin dnsname.Name) []*entry {
	return []*entry{s.emptyEntry(origin)}
}

func logFailure(served *entry) {
	if served.zone == nil {
		log.Errorf("Zone %s has never loaded, and answers SERVFAIL", served.origin)
	} else {
		log.Errorf("Zone %s did not load; its last good version stays", served.origin)
	}
}

func logError(err error) {
	if err != nil {
		for line := range strings.SplitSeq(err.Error(), "\n") {
			log.Error(line)
		}
	}
}
