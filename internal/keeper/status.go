package keeper

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zonedb"
)

// Nothing in this file waits for a zone's turn, which a first signing may hold for a minute.

// Faults returns the trouble that belongs to no one zone.
func (k *Keeper) Faults() (all []control.Fault) {
	add := func(kind control.FaultKind, cause string) {
		if fault := (control.Fault{Kind: kind, Cause: printable.Lines(cause)}); !slices.Contains(all, fault) {
			all = append(all, fault)
		}
	}
	for _, cause := range k.roster.StorageFaults() {
		add(control.OfStorage, cause)
	}
	for _, b := range k.blocks {
		for _, e := range b.published.Unpublished() {
			add(control.OfCorefile, fmt.Sprintf("%s: the zone %s is not served, after %v", e.Policy.Place, e.Origin, contain.ErrPanic))
		}
		for _, files := range b.files {
			ofDirectory, ofHints := files.Faults()
			if ofDirectory != nil {
				add(control.OfDirectory, ofDirectory.Error())
			}
			if ofHints != nil {
				add(control.OfHints, ofHints.Error())
			}
		}
	}
	return all
}

// ID identifies an entry's zone to an operator.
func (b *Block) ID(e *zonedb.Entry) control.ID {
	return control.ID{
		Name: e.Origin.String(), Class: record.ClassString(e.Class), View: b.View, Source: printable.String(b.sourceOf(e)),
	}
}

func (b *Block) sourceOf(e *zonedb.Entry) string {
	switch {
	case e.Path != "":
		return e.Path
	case e.Apex != nil:
		return "reverse"
	case e.Policy.Layer == zonedb.File:
		return "publish_catalog"
	}
	if s := b.secondaries.Of(e); s != nil && s.ListedIn() != nil {
		return "catalog " + s.ListedIn().String()
	}
	source := "primary"
	for _, primary := range b.Sources[e.Policy.Number].Primaries {
		source += " " + primary.String()
	}
	return source
}

// Status returns the state of an entry's zone, without details.
func (b *Block) Status(e *zonedb.Entry) control.Zone {
	status := b.ZoneOf(e).Status(e, b.copyOf(e))
	status.ID = b.ID(e)
	if e.Apex != nil && e.Zone != nil && !b.DB.Load().MayDeny(e.Origin) {
		const cause = "a zone that it is derived from has no data, so unknown addresses get SERVFAIL"
		status.Cause = strings.TrimPrefix(status.Cause+"\n"+cause, "\n")
	}
	if cause := b.keeper.aliases.Trouble(e); cause != "" {
		status.Cause = strings.TrimPrefix(status.Cause+"\n"+printable.String(cause), "\n")
	}
	return status
}

// copyOf returns nil for an entry that is not a secondary's.
func (b *Block) copyOf(e *zonedb.Entry) *life.Zone {
	if s := b.secondaries.Of(e); s != nil {
		return s.Copy()
	}
	return nil
}

// Details returns all of them but the secondaries, which the keeper does not know.
func (b *Block) Details(e *zonedb.Entry) *control.Details {
	d := new(control.Details)
	if e.Path != "" {
		d.NextTry = b.files[e.Policy.Number].NextLook()
	}
	if s := b.secondaries.Of(e); s != nil {
		d.NextTry, d.Primaries = s.Replica.NextRefresh(), s.Replica.LastResults()
		for i, primary := range d.Primaries {
			d.Primaries[i].Error = printable.String(primary.Error)
		}
		if state := s.State(); state.Zone != nil {
			d.Refreshed, d.Expires = state.Refreshed, state.Expires()
		}
	}
	if z := b.ZoneOf(e); z != nil {
		z.AddDetails(d, b.copyOf(e))
	}
	if e.Zone.MayHaveALIAS() {
		d.Aliases = b.keeper.aliases.Describe(e)
	}
	if e.Zone != nil {
		d.Keys = keysOf(e)
	}
	return d
}

// keysOf goes by the records, so that it is the same for a zone that others have signed.
func keysOf(e *zonedb.Entry) (keys []control.Key) {
	type use struct{ tag, covered uint16 }
	var published []*dns.DNSKEY
	isUsed := map[use]bool{}
	for r := range e.Zone.Apex().Records() {
		switch rr := r.RR().(type) {
		case *dns.DNSKEY:
			published = append(published, rr)
		case *dns.RRSIG:
			isUsed[use{rr.KeyTag, rr.TypeCovered}] = true
		}
	}
	for _, key := range published {
		tag := key.KeyTag()
		keys = append(keys, control.Key{
			Tag: tag, Flags: key.Flags, Algorithm: cmp.Or(dns.AlgorithmToString[key.Algorithm], fmt.Sprint(key.Algorithm)),
			SignsKeys: isUsed[use{tag, dns.TypeDNSKEY}], SignsZone: isUsed[use{tag, dns.TypeSOA}],
		})
	}
	return keys
}
