package test

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

// bindExample is the example of docs/from-bind.md, moved to loopback.
type bindExample struct {
	t *testing.T
	// inside is the network of that view's clients.
	inside string
	ports  map[string]int // by role
}

func newBINDExample(t *testing.T, inside string) bindExample {
	tool(t, "named")
	return bindExample{t, inside, map[string]int{"primary": testkit.Port(t), "secondary": testkit.Port(t)}}
}

// config returns a file of the page. The format is how that file spells a port of loopback.
func (e bindExample) config(name, format string) string {
	primary, secondary := fmt.Sprintf(format, e.ports["primary"]), fmt.Sprintf(format, e.ports["secondary"])
	toLoopback := strings.NewReplacer("192.0.2.1", primary, "192.0.2.2", secondary, "10.0.0.0/8", e.inside)
	text := toLoopback.Replace(fileOfPage(e.t, "from-bind.md", name))
	if strings.Contains(text, "192.0.2.") {
		e.t.Fatalf("%s has an address outside loopback", name)
	}
	return text
}

func (bindExample) files() files {
	all := files{
		"inside/db.example.org":  zoneToCompare + "view TXT inside\n",
		"outside/db.example.org": zoneToCompare + "view TXT outside\nshop CNAME shop.example.net.\n",
		"outside/db.example.net": head + "shop A 192.0.2.80\nuneven 600 A 192.0.2.1\n 60 A 192.0.2.2\n",
	}
	for i := range 12 { // the last of them is one too many for BIND
		all["outside/db.example.net"] += fmt.Sprintf("link%d CNAME link%d\n", i+1, i)
	}
	all["outside/db.example.net"] += "link0 A 192.0.2.3\n"
	for _, name := range []string{"inside", "outside", "dhcp", "acme"} {
		all["keys.conf"] += fmt.Sprintf("key %q {\n\talgorithm hmac-sha256;\n\tsecret %q;\n};\n", name, secret)
	}
	return all
}

func (e bindExample) startBIND(role string, port int) (*process, client) {
	options := fmt.Sprintf(`controls { }; options { pid-file none; session-keyfile none; dnssec-validation no; notify-delay 0;
		listen-on port %d { 127.0.0.1; }; listen-on-v6 { none; }; check-names primary ignore; max-records-per-type 0;`, port)
	all := e.files()
	all["peer.conf"] = strings.Replace(e.config(role+" named.conf", "127.0.0.1 port %d"), "options {", options, 1)
	running := launch(e.t, all.Write(e.t, e.t.TempDir()), append([]string{tool(e.t, "named")}, peers["bind"].command[1:]...)...)
	return running, e.awaitViews(port)
}

func (e bindExample) startOurs(role string, port int) *server {
	corefile := regexp.MustCompile(`(?m)^\. \{`).ReplaceAllString(e.config(role+" Corefile", "127.0.0.1:%d"), fmt.Sprintf(".:%d {", port))
	s := start(e.t, corefile, e.files())
	if strings.Contains(s.log(), "Corefile:") {
		e.t.Errorf("the Corefile of the %s draws a warning", role)
	}
	s.client = e.awaitViews(port)
	return s
}

func (e bindExample) awaitViews(port int) client {
	c := clientOf(e.t, port)
	c.awaitSigned("inside.", "view.example.org TXT", `"inside"`)
	c.awaitSigned("outside.", "view.example.org TXT", `"outside"`)
	c.awaitSigned("outside.", "shop.example.net A", "192.0.2.80")
	return c
}

