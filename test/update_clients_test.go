package test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
)

// These tests are about what the clients of updates send, and what their operators are told.

func TestAPatternGivesAKeyItsNamesAndNoOthers(t *testing.T) {
	t.Parallel()
	rules := "update other match:_acme-challenge.*.example. TXT\nupdate other *.lab.example. A"
	s := start(t, updatedCorefile("", rules), files{"db": head})
	s.expectLog("the * in *.lab.example. stands for itself", "write match:*.lab.example.")
	for change, want := range map[string]string{
		"_acme-challenge 5 TXT x": "NOERROR", "_ACME-challenge.www 5 TXT x": "NOERROR", "_acme-challenge.a.b 5 TXT x": "NOERROR",
		"www 5 TXT x": "REFUSED", "a._acme-challenge 5 TXT x": "REFUSED", "_acme-challenge.www 5 A 192.0.2.1": "REFUSED",
		"*.lab 5 A 192.0.2.1": "NOERROR", "a.lab 5 A 192.0.2.1": "REFUSED",
	} {
		if got := s.tryUpdate("other.", testkit.Update("example", "add "+change)); got != want {
			t.Errorf("%s gives %s, want %s", change, got, want)
		}
	}
	for rule, want := range map[string]string{"match:web*.example.": "whole labels", "match:": "is no pattern", "match:a.*.other.": "outside"} {
		contains(t, failToStart(t, updatedCorefile("", "update other "+rule+" TXT"), files{"db": head}), want)
	}
}

func TestAnUpdateMayFillAMessage(t *testing.T) {
	t.Parallel()
	for _, options := range []string{"", "direct"} {
		s := start(t, updatedCorefile("", options), files{"db": head})
		for round, c := range []client{s.client, s.tcp()} {
			replacements := lines(1500, fmt.Sprintf("delete h# A | add h# 60 A 192.0.2.%d |", round))
			m := testkit.Update("example", strings.TrimSuffix(strings.TrimSpace(replacements), "|"))
			m.Compress = true
			if got := c.tryUpdate("key.", m); got != "NOERROR" || m.Len() < 45_000 {
				t.Fatalf("%d bytes give %s", m.Len(), got)
			}
			s.expect("h1499.example A", fmt.Sprint("NOERROR aa | an h1499.example. 60 A 192.0.2.", round))
		}
	}
}

func TestAnUpdateThatWouldStopASecondaryDrawsAWarning(t *testing.T) {
	t.Parallel()
	s := start(t, updatedCorefile("", ""), files{"db": head + lines(99, "_acme-challenge TXT #") + "old DNAME other.\nwww.lab A 192.0.2.1\nsub NS a.\n"})
	s.update("add _acme-challenge 300 TXT hundredth | add fine 60 DNAME other.")
	lacks(t, s.log(), "WARNING")
	for change, want := range map[string]string{
		"_acme-challenge 300 TXT more": "_acme-challenge.example. has more than 100 TXT records, so a BIND secondary refuses",
		"a.b.old 60 TXT x":             "a.b.old.example. has records below the DNAME of old.example.",
		"lab 60 DNAME other.":          "www.lab.example. has records below the DNAME of lab.example.",
		"sub 60 DNAME other.":          "sub.example. has a DNAME beside its NS records",
	} {
		s.update("add " + change)
		s.awaitLog("after an update, "+want, 1)
	}
	s.update("delete _acme-challenge TXT 5 | add a.b.old 60 TXT y")

	huge := record.Record{Owner: dnsname.MustParse("huge.example"), Type: 65280, Class: dns.ClassINET, Data: make([]byte, 65_300)}
	if got := s.tcp().rawUpdate(nil, []record.Record{huge}); got != "REFUSED" {
		t.Errorf("a record that no transfer may have room for gives %s", got)
	}
	s.awaitLog("is too large for a message of a transfer", 1)
	s.expectLogCount("after an update", 4)
}

