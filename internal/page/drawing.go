package page

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/legacy"
)

// node is a box in a drawing. The style sheet draws nested lists as boxes and arrows, so text stays text and can wrap.
type node struct {
	// Text can be searched for. Edge is the label of the line to the parent.
	Text, Edge, Note string
	Children         []*node
}

func (n *node) add(child *node) *node {
	n.Children = append(n.Children, child)
	return child
}

// drawReferences hangs each record on the name that it points at.
func drawReferences(host string, references []legacy.Reference) *node {
	root := &node{Text: host}
	// aliases has the boxes of the host's other names, by their text in lower case.
	aliases := map[string]*node{}
	var boxOf func(via []string) *node
	boxOf = func(via []string) *node {
		if len(via) == 0 {
			return root
		}
		key := strings.ToLower(via[0])
		if aliases[key] == nil { // no record has this name: a DNAME above it makes it an alias
			aliases[key] = boxOf(via[1:]).add(&node{Text: via[0], Edge: "by DNAME"})
		}
		return aliases[key]
	}
	for _, reference := range references {
		header := reference.Record.Header()
		box := boxOf(reference.Via).add(&node{Text: header.Name, Edge: record.TypeString(header.Rrtype)})
		switch header.Rrtype {
		case dns.TypeCNAME, record.TypeALIAS, dns.TypeA, dns.TypeAAAA:
			aliases[strings.ToLower(header.Name)] = box
		}
	}
	return root
}

var stopNotes = map[legacy.Stop]string{
	legacy.StopLoop:    "a loop",
	legacy.StopRepeat:  "shown already",
	legacy.StopLimit:   "not followed: too many mailboxes",
	legacy.StopUnknown: "the server cannot tell",
	legacy.StopNoRoute: "no route",
}

func drawRoute(route *legacy.Route, edge string) *node {
	box := &node{Text: route.Mailbox, Edge: edge, Note: stopNotes[route.Stop]}
	if route.Unsure {
		box.Note = strings.TrimSpace(box.Note + " by its domain; the server cannot tell of its own records")
	}
	if route.RenamedTo != nil {
		box.add(drawRoute(route.RenamedTo, "renamed"))
	}
	if route.Owner != "" {
		box.add(&node{Text: route.Owner, Edge: "owner"})
	}
	if route.Errors != "" {
		box.add(&node{Text: route.Errors, Edge: "errors"})
	}
	for _, host := range route.Hosts {
		box.add(drawHost(host))
	}
	for _, member := range route.Members {
		box.add(drawRoute(member, "member"))
	}
	return box
}

func drawHost(host legacy.MailHost) *node {
	box := &node{Text: host.Name, Edge: host.Type}
	if host.Type == "MX" {
		box.Edge = fmt.Sprint("MX ", host.Preference)
	}
	for _, address := range slices.SortedFunc(slices.Values(host.Addresses), netip.Addr.Compare) {
		box.Note = strings.TrimSpace(box.Note + " " + address.String())
	}
	return box
}
