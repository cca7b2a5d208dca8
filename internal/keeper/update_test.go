package keeper

import (
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

func TestAnUpdateBeyondThoseThatMayWaitFails(t *testing.T) {
	z := &Zone{dynamic: &dynamic{queue: queue{waiting: make([]*pending, maxWaiting), committing: true}}}
	d := z.dynamic
	p := new(pending)
	z.submit(p)
	if p.failure == nil || p.failure.Rcode != dns.RcodeServerFailure || len(d.queue.waiting) != maxWaiting {
		t.Fatalf("got %v, with %d waiting", p.failure, len(d.queue.waiting))
	}
	testkit.Contains(t, p.failure.Text, "1024 others are waiting")
}
