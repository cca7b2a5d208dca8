package test

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

// mockProducer is the primary of the catalog cat., whose members behave as their names say.
// It refuses "refused.", gives "expired." no time, and pauses the transfers of "slow." and "fatal." until slowMayEnd is closed.
type mockProducer struct {
	// members has the zones that the catalog lists. While it is nil, the catalog is refused.
	members    atomic.Pointer[[]string]
	slowMayEnd chan struct{}
	// While isDown is set, the producer hangs up on each request. It sets that itself, in the middle of the transfer of "fatal.".
	isDown, hasBeenDown atomic.Bool
	// Once hasDropped is set, it refuses "dropped.".
	hasDropped atomic.Bool
	// timers are the REFRESH, RETRY and EXPIRE of each zone.
	timers atomic.Pointer[string]
}

// startReadyConsumer starts a secondary, with the ready plugin, of a producer that has those members.
func startReadyConsumer(t *testing.T, members ...string) (*server, *mockProducer) {
	s, p := prepareReadyConsumer(t, members...)
	return s.run(), p
}

func prepareReadyConsumer(t *testing.T, members ...string) (*server, *mockProducer) {
	p := &mockProducer{slowMayEnd: make(chan struct{})}
	p.timers.Store(new("1 1 86400"))
	if members != nil {
		p.members.Store(&members)
	}
	primary := serveMock(t, func(w dns.ResponseWriter, query *dns.Msg) {
		defer w.Close()
		p.answer(t, mockTransfer{w, query})
	})
	corefile := ".:{PORT} {\nready {READY}\nprometheus {METRICS}\n" + tsigBlock +
		"authority cat {\ntransfer from " + primary + "\nkey key\ncatalog\nstorage data\n" + controlOption + "}\n}"
	return prepare(t, corefile, nil), p
}

func (p *mockProducer) answer(t *testing.T, x mockTransfer) {
	question, members := x.query.Question[0], p.members.Load()
	if p.isDown.Load() {
		return
	}
	if members == nil || question.Name == "refused." || question.Name == "dropped." && p.hasDropped.Load() {
		x.sendAs(func(m *dns.Msg) { m.Rcode = dns.RcodeRefused })
		return
	}
	soa := fmt.Sprintf("%s SOA invalid. invalid. %d %s 0", question.Name, len(*members), *p.timers.Load())
	change := func(*dns.Msg) {}
	if question.Name == "expired." {
		change = addExpireOfZero
	}
	switch {
	case question.Qtype == dns.TypeSOA:
		x.sendAs(change, soa)
	case question.Name == "cat.":
		x.send(soa, "cat. NS invalid.", "version.cat. TXT 2")
		for _, member := range *members {
			x.send(fmt.Sprintf("%szones.cat. PTR %[1]s", member))
		}
		x.send(soa)
	case question.Name == "slow.":
		x.send(soa)
		p.pause(t)
		x.send(soa)
	case question.Name == "fatal." && !p.hasBeenDown.Load():
		x.send(soa)
		p.pause(t)
		p.isDown.Store(true)
		p.hasBeenDown.Store(true)
	default:
		x.sendAs(change, soa, soa)
	}
}

func (p *mockProducer) pause(t *testing.T) {
	select {
	case <-p.slowMayEnd:
	case <-t.Context().Done():
	}
}

// addExpireOfZero keeps the message's signature last.
func addExpireOfZero(m *dns.Msg) {
	opt := &dns.OPT{Hdr: dns.RR_Header{Name: ".", Rrtype: dns.TypeOPT}, Option: []dns.EDNS0{&dns.EDNS0_EXPIRE{Expire: 0}}}
	m.Extra = append([]dns.RR{opt}, m.Extra...)
}

func (s *server) expectUnready(awaited string) {
	s.t.Helper()
	if status := s.readiness(); status != http.StatusServiceUnavailable {
		s.t.Errorf("ready says %d while %s", status, awaited)
	}
}