func TestTwoViewsAreReplicatedBothWaysWithBIND(t *testing.T) {
	t.Parallel()
	for _, roleOfBIND := range []string{"primary", "secondary"} {
		t.Run("BIND as "+roleOfBIND, func(t *testing.T) {
			t.Parallel()
			e := newBINDExample(t, "127.0.0.9/32")
			var named *process
			var primary, secondary client
			// ixfr is what BIND logs of a view's first change.
			var ixfr string
			if roleOfBIND == "primary" {
				named, primary = e.startBIND("primary", e.ports["primary"])
				secondary = e.startOurs("secondary", e.ports["secondary"]).client
				ixfr = `view %s: transfer of 'example.org/IN': IXFR started`
			} else {
				primary = e.startOurs("primary", e.ports["primary"]).client
				named, secondary = e.startBIND("secondary", e.ports["secondary"])
				ixfr = `'example.org/IN/%s' from 127.0.0.1#` + fmt.Sprint(e.ports["primary"]) + `: Transfer completed: 1 messages, 5 records`
			}

			// The zones' REFRESH is an hour, so only a NOTIFY can bring these changes.
			for i, c := range []client{primary, secondary} {
				insider, outsider := c.from("127.0.0.9"), c
				contains(t, insider.says("view.example.org TXT"), `"inside"`)
				contains(t, outsider.says("view.example.org TXT"), `"outside"`)
				lease, token := fmt.Sprint("10.0.0.", i), fmt.Sprint("token", i)
				expectText(t, "dhcp", outsider.tryUpdate("dhcp.", testkit.Update("example.org", "add pc.dhcp 60 A "+lease)), "NOERROR")
				secondary.awaitSigned("inside.", "pc.dhcp.example.org A", lease)
				expectText(t, "acme", insider.tryUpdate("acme.", testkit.Update("example.org", "add _acme-challenge 60 TXT "+token)), "NOERROR")
				secondary.awaitSigned("outside.", "_acme-challenge.example.org TXT", token)
			}
			named.expectLog(fmt.Sprintf(ixfr, "inside"), fmt.Sprintf(ixfr, "outside"))
			for _, c := range []client{primary, secondary} {
				contains(t, c.saysSigned("outside.", "pc.dhcp.example.org A"), "NXDOMAIN")
				contains(t, c.saysSigned("inside.", "_acme-challenge.example.org TXT"), "NXDOMAIN")
				contains(t, c.saysSigned("inside.", "shop.example.net A"), "REFUSED")
				contains(t, c.tcp().saysSigned("acme.", "example.org AXFR"), "REFUSED")
				expectText(t, "a wrong secret", signedExchange(t, c.raw, "inside.", otherSecret, query("example.org SOA")), "NOTAUTH BADSIG")
			}
			expectText(t, "a lease's end", primary.tryUpdate("dhcp.", testkit.Update("example.org", "delete pc.dhcp")), "NOERROR")
			expectText(t, "another name", primary.tryUpdate("dhcp.", testkit.Update("example.org", "delete mail")), "REFUSED")
		})
	}
}

// differenceFromBIND is a row of the page's table.
type differenceFromBIND struct{ name, kind string }

func listedDifferencesFromBIND(t *testing.T) (rows []differenceFromBIND) {
	_, section, _ := strings.Cut(testkit.ReadFile(t, testkit.Root()+"/docs/from-bind.md"), "\n## What differs")
	section, _, _ = strings.Cut(section, "\n## ")
	for _, line := range strings.Split(section, "\n| ")[2:] {
		cells := strings.Split(line, "|")
		rows = append(rows, differenceFromBIND{strings.TrimSpace(cells[0]), strings.Trim(cells[1], " `")})
	}
	return rows
}

