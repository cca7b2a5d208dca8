package listener_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/legacy"
)

var query = testkit.Query

// twoZones writes the files in and out, whose records say which they are from.
func twoZones(t testing.TB) string {
	zone := func(name string, number int) string {
		return head + fmt.Sprintf("@ TXT %[1]s\n@ MX 1 host\nhost A 192.0.2.%[2]d\nalias CNAME host\n%[1]s A 192.0.2.9\n"+
			"sub NS ns.other.\nsub DS %[2]d 13 2 %064[2]d\n", name, number)
	}
	return testkit.Files{"in": zone("in", 1), "out": zone("out", 2), "shared": head + "to CNAME host.example.\n"}.Write(t, t.TempDir())
}

func TestAKeyChoosesTheViewForEachKindOfRequest(t *testing.T) {
	stanza := func(name string) string {
		return "transfer {\nto *\n}\nauthority " + name + " {\ninverse\ncompletion\nstorage data\nupdate " + name + " * *\n}"
	}
	s := start(t, twoZones(t), block("example", byKey("in"), keys("in"), stanza("in"))+
		block("example", keys("out"), stanza("out"))+
		block("shared", keys("in out"), "authority shared {\nupstream\n}"), nil)
	address, err := legacy.ParseData(dns.ClassINET, dns.TypeA, "192.0.2.9")
	testkit.Check(t, err)
	for i, name := range []string{"in", "out"} {
		c, host := client{key: name}, fmt.Sprint("A 192.0.2.", i+1)
		s.expect(c, query("example TXT"), `"`+name+`"`, "verified")
		s.expect(c, query("example AXFR"), host)
		s.expect(c, query("example MX"), host)
		s.expect(c, query("alias.example A"), host)
		s.expect(c, query("to.shared A"), host)
		s.expect(c, query("sub.example DS"), fmt.Sprint("DS ", i+1), "verified")
		s.expect(c, legacy.NewInverse(address), name+".example.")
		s.expect(c, legacy.NewCompletion(legacy.Completion{Partial: "ho", Target: "example", Type: dns.TypeA}), host)
		s.expect(c, testkit.Update("example", "add new 60 TXT "+name), "NOERROR", "verified")
		s.expect(c, query("new.example TXT"), `"`+name+`"`)
	}
	s.expect(client{key: "IN", secret: "in"}, query("example TXT"), `"in"`)
	s.expect(client{}, query("to.shared A"), "192.0.2.2")
	s.expect(client{}, query("sub.example DS"), "DS 2")
	if reply := s.exchange(client{}, query("example AXFR")); strings.Contains(reply, `"in"`) || !strings.Contains(reply, `"out"`) {
		t.Errorf("an unsigned client gets %s", reply)
	}
}

func TestTwoViewsMayGiveOneKeyNameDifferentSecrets(t *testing.T) {
	named := func(name string) string {
		return block("example", "metadata", view(name, "metadata('authority/key') == 'k.'"),
			"tsig {\nsecret k. "+secretOf(name)+"\n}", "authority "+name)
	}
	s := start(t, twoZones(t), named("in")+named("out"), nil)
	s.expect(client{key: "k", secret: "in"}, query("example TXT"), `"in"`, "verified")
	s.expect(client{key: "k", secret: "out"}, query("example TXT"), `"out"`, "verified")
	s.expect(client{key: "k", secret: "third"}, query("example TXT"), "NOTAUTH", "BADSIG")
	s.expect(client{}, query("example TXT"), "REFUSED")
}

func TestASignatureThatFailsOpensNoViewAndGetsItsError(t *testing.T) {
	inside := block("example", byKey("in"), keys("in"), "authority in {\ninverse\nstorage data\nupdate in * *\n}")
	address, err := legacy.ParseData(dns.ClassINET, dns.TypeA, "192.0.2.9")
	testkit.Check(t, err)
	for _, c := range []struct{ outside, remark string }{
		{block("example", keys("out"), "authority out"), "the view in has that key, and did not take the request"},
		{block("example", "authority out"), "the view in has that key, and did not take the request"},
		{block("example", byKey("out"), keys("out"), "authority out"), "no view takes the request"},
	} {
		s := start(t, twoZones(t), inside+c.outside, nil)
		for _, m := range []*dns.Msg{
			query("example TXT"), query("example AXFR"), testkit.Update("example", "add a 60 TXT x"),
			new(dns.Msg).SetNotify("example."), legacy.NewInverse(address),
		} {
			s.expect(client{key: "in", secret: "wrong"}, m, "NOTAUTH", "BADSIG")
			s.expect(client{key: "in", skew: time.Hour}, m, "NOTAUTH", "BADTIME")
			s.expect(client{key: "unknown"}, m, "NOTAUTH", "BADKEY")
		}
		testkit.Contains(t, s.logged(), "TSIG with the key in. failed (BADSIG) in a query for example. TXT from 127.0.0.1: "+
			"the client has another secret for that key; "+c.remark)
	}
}

