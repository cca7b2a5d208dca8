package page

import (
	"maps"
	"net/url"
	"strconv"

	"github.com/authority/authority/internal/dnsname"
)

// perPage is the length of a page of zones, records or findings.
const perPage = 100

// link is relative, so that a proxy may put the page under any path.
type link struct {
	Text, URL string
	IsCurrent bool
}

// with returns the parameters and one more, unless its value is empty.
func with(parameters url.Values, key, value string) url.Values {
	more := url.Values{}
	maps.Copy(more, parameters)
	if value != "" {
		more.Set(key, value)
	}
	return more
}

func linkTo(text string, parameters url.Values) link {
	return link{Text: text, URL: "?" + parameters.Encode()}
}

// parameters tell the zone from others of its name. It may be nil.
func (z *Zone) parameters() url.Values {
	if z == nil {
		return nil
	}
	parameters := with(url.Values{"zone": {z.Name}}, "at", z.Listener)
	if z.Class != "IN" {
		parameters.Set("class", z.Class)
	}
	return parameters
}

// subject is what a page is about: all zones, one zone, or a name in it.
type subject struct {
	zone    *Zone
	name    dnsname.Name
	Heading string
	// Links lead to the other pages about it.
	Links []link
}

func (s *subject) parameters() url.Values {
	if s.name == nil {
		return s.zone.parameters()
	}
	return with(s.zone.parameters(), "name", s.name.String())
}

// newSubject takes nil for the whole zone, and the value of "show" on the current page.
func (c *contents) newSubject(zone *Zone, name dnsname.Name, current string) *subject {
	s := &subject{zone: zone, name: name, Heading: "Zone " + zone.Name}
	add := func(l link, show string) {
		l.IsCurrent = show == current
		s.Links = append(s.Links, l)
	}
	if name != nil {
		s.Heading = name.String()
		add(linkTo("Overview", url.Values{"q": {s.Heading}}), "")
	} else if zone.List != nil {
		add(linkTo("Records", s.parameters()), "")
	}
	if c.IsLocal {
		add(linkTo("Findings", with(s.parameters(), "show", showFindings)), showFindings)
	}
	if zone.History != nil {
		add(linkTo("History", with(s.parameters(), "show", showHistory)), showHistory)
	}
	if name != nil && (zone.List != nil || c.IsLocal) {
		s.Links = append(s.Links, linkTo("Zone "+zone.Name, zone.parameters()))
	}
	return s
}

// LinksOf returns those to the pages about a zone.
func (c *contents) LinksOf(zone Zone) []link { return c.newSubject(&zone, nil, "none").Links }

// pages is where one page stands in a list whose length is known.
type pages struct {
	// First and Last count from one.
	First, Last, Total int
	Links              []link
}

func pagesOf(parameters url.Values, number, total int) pages {
	p := pages{First: (number-1)*perPage + 1, Last: min(number*perPage, total), Total: total}
	add := func(text string, to int) {
		p.Links = append(p.Links, linkTo(text, with(parameters, "page", strconv.Itoa(to))))
	}
	switch {
	case number == 1:
	case p.First > total:
		add("First page", 1)
	default:
		add("Previous", number-1)
	}
	if p.Last < total {
		add("Next", number+1)
	}
	return p
}
