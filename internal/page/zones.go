package page

import (
	"slices"
	"strings"

	"github.com/authority/authority/internal/dnsname"
)

// zoneList is one page of the zones.
type zoneList struct {
	pages
	Zones    []Zone
	HasViews bool
}

// listZones returns a page, counted from one, of the zones whose names have the text in them.
func listZones(viewer Viewer, text string, page int) *zoneList {
	part := strings.ToLower(dnsname.ToASCII(text))
	isWanted := func(name string) bool { return part == "" || strings.Contains(strings.ToLower(name), part) }
	zones, total := viewer.Zones(isWanted, (page-1)*perPage, perPage)
	return &zoneList{
		pages:    pagesOf(with(nil, "q", text), page, total),
		Zones:    zones,
		HasViews: slices.ContainsFunc(zones, func(z Zone) bool { return z.View != "" }),
	}
}
