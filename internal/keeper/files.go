package keeper

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"unique"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// reading is how a file was read. Another with the same gives the same zones.
type reading struct {
	files  []stamp.Stamp
	recipe unique.Handle[recipe]
}

type recipe struct {
	dialect                zone.Dialect
	root, confine          string
	mtime, updated, signed bool
}

// filesFor returns the stamps, if the file would now be read as it was then.
func (r reading) filesFor(s *Source, file *source.File) []stamp.Stamp {
	if r.recipe != s.recipeFor(file) {
		return nil
	}
	return r.files
}

func (s *Source) recipeFor(file *source.File) unique.Handle[recipe] {
	return unique.Make(recipe{file.Options.Dialect, file.Options.Root, file.Options.Confine, s.SerialFromMtime, s.Rules != nil, s.Signing.On})
}

// hints is the block's hints file.
type hints struct {
	path  string
	zones []*zone.Zone
	reading
}

// openFiles reads those of a stanza's files that the past lacks, and prepares the task that keeps them fresh.
func (k *Keeper) openFiles(s *Source, past *Inherited) ([]delivery, error) {
	if s.Hints != "" && k.hints.path == "" {
		k.hints = past.hints[s.Hints] // also in case the file is missing now
		k.hints.path = s.Hints
	}
	watcher, err := k.watcher(s)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.Place, err)
	}
	changes := watcher.Load(func(file *source.File) []stamp.Stamp {
		if file.Options.Hints {
			return k.hints.filesFor(s, file)
		}
		return past.ofFile(k.idOf(s, file)).reading.filesFor(s, file)
	})
	for _, change := range changes {
		if !change.File.Listed && change.Awaited == "" { // one bad file in a directory must not stop the others
			err = errors.Join(err, s.failureOf(change))
		}
	}
	if err != nil {
		return nil, err
	}
	k.tasks = append(k.tasks, func(ctx context.Context) {
		watcher.Run(ctx, func(changes []source.Change) {
			k.logError(contain.Run("a load of the zones of "+s.Place, func() error {
				deliveries, err := k.deliveriesFor(s, changes, k.heldBy)
				return errors.Join(err, k.publish(deliveries...))
			}))
		})
	})
	return k.deliveriesFor(s, changes, past.ofFile)
}

func (k *Keeper) idOf(s *Source, file *source.File) sourceID {
	return sourceID{s.Number, identity{origin: file.Origin.Key(), view: k.config.View, path: file.Path}}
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
	if s.SerialFromMtime && !s.Signing.On && slices.ContainsFunc(change.Zones, signed) {
		return fmt.Errorf("%s: serial mtime would break the signature of the SOA of %s", s.Place, change.File.Origin)
	}
	if z := change.Zones; s.Signing.On && len(z) > 0 && z[0].Class() == dns.ClassINET && !change.File.Options.Hints {
		if err := signer.CheckInput(z[0].Nodes()); err != nil {
			return fmt.Errorf("%s: %s: %w", s.Place, printable.String(change.File.Path), err)
		}
	}
	if z := change.Zones; s.Rules != nil && !s.Signing.On && len(z) > 0 && z[0].Class() == dns.ClassINET && signed(z[0]) {
		return fmt.Errorf("%s: updates would break the signatures of %s; give it the unsigned file, and add sign", s.Place, change.File.Origin)
	}
	return change.Err
}

// deliveriesFor reports on the changes of one stanza's files, and returns what is
// to be served of them. The error is about stores that do not open, which the deliveries do without.
func (k *Keeper) deliveriesFor(s *Source, changes []source.Change, before func(sourceID) held) (deliveries []delivery, err error) {
	for _, change := range changes {
		file, id := change.File, k.idOf(s, change.File)
		isGood := k.report(s, change)
		switch read := (reading{change.Files, s.recipeFor(file)}); {
		case change.Gone:
			if o := before(id).outlet; o != nil && o.keeper == k {
				k.warn(o.detach())
			}
			deliveries = append(deliveries, delivery{sourceID: id})
		case file.Options.Hints && isGood && !change.Untouched:
			k.mu.Lock()
			k.hints = hints{file.Path, change.Zones, read}
			k.mu.Unlock()
		case file.Options.Hints:
		default:
			h, storeErr := k.follow(s, change, isGood && !change.Untouched, before(id))
			if file.Listed && storeErr != nil && (h.outlet != nil || errors.Is(storeErr, errSharedStorage)) { // one zone must not stop the others
				k.logError(storeErr)
				storeErr = nil
			}
			if isGood {
				h.reading = read
			} else if change.Awaited == "" {
				k.logFailure(h.entries[0])
			}
			deliveries, err = append(deliveries, delivery{sourceID: id, held: h}), errors.Join(err, storeErr)
		}
	}
	return deliveries, err
}

// report logs a change, and tells whether the file is good.
func (k *Keeper) report(s *Source, change source.Change) bool {
	for _, remark := range change.Remarks {
		if remark.LeftOut {
			k.log.Error(remark.String())
		} else {
			k.log.Warning(remark.String())
		}
	}
	failedLoads.Add(change.File.Origin, 0)
	switch err := s.failureOf(change); {
	case change.Gone:
		failedLoads.Delete(change.File.Origin)
		k.log.Info(fmt.Sprintf("Zone %s is gone with its file", change.File.Origin))
	case change.Awaited != "":
		k.log.Warning(fmt.Sprintf("Waiting for %s to be written", printable.String(change.Awaited)))
	case err != nil:
		failedLoads.Add(change.File.Origin, 1)
		k.logError(err)
	default:
		return true
	}
	return false
}

func (k *Keeper) logFailure(served *zonedb.Entry) {
	if served.Zone == nil {
		k.log.Error(fmt.Sprintf("Zone %s has never loaded, and answers SERVFAIL", served.Origin))
	} else {
		k.log.Error(fmt.Sprintf("Zone %s did not load; its last good version stays", served.Origin))
	}
}