func TestAnEditThatMeetsAnUpdateIsLogged(t *testing.T) {
	t.Parallel()
	s := start(t, updatedCorefile("", controlOption), files{"db": head + "www A 192.0.2.1\nftp CNAME a.other.\nmail A 192.0.2.7\n"})
	s.update("delete www A | add www 300 A 192.0.2.2 | add ftp 300 CNAME b.other. | add mail 300 TXT x")
	s.write("db", head+"www A 192.0.2.1\nftp CNAME a.other.\nmail A 192.0.2.8\n")
	s.await("mail.example A", "192.0.2.8")
	lacks(t, s.log(), "has met")
	s.write("db", head+"www A 192.0.2.3\nftp CNAME a.other.\n")
	s.awaitLog("has met updates at www.example., whose A records are now: 192.0.2.3, 192.0.2.2. "+
		"To have the file's records alone, run: authq forget example. www.example.", 1)
	s.stop(syscall.SIGTERM)
	s.write("db", head+"www A 192.0.2.4\n")
	s.run().expectLog("ftp.example., whose CNAME records are now: b.other.", "whose A records are now: 192.0.2.4, 192.0.2.2")
	s.steer("forget", "example.", "www.example.").expectLines(t, 0)
	s.expect("www.example A", "NOERROR aa | an www.example. 300 A 192.0.2.4")
	s.stop(syscall.SIGTERM)
	lacks(t, s.run().log(), "has met")
}

func TestAnUpdateThatFindsNoZoneIsExplained(t *testing.T) {
	t.Parallel()
	s := serve(t, "", head)
	for range 100 {
		s.expectUpdate("add a 60 TXT x", "NOTIMP")
	}
	s.awaitLog("Refused an update of example. from 127.0.0.1: no server block takes updates for that zone; give its stanza update", 1)
	if count := strings.Count(s.log(), "Refused an update"); count > 20 {
		t.Errorf("100 updates give %d lines", count)
	}
	s = start(t, updatedCorefile("", "")+"\nplain:{PORT} {\nauthority db\n}", files{"db": head})
	for zone, want := range map[string]string{"plain.": "no server block takes updates", "sub.example.": "this server has no zone of that name"} {
		s.tryUpdate("key.", testkit.Update(zone, "add a 60 TXT x"))
		s.awaitLog("Refused an update of "+zone+" from 127.0.0.1: "+want, 1)
	}
}

func TestWhatAuthqPrintsReadsBackTheSame(t *testing.T) {
	t.Parallel()
	s, rng := start(t, updatedCorefile("", "inverse\ncompletion"), files{"db": head}), rand.New(rand.NewPCG(26, 1))
	var queried strings.Builder
	for b := range 256 {
		odd := string(testkit.Pick(rng, []byte{byte(b)}, []byte{byte(b), byte(rng.IntN(256)), 'x'}))
		owner := slices.Concat([]byte{byte(len(odd))}, []byte(odd), dnsname.MustParse(fmt.Sprint("n", b, ".example")))
		r := testkit.Pick(rng,
			record.Record{Type: dns.TypeTXT, Data: append([]byte{byte(len(odd))}, odd...)},
			record.Record{Type: dns.TypePTR, Data: owner},
			record.Record{Type: dns.TypeCAA, Data: []byte("\x00\x05issue" + odd)},
			record.Record{Type: dns.TypeHTTPS, Data: append([]byte{0, 1}, owner...)},
			record.Record{Type: dns.TypeNULL},
		)
		r.Owner, r.Class, r.TTL = owner, dns.ClassINET, 60
		if got := s.rawUpdate(nil, []record.Record{r}); got != "NOERROR" {
			t.Fatalf("%s gives %s", r, got)
		}
		queried.WriteString(s.authq("query", strings.Replace(owner.String(), "-", `\045`, 1), record.TypeString(r.Type)).stdout)
	}
	isSOA := func(r record.Record) bool { return r.Type == dns.TypeSOA }
	for command, text := range map[string]string{"diff": s.authq("diff", "data").stdout, "query": queried.String()} {
		again := start(t, "example:{PORT} {\ntransfer {\nto *\n}\nauthority db\n}", files{"db": head + text})
		expectSameRecords(t, command, slices.DeleteFunc(again.rawTransfer(), isSOA), slices.DeleteFunc(s.rawTransfer(), isSOA),
			exactly, dnsname.Name.String)
	}
}

// deployer builds requests as external-dns and Terraform's dns provider do, both of which use miekg/dns.
type deployer struct{ *server }

var deployKey = map[string]string{"deploy.": secret}

func startForDeployer(t *testing.T) deployer {
	corefile := strings.Replace(taskCorefile(t, "Manage records with external-dns"), "example.org {", "example.org:{PORT} {", 1)
	return deployer{start(t, corefile, files{"db.example.org": head})}
}