func (s *server) awaitFailedRefreshes(origin string, count float64) {
	s.t.Helper()
	eventually(s.t, "refreshes of "+origin+" have failed", func() bool {
		return s.metric("coredns_authority_secondary_failures_total", strconv.Quote(origin)) >= count
	})
}

func TestReadyWaitsForAMemberThatIsBeingTransferred(t *testing.T) {
	t.Parallel()
	s, producer := startReadyConsumer(t, "good.", "slow.")
	s.await("good SOA", "NOERROR")
	s.expectUnready("a member is being transferred")
	s.reloadCorefile()
	s.expectUnready("a member is being transferred after a reload")
	close(producer.slowMayEnd)
	s.expectReady(http.StatusOK)
	contains(t, s.says("slow SOA"), "NOERROR")
}

func TestReadyGivesUpOnMembersThatKeepFailing(t *testing.T) {
	t.Parallel()
	s, producer := startReadyConsumer(t)
	s.expectUnready("the catalog has not come")
	producer.members.Store(&[]string{"good.", "refused.", "expired."})
	s.expectReady(http.StatusOK)
	if tries := s.metric("coredns_authority_secondary_failures_total", `"refused."`); tries < 5 {
		t.Errorf("a member was given up after %v tries", tries)
	}
	s.awaitLog("Zone expired.: the primary has given it no time before it expires", 1)
	if z := s.statusOf("expired"); z.State != "down" || !strings.Contains(z.Cause, "no time before it expires") {
		t.Errorf("a member that came expired is %+v", z)
	}
}

func TestReadyWaitsWhileThePrimaryIsDown(t *testing.T) {
	t.Parallel()
	s, producer := startReadyConsumer(t, "good.", "fatal.")
	s.await("good SOA", "NOERROR")
	close(producer.slowMayEnd)
	s.awaitFailedRefreshes("fatal.", 5)
	s.expectUnready("the primary is down")
	producer.isDown.Store(false)
	s.expectReady(http.StatusOK)
	contains(t, s.says("fatal SOA"), "NOERROR")
}

func TestAStoredCatalogMakesARestartReadyWithoutItsPrimary(t *testing.T) {
	t.Parallel()
	s, producer := startReadyConsumer(t, "good.", "refused.")
	s.await("good SOA", "NOERROR")
	s.stop(syscall.SIGTERM)
	producer.isDown.Store(true)
	s.run().expectReady(http.StatusOK)
	contains(t, s.says("good SOA"), "NOERROR")
}

func TestReadyDoesNotWaitForTheRetryOfAnExpiredMember(t *testing.T) {
	t.Parallel()
	s, producer := prepareReadyConsumer(t, "good.", "dropped.")
	producer.timers.Store(new("3600 3600 86400"))
	s.run().expectReady(http.StatusOK)
	s.stop(syscall.SIGTERM)
	mustRun(t, s.dir, "find", "data", "-type", "f", "-exec", "sed", "-i", "1s/2[0-9][0-9][0-9]-/2001-/", "{}", "+") // all copies are that old
	producer.hasDropped.Store(true)
	s.run().expectReady(http.StatusOK)
	contains(t, s.says("good SOA"), "NOERROR")
	contains(t, s.says("dropped SOA"), "SERVFAIL")
}

func TestAServerThatWasReadyWaitsForNoMember(t *testing.T) {
	t.Parallel()
	s, producer := startReadyConsumer(t, "good.")
	s.expectReady(http.StatusOK)
	producer.members.Store(&[]string{"good.", "slow."})
	s.await("slow SOA", "SERVFAIL")
	s.reloadCorefile()
	s.expectReady(http.StatusOK)
	// With another list of primaries, the catalog is opened anew.
	s.write("Corefile", strings.Replace(testkit.ReadFile(t, s.path("Corefile")), "\nkey key", " "+loopback(s.second)+"\nkey key", 1))
	s.reloadCorefile()
	s.expectReady(http.StatusOK)
	if z := s.statusOf("slow"); z.State != "loading" {
		t.Errorf("the server was ready only once the member was %s", z.State)
	}
}
