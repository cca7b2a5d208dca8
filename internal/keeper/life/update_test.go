package life

import (
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

func TestAnUpdateBeyondThoseThatMayWaitFails(t *testing.T) {
	z := &Zone{agenda: &agenda{updates: &updateQueue{waiting: make([]*Update, maxWaiting)}}}
	failure := z.enqueue(new(Update))
	if failure == nil || failure.Rcode != dns.RcodeServerFailure || len(z.agenda.updates.waiting) != maxWaiting {
		t.Fatalf("got %v, with %d waiting", failure, len(z.agenda.updates.waiting))
	}
	testkit.Contains(t, failure.Text, "1024 others are waiting")
}
