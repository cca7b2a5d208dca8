package admin

import (
	"errors"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/zonedb"
)

// This file finds the zone that a command about a name means.

// originsFor returns the zone that the command names, or else the closest one of each view at or above a name.
// A DS belongs to the zone above.
func (c *command) originsFor(name dnsname.Name, rtype uint16) ([]dnsname.Name, error) {
	if origins := c.selection.Origins; origins != nil {
		if !name.Within(origins[0]) {
			return nil, control.Misfit(fmt.Sprintf("%s is no name in the zone %s", name, origins[0]))
		}
		return origins, c.checkZonesExist(origins)
	}
	start := name
	if rtype == dns.TypeDS && !name.IsRoot() {
		start = name.Parent()
	}
	var origins []dnsname.Name
	isFound := map[string]bool{}
	for above := start; len(above) > 0; above = above.Parent() {
		for z := range c.selected(zonedb.Selection{Origins: []dnsname.Name{above}, View: c.View}) {
			if view := z.block.Zones.View; !isFound[view] && z.Serves(name) {
				isFound[view] = true
				origins = append(origins, above)
			}
		}
	}
	if origins == nil {
		return nil, control.Misfit(fmt.Sprintf("%s is in no zone that the server has now; names are written in full", name))
	}
	return slices.CompactFunc(origins, dnsname.Name.Equal), nil
}

// zoneToChange returns an error unless just one zone of class IN has one of the origins, and commands can change that.
func (c *command) zoneToChange(origins []dnsname.Name) (servedZone, error) {
	all := slices.Collect(c.selected(zonedb.Selection{Origins: origins, View: c.View}))
	if all == nil {
		return servedZone{}, c.checkZonesExist(origins)
	}
	zones := slices.DeleteFunc(slices.Clone(all), func(z servedZone) bool {
		first := z.block.DB.Load().At(z.Origin) // which is nil if the zone has just gone
		return z.Class != dns.ClassINET || z.Apex != nil || first == nil || first.Policy != z.Policy
	})
	if len(zones) == 0 { // and its first tells why
		zones = all[:1]
	}
	z, held := zones[0], zones[0].block.Zones.ZoneOf(zones[0].Entry)
	for _, other := range zones {
		switch {
		case other.block.Zones.View != z.block.Zones.View:
			return z, control.Misfit(fmt.Sprintf("several views have a zone for that, as %q and %q do; choose one with --view",
				z.block.Zones.View, other.block.Zones.View))
		case other.block.Zones.ZoneOf(other.Entry) != held:
			return z, misfitIn(z, fmt.Errorf("%s and %s each serve it in a way of their own, and only one would get the change; "+
				"give both the same file, storage and options, or use --key", z.Policy.Place, other.Policy.Place))
		}
	}
	if err := held.CheckChangeable(); err != nil {
		return z, misfitIn(z, err)
	}
	if z.Zone == nil {
		return z, misfitIn(z, errors.New("it has no data; authq status says why"))
	}
	return z, nil
}
