package keeper

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/authority/authority/internal/catalog"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/zone"
)

// follow returns what to serve of a file: its new zones if it was read, and otherwise the last good ones.
func (k *Keeper) follow(s *Source, change source.Change, wasRead bool, before held) (h held, err error) {
	file, zones := change.File, change.Zones
	if !wasRead {
		if zones = nil; before.entries == nil || before.entries[0].Zone == nil {
			return held{entries: []*catalog.Entry{s.EmptyEntry(file.Origin, file.Path)}}, nil
		}
		for _, e := range before.entries {
			zones = append(zones, e.Zone)
		}
	}
	for _, z := range zones {
		old := cmp.Or(ofClass(before.entries, z.Class()), new(catalog.Entry))
		stored, version, openErr := k.openFileStore(s, file.Path, z, before.stores[z.Class()], old.Version)
		if err = errors.Join(err, openErr); wasRead {
			version = k.load(s, version, z, change.Modified)
		}
		if version.Revision == old.Revision && old.Policy == &s.Policy {
			h.entries = append(h.entries, old)
		} else {
			h.entries = append(h.entries, s.NewEntry(file.Path, version, s.Index(old.Set, zone.Step{To: z})))
		}
		if k.savePrimary(stored, version); stored != nil {
			if h.stores == nil {
				h.stores = map[uint16]*store{}
			}
			h.stores[z.Class()] = stored
		}
	}
	return h, err
}

func (k *Keeper) openFileStore(s *Source, path string, z *zone.Zone, earlier *store, version zone.Version) (*store, zone.Version, error) {
	if s.Storage == "" {
		return nil, version, nil
	}
	kind := "file-" + strings.ToLower(record.ClassString(z.Class()))
	identity := []string{k.config.View, path, fmt.Sprint(z.Dialect(), s.SerialFromMtime)}
	return k.openPrimary(primaryZone{s, z.Origin(), z.Dialect(), kind, identity, s.SerialFromMtime}, earlier, version)
}

// load returns the version for a zone that was read from a file.
func (k *Keeper) load(s *Source, old zone.Version, z *zone.Zone, modified time.Time) zone.Version {
	if s.SerialFromMtime {
		z.SOA().First().SetSerial(uint32(modified.Unix()))
	}
	version := old.Next(zone.Step{To: z}, s.SerialFromMtime)
	switch {
	case version.Revision == old.Revision || !version.Stale:
	case z.Serial() == old.Zone.Serial():
		k.log.Warning(fmt.Sprintf(`Zone %s has changed but its serial stood still at %d, so secondaries will not copy it; raise the serial, or set "serial mtime"`, z.Origin(), z.Serial()))
	default:
		k.log.Warning(fmt.Sprintf("The serial of zone %s went back from %d to %d, so secondaries will not copy it", z.Origin(), old.Zone.Serial(), z.Serial()))
	}
	k.log.Info(fmt.Sprintf("Loaded %s %s: serial %d, %d records", z.Origin(), record.ClassString(z.Class()), z.Serial(), z.Len()))
	return version
}
