package update

import (
	"fmt"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// Outcome is what has come of the changes of a request. One that asks for what is so already is in neither list.
type Outcome struct {
	// Made is empty if the zone and its edits are as they were.
	Made    Changes
	Ignored Changes
	// Difference is what it all comes to. It shares memory with the request and the zone.
	Difference zone.Difference
}

// Changes are some of a request's.
type Changes []judged

// judged is a change and, if that may not be made, the reason.
type judged struct {
	record.Record
	why string
}

// String lists the first changes, for the log.
func (all Changes) String() string {
	const most, longest = 8, 300
	var parts []string
	for _, c := range all[:min(len(all), most)] {
		text := "delete " + c.Owner.String() + " " + record.TypeString(c.Type)
		if c.Class != dns.ClassANY {
			verb := map[bool]string{true: "add ", false: "delete "}[c.Class == dns.ClassINET]
			text = verb + strings.ReplaceAll(inZone(c.Record).String(), "\t", " ")
		}
		if len(text) > longest {
			text = text[:longest] + "..."
		}
		if c.why != "" {
			text += ", as " + c.why
		}
		parts = append(parts, text)
	}
	if more := len(all) - most; more > 0 {
		parts = append(parts, fmt.Sprintf("and %d more", more))
	}
	return strings.Join(parts, "; ")
}
