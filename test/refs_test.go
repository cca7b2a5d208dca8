package test

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/legacy"
)

func TestAuthqRefs(t *testing.T) {
	t.Parallel()
	s := start(t, "one:{PORT} {\nauthority one"+both+"}\ntwo:{PORT} {\nauthority two"+both+"}\nclosed:{PORT} {\nauthority two\n}", files{
		"one": head + `
host A 192.0.2.1
     HTTPS 1 . alpn=h2
www CNAME HOST
mail MX 10 host
     MX 20 www
     MX 30 elsewhere.other.
_s._tcp SRV 1 2 443 host
sub NS host
hidden.sub MX 1 host
box MB host
    MINFO host host
loop1 CNAME loop2
loop2 CNAME loop1
*.w CNAME wild
` + lines(1001, "many# MX # busy"),
		"two": head + "old DNAME one.\nsvc SVCB 0 host.old\n1 PTR www.old\n",
	})
	s.authq("refs", "host.one").spaced().expect(t, 0, `_s._tcp.one. 300 IN SRV 1 2 443 host.one.
box.one. 300 IN MB host.one.
box.one. 300 IN MINFO host.one. host.one.
host.one. 300 IN HTTPS 1 . alpn="h2"
mail.one. 300 IN MX 10 host.one.
sub.one. 300 IN NS host.one.
www.one. 300 IN CNAME HOST.one.
old.two. 300 IN DNAME one.
mail.one. 300 IN MX 20 www.one. ; via www.one.
svc.two. 300 IN SVCB 0 host.old.two. ; via host.old.two.
1.two. 300 IN PTR www.old.two. ; via www.old.two. www.one.
`)
	contains(t, s.authq("refs", "192.0.2.1").spaced().stdout, "host.one. IN A 192.0.2.1\n", "mail.one. 300 IN MX 20 www.one. ; via www.one. host.one.\n")
	s.authq("refs", "elsewhere.other", "--json").expectJSON(t, 0,
		`{"records":[{"name":"mail.one.","ttl":300,"class":"IN","type":"MX","data":"30 elsewhere.other."}],"truncated":false,`+
			`"unsearched":1,"unsearched_zones":["closed."]}`)
	contains(t, s.authq("refs", "loop1.one").stdout, "loop2.one.")
	contains(t, s.authq("refs", "wild.one").stderr, "*.w.one. is a wildcard")
	if busy := s.authq("refs", "busy.one"); strings.Count(busy.stdout, "\n") != 1001+1 || strings.Contains(busy.stderr, "cut") { // with the DNAME
		t.Errorf("got %d lines and %q", strings.Count(busy.stdout, "\n"), busy.stderr)
	}
	s.authq("refs", "unused.other").expect(t, 1, "", "nothing points at unused.other")
	serve(t, "completion", head).authq("refs", "host.one").expect(t, 3, "", "NOTIMP", `add "inverse"`)
	expectNames(t, s.inverse("PTR host.one")) // the plain query stays exact
	expectNames(t, s.inverse("MX 11 host.one"))
}

func TestRefsFindsEveryRecordThatLeadsToAnAddress(t *testing.T) {
	t.Parallel()
	const parent = head + `
kid NS ns.kid
ns.kid A 192.0.2.99
       AAAA 2001:db8::99
unused.kid A 192.0.2.99
self NS self
     A 192.0.2.98
web HTTPS 1 cdn.other. ipv4hint=192.0.2.1,192.0.2.97 ipv6hint=2001:db8::97
www CNAME web
old WKS 192.0.2.97 tcp smtp
`
	const glue = "ns.kid.example. IN A 192.0.2.99\nkid.example. 300 IN NS ns.kid.example. ; via ns.kid.example.\n"
	zones := files{"db": parent, "kid": head + "ns A 192.0.2.100\n"}
	s := start(t, "example:{PORT} {\nauthority db"+both+"}", zones)
	s.authq("refs", "192.0.2.99").spaced().expect(t, 0, glue)
	contains(t, s.authq("refs", "2001:db8::99").spaced().stdout, "ns.kid.example. IN AAAA 2001:db8::99\n")
	contains(t, s.authq("refs", "192.0.2.98").spaced().stdout, "self.example. IN A 192.0.2.98\n")
	const binding = `web.example. 300 IN HTTPS 1 cdn.other. ipv4hint="192.0.2.1,192.0.2.97" ipv6hint="2001:db8::97"` + "\n"
	s.authq("refs", "192.0.2.97").spaced().expect(t, 0, "old.example. 300 IN WKS 192.0.2.97 tcp 25\n"+binding)
	s.authq("refs", "2001:db8::97").spaced().expect(t, 0, binding)

	for _, slip := range []string{"192.0.2/24", "192.0.2.99."} {
		s.authq("refs", slip).expect(t, 2, "", "neither a host's name, nor an address or a network")
	}

	// The RFCs' own queries still see no glue.
	expectNames(t, s.inverse("A 192.0.2.99"))
	expectNames(t, s.inverse("A 192.0.2.98"))
	expectNames(t, s.complete("ns example A"))

	// Glue that the child has left behind is still in the parent's transfers.
	s = start(t, "example:{PORT} {\nauthority db"+both+"authority kid kid.example"+both+"}", zones)
	s.authq("refs", "192.0.2.99").spaced().expect(t, 0, glue)
	for _, hidden := range []string{"kid.example", "ns.kid.example"} {
		s = start(t, "example:{PORT} {\nacl "+hidden+" {\nblock\n}\nauthority db"+both+"}", zones)
		s.authq("refs", "192.0.2.99").expect(t, 1, "")
	}
}