func TestOnlyTheListedRepliesDifferFromBINDs(t *testing.T) {
	t.Parallel()
	// authq asks from 127.0.0.1, which is first on the inside and then on the outside.
	beside := func(inside string) (*server, client) {
		e := newBINDExample(t, inside)
		_, named := e.startBIND("primary", e.ports["primary"])
		return e.startOurs("primary", testkit.Port(t)), named
	}
	s, named := beside("127.0.0.1/32")
	s.expectDifferences(named.address, []string{"inside"})
	s, named = beside("127.0.0.9/32")
	for _, c := range []client{s.client, named} {
		expectText(t, "acme", c.tryUpdate("acme.", testkit.Update("example.org", "add _acme-challenge 60 TXT token")), "NOERROR")
	}
	s.expectDifferences(named.address, []string{"outside"},
		"rcode 1: link12.example.net. A", "ttl 1: uneven.example.net. A", "alias 1: shop.example.org. A", "serial 1: example.org. SOA")

	// Each of these has a question, and a part of BIND's reply and of ours that the other lacks.
	shown := map[differenceFromBIND][3]string{
		{"An alias into another of the server's zones", "alias"}: {"shop.example.org A", "", "A 192.0.2.80"},
		{"Unequal TTLs in a set", "ttl"}:                         {"uneven.example.net A", " 600 A", " 60 A"},
		{"The serial after an update", "serial"}:                 {"example.org SOA", "admin.other. 2 ", ""},
		{"A loop of aliases", ""}:                                {"ping.example.org A", "SERVFAIL", "NOERROR"},
		{"A chain of 12 or more aliases", "rcode"}:               {"link12.example.net A", "SERVFAIL", "A 192.0.2.3"},
		{"NS records beside an answer", ""}:                      {"mail.example.org A", "NS ns.other.", ""},
		{"`version.bind`", ""}:                                   {"version.bind TXT CH", "NOERROR", "REFUSED"},
	}
	shownApart := []string{ // by the tests below
		"A stub asks below a local delegation", "An update that deletes a whole name", "A request with another algorithm than its key's",
	}
	for _, row := range listedDifferencesFromBIND(t) {
		c, isShown := shown[row]
		if delete(shown, row); !isShown && !slices.Contains(shownApart, row.name) {
			t.Errorf("nothing shows %+v", row)
		}
		if !isShown {
			continue
		}
		replies := []string{named.says(c[0]), s.says(c[0])}
		for i, part := range c[1:] {
			if part != "" && (!strings.Contains(replies[i], part) || strings.Contains(replies[1-i], part)) {
				t.Errorf("%s: BIND says\n%s\nand we say\n%s", row.name, replies[0], replies[1])
			}
		}
	}
	for row := range shown {
		t.Errorf("the page lacks %+v", row)
	}
}

func TestBINDAloneDeletesANameWithoutANYAndHoldsAKeyToItsAlgorithm(t *testing.T) {
	t.Parallel()
	e := newBINDExample(t, "127.0.0.9/32")
	_, named := e.startBIND("primary", e.ports["primary"])
	ours := e.startOurs("primary", testkit.Port(t)).client
	for _, c := range []struct {
		server           client
		deletion, bySHA1 string
	}{{named, "NOERROR", "BADKEY"}, {ours, "REFUSED", "NOERROR"}} {
		expectText(t, "a token", c.server.tryUpdate("acme.", testkit.Update("example.org", "add _acme-challenge 60 TXT x")), "NOERROR")
		expectText(t, "its name", c.server.tryUpdate("acme.", testkit.Update("example.org", "delete _acme-challenge")), c.deletion)
		signer := dns.Client{TsigSecret: map[string]string{"acme.": secret}, Timeout: time.Minute}
		reply, _, err := signer.Exchange(query("example.org SOA").SetTsig("acme.", dns.HmacSHA1, 300, time.Now().Unix()), c.server.address)
		if reply == nil || reply.IsTsig() == nil {
			t.Fatalf("no signed reply: %v", err)
		}
		expectText(t, "hmac-sha1", dns.RcodeToString[int(reply.IsTsig().Error)], c.bySHA1)
	}
}

// BIND's side of this difference needs recursion, which no peer of a test has.
func TestAStubBelowADelegationGetsAReferralUnlessTheChildHasABlock(t *testing.T) {
	t.Parallel()
	forward := "forward . " + startForwarder(t)
	s := start(t, ".:{PORT} {\nauthority db example\n"+forward+"\n}\nlab.example:{PORT} {\n"+forward+"\n}",
		files{"db": head + "kid NS ns.other.\nlab NS ns.other.\n"})
	s.expect("pc.kid.example A +rd", "NOERROR | ns kid.example. 300 NS ns.other.")
	contains(t, s.says("pc.lab.example A +rd"), "A 10.7.7.7")
}

func TestANamedConfIsPointedToItsPage(t *testing.T) {
	t.Parallel()
	const want = `Corefile is a named.conf of BIND, not a Corefile; the manual's page "From BIND" (docs/from-bind.md)`
	for _, name := range []string{"primary named.conf", "secondary named.conf"} {
		text := fileOfPage(t, "from-bind.md", name)
		prepare(t, text, nil).check().expectLines(t, 1, want)
		contains(t, failToStart(t, text, nil), want)
	}
}