func TestAKeyThatHoldsOnlyInAViewWhichDeclinesIsUnknown(t *testing.T) {
	narrow := view("in", "metadata('authority/key') == 'in.' && client_ip() == '127.0.0.2'")
	s := start(t, twoZones(t), block("example", "metadata", narrow, keys("in"), "authority in")+block("example", "authority out"), nil)
	s.expect(client{key: "in", address: "127.0.0.2"}, query("example TXT"), `"in"`)
	s.expect(client{key: "in"}, query("example TXT"), "NOTAUTH", "BADKEY")
	testkit.Contains(t, s.logged(), "the view in has that key, and did not take the request")
}

func TestAFailedSignatureIsJudgedByTheBlocksOfItsAddressThatHaveTheKey(t *testing.T) {
	viewOf := func(zone, key string) string { return block(zone, byKey(key), keys(key), "authority in") }
	s := start(t, twoZones(t), viewOf("example", "a")+viewOf("other", "b")+viewOf("example", "c")+viewOf("example:54", "d"), nil)
	s.expect(client{key: "b"}, query("example TXT"), "REFUSED")
	s.expect(client{key: "b", secret: "wrong"}, query("example TXT"), "BADSIG")
	s.expect(client{key: "d", secret: "wrong"}, query("example TXT"), "BADKEY")
}

func TestAKeyDoesNotPassFromOneBlockToTheNext(t *testing.T) {
	const signedByIn = "metadata('authority/key') == 'in.'"
	first := block("example", "metadata", view("first", "false"), keys("in"), "authority in")
	last := block("example", keys("in"), "authority out")
	for _, between := range []string{view("lacks-metadata", signedByIn), "metadata\n" + view("lacks-secret", signedByIn)} {
		s := start(t, twoZones(t), first+block("example", between, "authority in")+last, nil)
		s.expect(client{key: "in"}, query("example TXT"), `"out"`)
	}
}

func TestAViewThatCannotSeeItsKeyDrawsAWarning(t *testing.T) {
	equals := func(name string) string { return view("v", "metadata('authority/key') == '"+name+"'") }
	for plugins, want := range map[string]string{
		equals("in.") + "\n" + keys("in"):               "Corefile:3: the view v goes by authority/key, which is always empty without the metadata plugin",
		equals("in.") + "\nmetadata":                    "always empty without a secret",
		equals("in") + "\nmetadata\n" + keys("in"):      "never sees the key 'in'; write 'in.'",
		equals("In.") + "\nmetadata\n" + keys("in"):     "never sees the key 'In.'; write 'in.'",
		equals("inner.") + "\nmetadata\n" + keys("in"):  "never sees the key 'inner.', as tsig has no secret of that name",
		equals("in.") + "\nmetadata\n" + keys("in out"): "",
	} {
		log := start(t, twoZones(t), block("example", plugins, "authority in"), nil).logged()
		if !strings.Contains(log, want) || strings.Count(log, "the view v") != min(len(want), 1) {
			t.Errorf("%s draws\n%swant %q", plugins, log, want)
		}
	}
	apart := block("example:54", byKey("in"), keys("in")) + block("example", "authority out")
	testkit.Contains(t, start(t, twoZones(t), apart, nil).logged(), "at an address where no server block has authority")
}

func TestAViewThatReadsAnUnknownLabelDrawsAWarning(t *testing.T) {
	for _, label := range []string{"authority/keys", "authority/tsig", "Authority/Key"} {
		reads := view("v", "metadata('authority/key') == 'in.' || metadata('"+label+"') != 'out.'")
		s := start(t, twoZones(t), block("example", "metadata", reads, keys("in"), "authority in"), nil)
		testkit.Contains(t, s.logged(), "the view v reads '"+label+"', which is always empty")
	}
}

func TestAViewForAllDrawsAWarningUnlessItIsLast(t *testing.T) {
	inside := block("example", byKey("in"), keys("in"), "authority in")
	outside := func(zone string) string { return block(zone, "view out", "authority out") }
	for corefile, warns := range map[string]bool{
		outside("example") + inside:    true,
		inside + outside("example"):    false,
		outside("example:54") + inside: false,
		outside(".") + inside:          false,
	} {
		if log := start(t, twoZones(t), corefile, nil).logged(); strings.Contains(log, "has no expr") != warns {
			t.Errorf("%sdraws\n%s", corefile, log)
		}
	}
}

func BenchmarkAnUnsignedQuery(b *testing.B) {
	outside := block("example", "authority out")
	for name, corefile := range map[string]string{
		"no view":    outside,
		"by address": block("example", "metadata", view("in", "client_ip() == '10.0.0.1'"), keys("in"), "authority in") + outside,
		"by key":     block("example", byKey("in"), keys("in"), "authority in") + outside,
	} {
		b.Run(name, func(b *testing.B) {
			s := start(b, twoZones(b), corefile, nil)
			packet, err := query("host.example A").Pack()
			testkit.Check(b, err)
			b.ReportAllocs()
			for b.Loop() {
				s.serve("127.0.0.1", packet)
			}
		})
	}
}
