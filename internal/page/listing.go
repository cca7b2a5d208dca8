package page

import (
	"encoding/base64"
	"fmt"
	"net/url"

	"github.com/authority/authority/internal/record"
)

// recordList is one page of a zone's records.
type recordList struct {
	// Zone has the parameters that the filter's form must send again, and Text and Type are in its boxes.
	Zone       url.Values
	Text, Type string
	Rows       []row
	Note       string
	Links      []link
}

func listRecords(zone *Zone, asked url.Values) *recordList {
	list := &recordList{Zone: zone.parameters(), Text: typed(asked.Get("text")), Type: typed(asked.Get("type"))}
	rtype, isType := record.ParseType([]byte(list.Type))
	if list.Type != "" && !isType {
		list.Note = fmt.Sprintf("There is no type %s.", list.Type)
		return list
	}
	first := with(with(list.Zone, "text", list.Text), "type", list.Type)
	cursor, _ := base64.RawURLEncoding.DecodeString(asked.Get("from")) // List turns down the rest of a bad one
	if len(cursor) > 0 {
		list.Links = append(list.Links, linkTo("First page", first))
	}
	found, err := zone.List(record.NewFilter(list.Text, rtype), cursor, perPage)
	for _, r := range found.Records {
		shown := rowOf(r)
		shown.Data = Brief(shown.Data)
		list.Rows = append(list.Rows, shown)
	}
	if found.Next != nil {
		next := with(first, "from", base64.RawURLEncoding.EncodeToString(found.Next))
		list.Links = append(list.Links, linkTo("Next", next))
	}
	switch {
	case err != nil:
		list.Note = fmt.Sprintf("The records cannot be shown: %v.", err)
	case found.Next != nil && len(list.Rows) < perPage:
		list.Note = "Only a part of this large zone has been searched. The next page goes on."
	case list.Rows == nil && len(cursor) > 0:
		list.Note = "No further record matches."
	case list.Rows == nil:
		list.Note = "No record matches."
	}
	return list
}