func TestANetworkIsListedWithItsNamesAndItsFreeRanges(t *testing.T) {
	t.Parallel()
	s := start(t, ".:{PORT} {\nauthority one one"+both+"authority two two"+both+"authority two closed\nauthority absent down"+both+"}", files{
		"one": head + "a A 192.0.2.1\nb A 192.0.2.1\nwww CNAME b\nkid NS ns.kid\nns.kid A 192.0.2.10\nspare.kid A 192.0.2.11\n" +
			"v6 AAAA 2001:db8::1\nmapped AAAA ::ffff:192.0.2.5\nfar A 192.0.3.0\n",
		"two": head + "c A 192.0.2.2\nweb HTTPS 1 . ipv4hint=192.0.2.255,192.0.2.2,198.51.100.1\n",
	})
	const unsearched = "at least 2 of the server's zones could not be searched"
	s.authq("inverse", "192.0.2.77/24").spaced().expect(t, 0,
		"192.0.2.1 a.one. b.one.\n192.0.2.2 c.two. web.two.\n192.0.2.10 ns.kid.one.\n192.0.2.255 web.two.\n", unsearched, ": closed. down.\n")
	s.authq("inverse", "192.0.2.0/24", "--free").spaced().expect(t, 0,
		"192.0.2.0 192.0.2.0 1\n192.0.2.3 192.0.2.9 7\n192.0.2.11 192.0.2.254 244\n", unsearched)
	s.authq("inverse", "::/0").spaced().expect(t, 0, "::ffff:192.0.2.5 mapped.one.\n2001:db8::1 v6.one.\n")
	s.authq("inverse", "2001:db8::/48", "--free", "--json").expectJSON(t, 0, `{"network":"2001:db8::/48","free":[`+
		`{"first":"2001:db8::","last":"2001:db8::","count":1},`+
		`{"first":"2001:db8::2","last":"2001:db8:0:ffff:ffff:ffff:ffff:ffff","count":1208925819614629174706174}],`+
		`"truncated":false,"unsearched":2,"unsearched_zones":["closed.","down."]}`)
	s.authq("inverse", "192.0.2.1/32", "--free").expect(t, 1, "", "each address of 192.0.2.1/32 is in use")
	s.authq("inverse", "10.0.0.0/8").expect(t, 1, "", "no name has an address in 10.0.0.0/8 in the zones that were searched")
	s.authq("refs", "192.0.2.0/31").spaced().expect(t, 0,
		"a.one. IN A 192.0.2.1\nb.one. IN A 192.0.2.1\nwww.one. 300 IN CNAME b.one. ; via b.one.\n", unsearched)
	s.authq("inverse", "192.0.2.0/33").expect(t, 2, "", "a length from 0 to 32")
	s.authq("inverse", "192.0.2.1", "--free").expect(t, 2, "", "--free goes with a NETWORK")
	serve(t, "completion", head).authq("inverse", "192.0.2.0/24").expect(t, 3, "", "NOTIMP", `add "inverse"`)
	expectNames(t, s.inverse("APL 1:192.0.2.0/24")) // the plain query stays exact
}

// askForReferences sends the extension's query with some data in its option.
func (c client) askForReferences(about string, option []byte) *dns.Msg {
	m := inverseQuery(c.tb, about)
	m.SetEdns0(1232, false).IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_LOCAL{Code: wire.OptionReferences, Data: option}}
	return c.exchange(m)
}

