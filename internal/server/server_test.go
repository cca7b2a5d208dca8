package server_test

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/keeper"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/servertest"
	"github.com/authority/authority/internal/testkit"
)

const secret = "c2VjcmV0IGZvciB0aGUgdGVzdHM="

// corefileIn writes a zone that takes updates, and returns the Corefile for it.
func corefileIn(t *testing.T, address string) string {
	dir := testkit.Files{"db": "$TTL 60\n@ SOA ns admin 1 3600 600 86400 60\n@ NS ns\nns A " + address + "\n"}.Write(t, t.TempDir())
	return fmt.Sprintf(`example {
		root %s
		tsig {
			secret key. %s
		}
		transfer {
			to *
		}
		authority db {
			storage storage
			update key. match:*.example TXT
		}
	}`, dir, secret)
}

func newServer(t *testing.T) *servertest.Server {
	log := func(line string) { t.Log(line) }
	s := servertest.New(keeper.Config{Context: t.Context(), Log: printable.NewLog(log, log, log)})
	t.Cleanup(s.Stop)
	return s
}

func exchange(t *testing.T, s *servertest.Server, packet []byte) *dns.Msg {
	t.Helper()
	loopback := net.IPv4(127, 0, 0, 1)
	w := &servertest.Writer{Local: &net.TCPAddr{IP: loopback, Port: 53}, Remote: &net.TCPAddr{IP: loopback, Port: 4000}}
	if !s.Serve(w, packet) || len(w.Packets) != 1 {
		t.Fatalf("got %d replies", len(w.Packets))
	}
	reply := new(dns.Msg)
	testkit.Check(t, reply.Unpack(w.Packets[0]))
	return reply
}

func ask(t *testing.T, s *servertest.Server, question string) string {
	t.Helper()
	packet, err := testkit.Query(question).Pack()
	testkit.Check(t, err)
	return exchange(t, s, packet).String()
}

func add(t *testing.T, s *servertest.Server, text string) {
	t.Helper()
	rr, err := dns.NewRR(text)
	testkit.Check(t, err)
	m := new(dns.Msg).SetUpdate("example.")
	m.Insert([]dns.RR{rr})
	packet, _, err := dns.TsigGenerate(m.SetTsig("key.", dns.HmacSHA256, 300, time.Now().Unix()), secret, "", false)
	testkit.Check(t, err)
	testkit.Contains(t, exchange(t, s, packet).String(), "NOERROR")
}

func faultsOf(t *testing.T, s *servertest.Server) (kinds []control.FaultKind) {
	t.Helper()
	messages, err := s.Command(t.Context(), control.Request{Command: control.Status})
	testkit.Check(t, err)
	for _, m := range messages {
		if m.Fault != nil {
			kinds = append(kinds, m.Fault.Kind)
		}
	}
	return kinds
}

func TestTheServersOfOneTestShareNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// The directories come first, so that they are removed after the servers have stopped.
		corefileA, corefileB := corefileIn(t, "192.0.2.1"), corefileIn(t, "192.0.2.2")
		a, b := newServer(t), newServer(t)
		testkit.Check(t, errors.Join(a.Start(corefileA), b.Start(corefileB)))
		add(t, a, "new.example. 60 TXT new")
		if b.Reload("example {\nauthority\n}") == nil {
			t.Fatal("a stanza without a zone was taken")
		}
		testkit.Contains(t, ask(t, a, "example AXFR"), "192.0.2.1")
		testkit.Contains(t, ask(t, b, "example AXFR"), "192.0.2.2")
		testkit.Contains(t, ask(t, b, "new.example TXT"), "NXDOMAIN")
		if ofA, ofB := faultsOf(t, a), faultsOf(t, b); ofA != nil || !slices.Contains(ofB, control.OfCorefile) {
			t.Errorf("the faults are %v and %v", ofA, ofB)
		}
	})
}

func TestUpdatesOutlastAReloadAnUpgradeAndARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		corefile, first, second, third := corefileIn(t, "192.0.2.1"), newServer(t), newServer(t), newServer(t)
		testkit.Check(t, first.Start(corefile))
		add(t, first, "a.example. 60 TXT started")
		testkit.Check(t, first.Reload(corefile))
		add(t, first, "a.example. 60 TXT reloaded")
		time.Sleep(24 * time.Hour)
		testkit.Check(t, second.UpgradeFrom(first))
		add(t, second, "a.example. 60 TXT upgraded")
		second.Stop()
		testkit.Check(t, third.Start(corefile))
		testkit.Contains(t, ask(t, third, "a.example TXT"), "ANSWER: 3")
	})
}

func TestAnAuditThatMeetsAReloadGivesNoVerdict(t *testing.T) {
	corefile := corefileIn(t, "192.0.2.1")
	synctest.Test(t, func(t *testing.T) {
		s := newServer(t)
		testkit.Check(t, s.Start(corefile))
		request := control.Request{Command: control.Audit}
		err := s.Run(t.Context(), request, func(m control.Message) {
			if m.Total > 0 {
				testkit.Check(t, s.Reload(corefile))
			}
		})
		testkit.Contains(t, fmt.Sprint(err), "run the command again")
		_, err = s.Command(t.Context(), request)
		testkit.Check(t, err)
	})
}
