package keeper

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/catalog"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/metric"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/zone"
)

// loadFiles reads a stanza's files, and prepares the task that keeps them fresh.
func (k *Keeper) loadFiles(number int, past *Inherited) (map[sourceID][]*catalog.Entry, error) {
	s := k.config.Sources[number]
	if s.Hints != "" && k.hints == nil {
		k.hints = past.hints[s.Hints] // in case the file is missing now
	}
	watcher, err := k.watcher(s)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.Place, err)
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
	k.tasks = append(k.tasks, func(ctx context.Context) {
		watcher.Run(ctx, func(changes []source.Change) { k.logError(k.publish(k.entriesFor(number, changes, k.heldBy))) })
	})
	return k.entriesFor(number, changes, past.ofFile), nil
}

// watcher waits for a missing file after a reload, as CoreDNS does not try a failed reload again.
func (k *Keeper) watcher(s *Source) (*source.Watcher, error) {
	reloaded := k.config.Reloaded
	w := &source.Watcher{Interval: s.Reload}
	options := masterfile.Options{Dialect: s.Dialect, Root: s.Root}
	if s.Directory != nil {
		s.Directory.Within, s.Directory.Options, w.Directory = s.Origins, options, s.Directory
		if _, err := os.ReadDir(s.Directory.Path); errors.Is(err, os.ErrNotExist) && s.Reload > 0 {
			k.log.Warning(fmt.Sprintf("%s: the directory %s does not exist yet", s.Place, s.Directory.Path))
		} else if err != nil {
			return nil, err
		}
	}
	if s.File != "" && s.Primaries == nil {
		// The sign plugin writes files of this name once the server runs.
		mayComeLater := reloaded || strings.HasSuffix(s.File, ".signed") && s.Reload > 0
		for _, origin := range s.Origins {
			w.Files = append(w.Files, &source.File{Path: s.File, Origin: origin, Options: options, MayComeLater: mayComeLater})
		}
	}
	if s.Hints != "" {
		options.Hints = true
		w.Files = append(w.Files, &source.File{Path: s.Hints, Origin: dnsname.Root, Options: options, MayComeLater: reloaded})
	}
	for _, file := range w.Files {
		if _, err := os.Stat(file.Path); err != nil && !file.MayComeLater {
			return nil, err
		}
	}
	return w, nil
}

func (s *Source) failureOf(change source.Change) error {
	signed := func(z *zone.Zone) bool { return !z.Apex().Set(dns.TypeRRSIG).Empty() }
	if s.SerialFromMtime && slices.ContainsFunc(change.Zones, signed) {
		return fmt.Errorf("%s: serial mtime would break the signature of the SOA of %s", s.Place, change.File.Origin)
	}
	return change.Err
}

// entriesFor reports on the changes of one stanza's files, and returns what is to be served of them.
func (k *Keeper) entriesFor(stanza int, changes []source.Change, before func(sourceID) []*catalog.Entry) map[sourceID][]*catalog.Entry {
	s, updates := k.config.Sources[stanza], map[sourceID][]*catalog.Entry{}
	for _, change := range changes {
		file := change.File
		for _, remark := range change.Remarks {
			if remark.LeftOut {
				k.log.Error(remark.String())
			} else {
				k.log.Warning(remark.String())
			}
		}
		id := sourceID{listed: file.Listed, stanza: stanza, identity: identity{origin: file.Origin.Key(), view: k.config.View, path: file.Path}}
		failures := failedLoads.WithLabelValues(metric.ZoneLabel(file.Origin))
		switch err := s.failureOf(change); {
		case change.Gone:
			updates[id] = nil
			failedLoads.DeleteLabelValues(metric.ZoneLabel(file.Origin))
			k.log.Info(fmt.Sprintf("Zone %s is gone with its file", file.Origin))
		case change.Awaited != "":
			k.log.Warning(fmt.Sprintf("Waiting for %s to be written", printable.String(change.Awaited)))
			if !file.Options.Hints {
				updates[id] = s.lastGood(file.Origin, before(id))
			}
		case err != nil:
			failures.Inc()
			k.logError(err)
			if !file.Options.Hints {
				updates[id] = s.lastGood(file.Origin, before(id))
				k.logFailure(updates[id][0])
			}
		case file.Options.Hints:
			k.mu.Lock()
			k.hints = change.Zones
			k.mu.Unlock()
		default:
			for _, z := range change.Zones {
				e := k.succeed(s, ofClass(before(id), z.Class()), z, change.Modified)
				updates[id] = append(updates[id], e)
				k.log.Info(fmt.Sprintf("Loaded %s %s: serial %d, %d records", z.Origin(), record.ClassString(z.Class()), z.Serial(), z.Len()))
			}
		}
	}
	return updates
}

// lastGood returns what to serve when a file does not load.
func (s *Source) lastGood(origin dnsname.Name, before []*catalog.Entry) (kept []*catalog.Entry) {
	if before == nil || before[0].Zone == nil {
		return s.withoutData(origin)
	}
	for _, e := range before {
		kept = append(kept, s.follow(e, e.Zone, false))
	}
	return kept
}

func (s *Source) withoutData(origin dnsname.Name) []*catalog.Entry {
	return []*catalog.Entry{s.EmptyEntry(origin)}
}

func (k *Keeper) logFailure(served *catalog.Entry) {
	if served.Zone == nil {
		k.log.Error(fmt.Sprintf("Zone %s has never loaded, and answers SERVFAIL", served.Origin))
	} else {
		k.log.Error(fmt.Sprintf("Zone %s did not load; its last good version stays", served.Origin))
	}
}

func (k *Keeper) logError(err error) {
	if err != nil {
		for line := range strings.SplitSeq(err.Error(), "\n") {
			k.log.Error(line)
		}
	}
}