func TestReferencesGoOnInPagesThatAreEachBounded(t *testing.T) {
	t.Parallel()
	zones := files{"zones/db.shared": head + lines(1500, "s# A 10.1.0.7") + lines(1500, "many MX # busy") + lines(1200, "c# CNAME s#")}
	for number := range 30 { // whose addresses take turns
		var text strings.Builder
		for i := range 100 {
			fmt.Fprintf(&text, "h%d A 10.0.%d.%d\nh%[1]d MX 1 busy.shared.\n", i, i, number)
		}
		zones[fmt.Sprint("zones/db.z", number)] = head + text.String()
	}
	s := start(t, ".:{PORT} {\nacl z7 {\nblock\n}\nauthority {\ndirectory zones\ninverse\n}\n}", zones)
	count := func(r result) int {
		all := strings.Split(strings.TrimSpace(r.stdout), "\n")
		if r.code != 0 || r.stderr != "" || strings.Contains(r.stdout, ".z7.") || len(slices.Compact(slices.Sorted(slices.Values(all)))) != len(all) {
			t.Errorf("got exit code %d, %q, a hidden name or a line twice", r.code, r.stderr)
		}
		return len(all)
	}
	listed := s.authq("inverse", "10.0.0.0/8")
	got := [...]int{count(listed), strings.Count(listed.stdout, ".shared."), count(s.authq("refs", "busy.shared")), count(s.authq("refs", "10.1.0.0/16"))}
	if want := [...]int{2900 + 1, 1500, 1500 + 2900, 1500 + 1200}; got != want {
		t.Errorf("got %v, want %v", got, want)
	}

	for _, option := range [][]byte{nil, {0}} { // of a client that takes one page, and of one that takes more
		if page := s.tcp().askForReferences("APL 1:10.0.0.0/8", option); len(page.Answer) != 1000 || !page.Truncated {
			t.Errorf("a page has %d records, and TC is %v", len(page.Answer), page.Truncated)
		}
	}
	limited, err := (&legacy.Client{Server: s.address, Limit: 1500}).Network(t.Context(), netip.MustParsePrefix("10.0.0.0/8"))
	if err != nil || len(limited.Used) != 2000 || !limited.Truncated {
		t.Errorf("with a limit, got %d addresses and %v", len(limited.Used), err)
	}
	cursor := cursorOf(s.tcp().askForReferences("APL 1:10.0.0.0/8", []byte{0}))
	expectRcode(t, s.tcp().askForReferences("APL 1:10.0.0.0/8", append([]byte{0}, cursor...)), dns.RcodeSuccess)
	expectRcode(t, s.tcp().askForReferences("APL 1:10.0.0.0/9", append([]byte{0}, cursor...)), dns.RcodeFormatError)
	expectRcode(t, s.tcp().askForReferences("APL 1:10.0.0.0/8", append([]byte{0}, cursor[1:]...)), dns.RcodeFormatError)
	expectRcode(t, s.askForReferences("APL 1:10.0.0.0/8 1:11.0.0.0/8", nil), dns.RcodeFormatError)
}

func cursorOf(page *dns.Msg) []byte {
	option, _ := wire.ReferencesOption(page)
	return wire.ReadReferencesReply(option).Cursor
}

func TestHiddenReferencesEndAPageAndAreNotToldOf(t *testing.T) {
	t.Parallel()
	const corefile = "example:{PORT} {\nacl secret.example {\nblock\n}\nauthority db {\ninverse\ncookie_secret secret\n}\n}"
	zones := files{
		"secret": strings.Repeat("ab", 16),
		"db":     head + "kid NS ns.other.\nlast A 10.9.9.9\n" + lines(9000, "payroll#.secret A 10.0.%") + lines(9000, "stray#.kid A 10.1.%"),
	}
	s := start(t, corefile, zones)
	s.authq("inverse", "10.0.0.0/8").expect(t, 0, "10.9.9.9\tlast.example.\n")

	// Another server with the secret goes on, and no page looks at all 18,000.
	var pages []int
	servers, option := [...]*server{s, start(t, corefile, zones)}, []byte{0}
	for len(pages) == 0 || len(option) > 1 && len(pages) < 10 {
		page := servers[len(pages)%2].tcp().askForReferences("APL 1:10.0.0.0/8", option)
		pages, option = append(pages, len(page.Answer)), append([]byte{0}, cursorOf(page)...)
		if bytes.Contains(option, []byte("payroll")) {
			t.Error("the cursor shows a hidden name")
		}
	}
	if fmt.Sprint(pages) != "[0 0 1]" {
		t.Errorf("the pages have %v records", pages)
	}
}
