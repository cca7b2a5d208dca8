package page

import (
	"strings"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
)

const (
	zonesPerPage = 100
	// lastPage keeps the arithmetic within bounds.
	lastPage = 1 << 20
)

// zoneList is one page of the zones. It has no total, as each zone that is counted must pass acl and view.
type zoneList struct {
	Zones []control.Zone
	// First and Last count from one. Previous and Next are pages, or zero if there is none.
	First, Last    int
	Previous, Next int
	HasViews       bool
}

// listZones returns a page, counted from one, of the zones whose names have the text in them.
func listZones(viewer Viewer, text string, page int) zoneList {
	page = min(max(page, 1), lastPage)
	list := zoneList{First: (page-1)*zonesPerPage + 1, Previous: page - 1}
	text = strings.ToLower(dnsname.ToASCII(text))
	isWanted := func(name string) bool { return text == "" || strings.Contains(strings.ToLower(name), text) }
	count := 0
	viewer.Zones(isWanted, func(z control.Zone) bool {
		count++
		switch {
		case count < list.First:
		case len(list.Zones) == zonesPerPage:
			list.Next = page + 1
		default:
			list.Zones, list.Last = append(list.Zones, z), count
			list.HasViews = list.HasViews || z.View != ""
		}
		return list.Next == 0
	})
	return list
}
