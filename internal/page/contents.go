package page

import (
	"cmp"
	"context"
	"net/url"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/record"
)

// The values of the parameter "show". Without it, a URL is for a zone's records, or else a search.
const (
	showFindings = "findings"
	showHistory  = "history"
)

// contents is what the template shows. Any part may be empty.
type contents struct {
	Client
	Viewer
	// Search is the text in the box.
	Title, Search string
	Subject       *subject
	Found         *findings
	Listing       *recordList
	Audit         *findingList
	History       *changeList
	List          *zoneList
	// Note says why what was asked for is not shown.
	Note string
}

// fill picks the parts that a URL's parameters ask for.
func (c *contents) fill(ctx context.Context, asked url.Values) {
	show := asked.Get("show")
	if show == "" && !asked.Has("zone") {
		c.fillWithSearch(ctx, asked)
		return
	}
	c.Subject, c.Title = c.subjectOf(asked), "Not shown"
	switch {
	case show != "" && !c.IsLocal:
		c.Note = "That is shown only on the server's own machine, under the page's IP address or as localhost."
	case c.Subject == nil:
		c.Note = "There is no such zone that your address may see."
	case c.Subject.zone != nil && show == showHistory && c.Subject.zone.History == nil:
		c.Note = "The zone is derived from others, and has no history of its own."
	case c.Subject.zone != nil && show == showHistory:
		c.Title = "History · " + c.Subject.Heading
		c.History = listChanges(ctx, c.Subject, asked)
	case c.Subject.zone != nil && c.Subject.zone.Serial == nil:
		c.Note = "The zone has no data."
	case show == showFindings:
		c.Title = "Findings · " + c.Subject.Heading
		c.Audit = listFindings(ctx, c.Viewer, c.Subject, pageNumber(asked))
	case c.Subject.zone == nil || show != "":
		c.Note = "There is no such page."
	case c.Subject.zone.List == nil:
		c.Note = "The records cannot be shown: the option completion is off or not for your address, or this is a catalog."
	default:
		c.Title = c.Subject.Heading
		c.Listing = listRecords(c.Subject.zone, asked)
	}
}

func (c *contents) fillWithSearch(ctx context.Context, asked url.Values) {
	c.Search = typed(asked.Get("q"))
	c.Title = c.Search
	c.List = listZones(c.Viewer, c.Search, pageNumber(asked))
	if c.Search == "" {
		return
	}
	c.Found = search(ctx, c.Listeners(), c.Search)
	if !c.Found.isServed {
		return
	}
	if zone := c.ZoneOf(c.Found.name, dns.ClassINET, c.Found.Listener); zone != nil {
		c.Subject = c.newSubject(zone, c.Found.name, "")
	}
}

// subjectOf returns nil if the parameters name a zone or a name that the viewer cannot see.
func (c *contents) subjectOf(asked url.Values) *subject {
	if !asked.Has("zone") {
		return &subject{Heading: "All zones"}
	}
	origin, err := dnsname.Parse(dnsname.ToASCII(asked.Get("zone")))
	class, isClass := record.ParseClass([]byte(cmp.Or(asked.Get("class"), "IN")))
	if err != nil || !isClass {
		return nil
	}
	zone := c.ZoneOf(origin, class, asked.Get("at"))
	if zone == nil || !strings.EqualFold(zone.Name, origin.String()) {
		return nil
	}
	if !asked.Has("name") {
		return c.newSubject(zone, nil, asked.Get("show"))
	}
	name, err := dnsname.Parse(dnsname.ToASCII(asked.Get("name")))
	if err != nil || !name.Within(origin) {
		return nil
	}
	return c.newSubject(zone, name, asked.Get("show"))
}

// typed makes the text of a box safe to show. In a name, \DDD stands for the same byte.
func typed(text string) string {
	text = strings.TrimSpace(text)
	return printable.String(text[:min(len(text), longestSearch)])
}

// pageNumber counts from one, and takes anything but a number for that.
func pageNumber(asked url.Values) int {
	const last = 1 << 20 // keeps the arithmetic within bounds
	number, _ := strconv.Atoi(asked.Get("page"))
	return min(max(number, 1), last)
}