// send has miekg/dns check the reply's signature.
func (d deployer) send(network string, m *dns.Msg) *dns.Msg {
	d.t.Helper()
	c := &dns.Client{Net: network, TsigSecret: deployKey, Timeout: time.Minute}
	reply, _, err := c.Exchange(m.SetTsig("deploy.", dns.HmacSHA256, 300, time.Now().Unix()), d.address)
	check(d.t, err)
	if reply.IsTsig() == nil {
		d.t.Errorf("the reply is not signed: %v", reply)
	}
	return reply
}

func (d deployer) change(network string, removed, inserted []string) {
	d.t.Helper()
	m := new(dns.Msg).SetUpdate("example.org.")
	m.Remove(d.parse(removed...))
	m.Insert(d.parse(inserted...))
	expectRcode(d.t, d.send(network, m), dns.RcodeSuccess)
}

func (d deployer) parse(lines ...string) (rrs []dns.RR) {
	for _, line := range lines {
		rr, err := dns.NewRR(line)
		check(d.t, err)
		rrs = append(rrs, rr)
	}
	return rrs
}

func (d deployer) list() (listing string) {
	m := new(dns.Msg).SetAxfr("example.org.").SetTsig("deploy.", dns.HmacSHA256, 300, time.Now().Unix())
	envelopes, err := (&dns.Transfer{TsigSecret: deployKey}).In(m, d.address)
	check(d.t, err)
	for envelope := range envelopes {
		check(d.t, envelope.Error)
		for _, rr := range envelope.RR {
			listing += testkit.Line(rr) + "\n"
		}
	}
	return listing
}

func TestTheRequestsOfExternalDNS(t *testing.T) {
	t.Parallel()
	// It starts only with a policy, and lists and removes records only with these.
	contains(t, taskBlock(t, "Manage records with external-dns", "external-dns --"), " --policy=sync ", " --rfc2136-axfr ")
	d := startForDeployer(t)
	const owner = ` 0 TXT "heritage=external-dns,external-dns/owner=my-cluster,external-dns/resource=ingress/default/shop"`
	first := []string{"shop.apps.example.org 0 A 192.0.2.1", "a-shop.apps.example.org" + owner}
	second := []string{"shop.apps.example.org 0 CNAME balancer.other", "cname-shop.apps.example.org" + owner}
	d.change("udp", nil, first)
	contains(t, d.list(), "shop.apps.example.org. 0 A 192.0.2.1", "a-shop.apps.example.org."+owner)
	d.change("tcp", first, second)
	contains(t, d.list(), "shop.apps.example.org. 0 CNAME balancer.other.")
	d.change("tcp", second, nil)
	lacks(t, d.list(), "apps")
	d.tcp().expect("example.org AXFR", "REFUSED")
}

func TestTheRequestsOfTerraform(t *testing.T) {
	t.Parallel()
	d := startForDeployer(t)
	read := func(network, name string, qtype uint16) *dns.Msg {
		m := new(dns.Msg).SetQuestion(name, qtype)
		m.RecursionDesired = false
		return d.send(network, m)
	}
	const name = "db.apps.example.org."
	expectRcode(t, read("udp", name, dns.TypeA), dns.RcodeNameError)
	addresses := strings.Split(strings.TrimSpace(lines(60, name+" 3600 A 192.0.2.#")), "\n")
	d.change("udp", nil, addresses)
	d.change("udp", addresses[:1], []string{name + " 3600 A 192.0.2.200"})
	if short, whole := read("udp", name, dns.TypeA), read("tcp", name, dns.TypeA); !short.Truncated || len(whole.Answer) != 60 {
		t.Errorf("the replies are\n%v\n%v", short, whole)
	}
	// An import walks up the name until an SOA is the answer.
	for asked, want := range map[string]int{name: 0, "apps.example.org.": 0, "example.org.": 1} {
		if reply := read("udp", asked, dns.TypeSOA); reply.Rcode != dns.RcodeSuccess || len(reply.Answer) != want {
			t.Errorf("the reply is %v", reply)
		}
	}
	m := new(dns.Msg).SetUpdate("example.org.")
	m.RemoveRRset(d.parse(name + " 0 A"))
	expectRcode(t, d.send("udp", m), dns.RcodeSuccess)
	expectRcode(t, read("udp", name, dns.TypeA), dns.RcodeNameError)
}
