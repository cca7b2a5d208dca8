package keeper

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// follow returns what to serve of a file: its new zones if it was read, and otherwise the last good ones.
func (k *Keeper) follow(s *Source, change source.Change, wasRead bool, before held) (h held, err error) {
	file, zones := change.File, change.Zones
	if !wasRead {
		if zones = before.written(); zones == nil {
			return held{entries: []*zonedb.Entry{s.EmptyEntry(file.Origin, file.Path)}}, nil
		}
	}
	for _, z := range zones {
		if wasRead && s.SerialFromMtime {
			z.SOA().First().SetSerial(uint32(change.Modified.Unix()))
		}
		e, failure := k.followDynamic(s, file, z, &h, before)
		if e == nil {
			e, failure = k.followPlain(s, file, z, wasRead || before.outlet != nil && z == before.input, &h, before)
		}
		h.entries, err = append(h.entries, e), errors.Join(err, failure)
	}
	if before.outlet != nil && before.outlet.keeper == k && before.outlet != h.outlet {
		k.warn(before.outlet.detach())
	}
	return h, err
}

// written returns the zones of the file's last good read.
func (h held) written() (zones []*zone.Zone) {
	for _, e := range h.entries {
		if h.outlet != nil && e.Class == dns.ClassINET {
			zones = append(zones, h.input)
		} else if e.Zone != nil {
			zones = append(zones, e.Zone)
		}
	}
	return zones
}

// followDynamic returns nil for a zone that is served as the file has it.
func (k *Keeper) followDynamic(s *Source, file *source.File, z *zone.Zone, h *held, before held) (e *zonedb.Entry, err error) {
	if z.Class() != dns.ClassINET || s.Storage == "" {
		return nil, nil
	}
	o := before.outlet
	if o == nil || o.keeper != k {
		place := k.placeOf(s, file.Path, z)
		place.ownSerial = true
		if o, err = k.attach(k.idOf(s, file), place, o); err != nil {
			return s.EmptyEntry(file.Origin, file.Path), err
		} else if o == nil {
			return nil, nil
		}
	}
	h.outlet, h.input = o, z
	err = o.feedStep(zone.Step{From: before.input, To: z})
	return o.entry.Load(), err
}

func (k *Keeper) followPlain(s *Source, file *source.File, z *zone.Zone, isNew bool, h *held, before held) (*zonedb.Entry, error) {
	old := cmp.Or(ofClass(before.entries, z.Class()), new(zonedb.Entry))
	var stored *store
	var err error
	version := old.Version
	if s.Storage != "" { // which spares each of many zones the naming of its files
		stored, version, err = k.openPrimary(k.placeOf(s, file.Path, z), before.stores[z.Class()], version)
	}
	if isNew {
		version = k.load(s, version, z)
	}
	if k.savePrimary(stored, version); stored != nil {
		if h.stores == nil {
			h.stores = map[uint16]*store{}
		}
		h.stores[z.Class()] = stored
	}
	if version.Revision == old.Revision && old.Policy == &s.Policy {
		return old, err
	}
	return s.NewEntry(file.Path, version, s.Index(old.Set, zone.Step{To: z})), err
}

func (k *Keeper) placeOf(s *Source, path string, z *zone.Zone) primaryZone {
	kind := "file-" + strings.ToLower(record.ClassString(z.Class()))
	return primaryZone{s, z.Origin(), z.Dialect(), kind, []string{k.config.View, path, fmt.Sprint(z.Dialect(), s.SerialFromMtime)}, s.SerialFromMtime}
}

// load returns the version for a zone that was read from a file.
func (k *Keeper) load(s *Source, old zone.Version, z *zone.Zone) zone.Version {
	version := old.Next(zone.Step{To: z}, s.SerialFromMtime)
	switch {
	case version.Revision == old.Revision || !version.Stale:
	case z.Serial() == old.Zone.Serial():
		k.log.Warning(fmt.Sprintf(`Zone %s has changed but its serial stood still at %d, so secondaries will not copy it; raise the serial, or set "serial mtime"`, z.Origin(), z.Serial()))
	default:
		k.log.Warning(fmt.Sprintf("The serial of zone %s went back from %d to %d, so secondaries will not copy it", z.Origin(), old.Zone.Serial(), z.Serial()))
	}
	k.logLoad(z)
	return version
}

func (k *Keeper) logLoad(z *zone.Zone) {
	k.log.Info(fmt.Sprintf("Loaded %s %s: serial %d, %d records", z.Origin(), record.ClassString(z.Class()), z.Serial(), z.Len()))
}
