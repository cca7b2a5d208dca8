package compare

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
)

const mostExamples, mostRecords = 3, 3

// Tally counts differences by kind. It is safe for concurrent use, and the order of the calls does not show in it.
type Tally struct {
	mu     sync.Mutex
	groups map[Kind]Group
}

// Group is the differences of one kind. Its examples are the first in canonical order.
type Group struct {
	Kind     Kind      `json:"kind"`
	Count    int       `json:"count"`
	Examples []Example `json:"examples"`
}

// Example is a question with what each server said. All its text is printable ASCII.
type Example struct {
	Name     string  `json:"name"`
	Type     string  `json:"type"`
	Replies  [2]Side `json:"replies"`
	question wire.Question
}

// Side is one server's reply.
type Side struct {
	Status string `json:"status"`
	// Only has the first few records that the other reply lacks, and More counts the rest of them.
	Only []string `json:"only,omitempty"`
	More int      `json:"more,omitempty"`
}

// Add counts a difference.
func (t *Tally) Add(kind Kind, q wire.Question, replies [2]*dns.Msg) {
	example := Example{Name: q.Name.String(), Type: record.TypeString(q.Type), question: q}
	example.Replies = [2]Side{sideOf(q, replies[0], replies[1]), sideOf(q, replies[1], replies[0])}

	t.mu.Lock()
	defer t.mu.Unlock()
	if t.groups == nil {
		t.groups = map[Kind]Group{}
	}
	group := t.groups[kind]
	group.Examples = append(group.Examples, example)
	slices.SortFunc(group.Examples, func(a, b Example) int {
		return cmp.Or(dnsname.Compare(a.question.Name, b.question.Name), cmp.Compare(a.question.Type, b.question.Type))
	})
	t.groups[kind] = Group{kind, group.Count + 1, group.Examples[:min(len(group.Examples), mostExamples)]}
}

// Groups returns the kinds that were met, the gravest first. It is for when all have been added.
func (t *Tally) Groups() []Group {
	groups := []Group{}
	for _, kind := range Kinds {
		if group, wasMet := t.groups[kind]; wasMet {
			groups = append(groups, group)
		}
	}
	return groups
}

func sideOf(q wire.Question, own, other *dns.Msg) Side {
	others := keysOf(readReply(q, cmp.Or(other, new(dns.Msg))), whole)
	var only []string
	for _, r := range readReply(q, cmp.Or(own, new(dns.Msg))).records() {
		if !others[whole(r)] {
			only = append(only, strings.ReplaceAll(r.String(), "\t", " "))
		}
	}
	slices.Sort(only)
	only = slices.Compact(only)
	shown := min(len(only), mostRecords)
	return Side{Status: Status(own), Only: only[:shown], More: len(only) - shown}
}

// String gives the reply in one line.
func (s Side) String() string {
	text := strings.Join(append([]string{s.Status}, s.Only...), " | ")
	if s.More > 0 {
		text += fmt.Sprintf(" | and %d more", s.More)
	}
	return text
}
