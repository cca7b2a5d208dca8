package test

import (
	"html"
	"io"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

const pageZone = head + `www A 192.0.2.7
www AAAA 2001:db8::7
web CNAME www
shop CNAME web
webmail CNAME www
@ MX 10 www
old DNAME new
host.new CNAME www
legacy CNAME host.old
secret CNAME www
staff MG ann
staff MG bob
ann MB www
bob MR ann
\<img\032src=x\032onerror=alert\(1\)\> CNAME www
www TXT "<script>document.title='owned'</script>" "\"><b>bold</b>\027[2J"
`

// fetchMarkup returns the status and the body. The request comes from the address source.
func fetchMarkup(t *testing.T, source string, request *http.Request) (status int, markup string) {
	t.Helper()
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(source)}}
	response, err := (&http.Transport{DialContext: dialer.DialContext, DisableKeepAlives: true}).RoundTrip(request)
	check(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	check(t, err)
	return response.StatusCode, string(body)
}

// textOfPage leaves out the title, as the search is in it and must not pass for a result.
func textOfPage(markup string) string {
	bare := regexp.MustCompile(`(?s)<head>.*</head>|<[^>]*>`).ReplaceAllString(markup, " ")
	return html.UnescapeString(strings.Join(strings.Fields(bare), " "))
}

func fetchPage(t *testing.T, request *http.Request) (status int, text string) {
	t.Helper()
	status, markup := fetchMarkup(t, "127.0.0.1", request)
	return status, textOfPage(markup)
}

// tab is a page that a viewer at the address source has open.
type tab struct {
	t                             *testing.T
	source, address, markup, text string
}

func openTab(t *testing.T, source, address, query string) tab {
	t.Helper()
	status, markup := fetchMarkup(t, source, pageRequest(t, http.MethodGet, address, query))
	if status != http.StatusOK {
		t.Fatalf("?%s gives %d: %s", query, status, markup)
	}
	return tab{t, source, address, markup, textOfPage(markup)}
}

func (s *server) openPage(query string) tab {
	s.t.Helper()
	return openTab(s.t, "127.0.0.1", s.ready, query)
}

// linkTo returns the query of the first link that has the text, or "".
func (p tab) linkTo(text string) string {
	match := regexp.MustCompile(`<a href="\?([^"]*)"[^>]*>` + regexp.QuoteMeta(text) + `</a>`).FindStringSubmatch(p.markup)
	if match == nil {
		return ""
	}
	return html.UnescapeString(match[1])
}

func (p tab) click(text string) tab {
	p.t.Helper()
	if p.linkTo(text) == "" {
		p.t.Fatalf("no link %q is in:\n%.2000s", text, p.text)
	}
	return openTab(p.t, p.source, p.address, p.linkTo(text))
}

func pageRequest(t *testing.T, method, address, query string) *http.Request {
	request, err := http.NewRequestWithContext(t.Context(), method, "http://"+address+"/?"+query, nil)
	check(t, err)
	return request
}

func searchPage(t *testing.T, source, address, search string) string {
	t.Helper()
	return openTab(t, source, address, "q="+url.QueryEscape(search)).text
}

func lacks(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Errorf("%q is in:\n%s", part, text)
		}
	}
}

func TestThePageSearchesNamesAddressesPrefixesAndMailboxes(t *testing.T) {
	t.Parallel()
	for _, plugins := range []string{"", "any\ncache\nloadbalance\nlog\n"} {
		upstream := start(t, ".:{PORT} {\nlog\nwhoami\n}", nil)
		s := start(t, ".:{PORT} {\n"+plugins+"authority db example {\npage {READY}\ninverse\ncompletion\nreverse 192.0.2.0/24\n}\nauthority bad bad\n"+
			"forward . "+upstream.address+"\n}\nother:{PORT} {\nview none {\nexpr false\n}\nauthority db\n}", files{"db": pageZone})
		for search, parts := range map[string][]string{
			"":              {"3 zones Zone State Serial Records Source bad. down bad ", "bad: cannot read the file", "example. serving 1 18 db", "at 127.0.0.1"},
			"WWW.example":   {"300 A 192.0.2.7", "AAAA 2001:db8::7", `TXT "<script>`, "CNAME web.example. CNAME shop.example.", "MX example.", "by DNAME host.old.example. CNAME legacy.example."},
			"2001:db8::7":   {"Names with this address www.example.", "2001:db8::7 AAAA www.example."},
			"192.0.2.7":     {"7.2.0.192.in-addr.arpa. 300 PTR www.example."},
			"192.0.2.8":     {"No name has this address"},
			"we":            {"Names that start so web.example. webmail.example."},
			"web":           {"Names that start so web.example. webmail.example."},
			"web.example":   {"300 CNAME www.example. Names that start so webmail.example."},
			"staff.example": {"300 MG ann.example."},
			"sh.example":    {"Names that start so shop.example.", "The name does not exist"},
			"staff@example": {"staff@example member ann@example MB www.example. 192.0.2.7 2001:db8::7 member bob@example renamed ann@example shown already"},
			"none.example":  {"The name does not exist"},
			"www.bad":       {"the server answered SERVFAIL"},
			"private.other": {"no name in a zone"},
			"me@other":      {"The route cannot be shown"},
			"zz":            {"No name starts so"},
			"a..b":          {"That is no name"},
			"\x00\xff<":     {"no name in a zone"},
		} {
			contains(t, searchPage(t, "127.0.0.1", s.ready, search), parts...)
		}
		lacks(t, upstream.log(), "other.")
	}
}

func TestThePageAgreesWithAQueryForEachType(t *testing.T) {
	t.Parallel()
	s := start(t, `example:{PORT} {
		acl private.example {
			block type A
		}
		template IN A moved.example {
			answer "moved.example. 60 A 192.0.2.2"
		}
		hosts /dev/null {
			192.0.2.3 listed.example
			fallthrough
		}
		header {
			response clear aa
		}
		authority db {
			page {READY}
		}
	}
	other:{SECOND} {
		authority db
	}`, files{"db": head + "private A 192.0.2.1\n TXT open\nmoved A 192.0.2.1\na.empty HINFO a b\nkid NS ns.other.\n DS 1 13 2 " +
		strings.Repeat("00", 32) + "\nold DNAME empty\n"})
	for search, want := range map[string]string{
		"private.example": `Data private.example. 300 TXT "open" What`,
		"moved.example":   "Data moved.example. 60 A 192.0.2.2 What",
		"listed.example":  "Data listed.example. 3600 A 192.0.2.3 What",
		"a.empty.example": `Data a.empty.example. 300 HINFO "a" "b" What`,
		"a.old.example":   "Data old.example. 300 DNAME empty.example. a.old.example. 300 CNAME a.empty.example. What",
		"kid.example":     "00 kid.example. 300 NS ns.other. The name is delegated",
		"empty.example":   "The name exists, but no record",
		"none.other":      "The name does not exist",
	} {
		contains(t, searchPage(t, "127.0.0.1", s.ready, search), want)
	}
	contains(t, searchPage(t, "127.0.0.1", s.ready, "none.other"), "gets from "+loopback(s.second))
}

func TestThePageDoesNotAskAListenerThatAnotherShadows(t *testing.T) {
	t.Parallel()
	for _, specific := range []string{"authority db", "whoami"} {
		s := start(t, "example:{PORT} {\nauthority db {\npage {READY}\ninverse\n}\n}\nother:{PORT} {\nbind 127.0.0.1\n"+specific+"\n}", files{"db": pageZone})
		s.expect("www.example A", "REFUSED")
		contains(t, s.at("127.0.0.2").says("www.example A"), "192.0.2.7")
		for _, search := range []string{"www.example", "192.0.2.7", ""} {
			lacks(t, searchPage(t, "127.0.0.1", s.ready, search), "example.")
		}
	}
}

func TestAViewerGetsOnlyWhatADNSClientAtTheSameAddressWould(t *testing.T) {
	t.Parallel()
	const server, friend, stranger, outsider = "10.99.0.1", "10.99.0.2", "10.99.0.3", "10.99.0.4"
	if !isolate(t, server, friend, stranger, outsider) {
		return
	}
	const page = server + ":8053"
	start(t, `example:53 {
		view inner {
			expr client_ip() == '`+friend+`'
		}
		acl secret.example {
			block
		}
		authority db {
			page 0.0.0.0:8053
			inverse 10.99.0.0/24
			completion 10.99.0.0/24
		}
	}
	example:53 {
		acl {
			drop net `+outsider+`
		}
		authority outer {
			inverse `+outsider+`
		}
	}
	local:54 {
		bind 127.0.0.1 `+outsider+`
		authority outer {
			inverse 0.0.0.0/0
		}
	}`, files{"db": pageZone, "outer": withSerial(77) + "www A 192.0.2.99\nalias CNAME www\n"})

	text := searchPage(t, friend, page, "www.example")
	contains(t, text, "192.0.2.7", "shop.example.")
	lacks(t, text+searchPage(t, friend, page, "secret.example")+searchPage(t, friend, page, "sec"), "secret.example.", "192.0.2.99", "alias")
	text = searchPage(t, friend, page, "")
	contains(t, text, "1 zone Zone State Serial example. serving 1 ")
	lacks(t, text, "77", "local", "db", "inner")
	text = openTab(t, friend, page, "zone=example").text + searchPage(t, friend, page, "192.0.2.0/24")
	contains(t, text, "shop.example. 300 CNAME", "192.0.2.7 www.example. 192.0.2.8 to 192.0.2.255 free")
	lacks(t, text, "secret", "alias", "Findings", "History")
	for _, query := range []string{"show=findings", "show=history&zone=example"} {
		contains(t, openTab(t, friend, page, query).text, "only on the server's own machine")
	}
	contains(t, openTab(t, stranger, page, "zone=example").text, "no such zone")

	text = searchPage(t, stranger, page, "www.example") + searchPage(t, stranger, page, "192.0.2.99") + searchPage(t, stranger, page, "ali")
	contains(t, text, "A 192.0.2.99", "the option inverse is off", "the option completion is off")
	lacks(t, text, "alias", "192.0.2.7")
	contains(t, searchPage(t, stranger, page, ""), "no zone that your address may see")
	lacks(t, searchPage(t, stranger, page, "www.local"), "192.0.2.99")
	lacks(t, searchPage(t, outsider, page, "www.example")+searchPage(t, outsider, page, ""), "192.0.2.", "77")

	contains(t, searchPage(t, "127.0.0.1", "127.0.0.1:8053", "www.local"), "192.0.2.99", "alias.local.")
	lacks(t, searchPage(t, "127.0.0.1", "127.0.0.1:8053", ""), "inner")
}

func TestThePageIsReadOnlyOnLoopbackAndUnderItsOwnHost(t *testing.T) {
	t.Parallel()
	port := strings.TrimPrefix(loopback(testkit.Port(t)), "127.0.0.1")
	start(t, ".:{PORT} {\nauthority db "+strings.Join(strings.Fields(lines(250, "z#.example")), " ")+" {\npage "+port+"\n}\n}", files{"db": head})
	address := "127.0.0.1" + port
	if conn, err := net.Dial("tcp", "127.0.0.2"+port); err == nil {
		conn.Close()
		t.Error("the page listens on more than one address")
	}
	for host, want := range map[string]int{
		address: 200, "localhost:9": 200, "[::1]" + port: 200, "evil.example" + port: 421, "localhost.evil.example": 421, "192.0.2.1": 421,
	} {
		request := pageRequest(t, http.MethodGet, address, "")
		request.Host = host
		if status, text := fetchPage(t, request); status != want || strings.Contains(text, "z1.example") != (want == 200) {
			t.Errorf("the Host %s gives %d: %.100s", host, status, text)
		}
	}
	if status, _ := fetchPage(t, pageRequest(t, http.MethodPost, address, "")); status != http.StatusMethodNotAllowed {
		t.Errorf("POST gives %d", status)
	}
	for query, want := range map[string]int{"": 100, "page=2": 100, "page=3": 50, "page=4": 0, "page=-1": 100, "page=99999999999999999999": 0, "q=Z24": 11} {
		if _, text := fetchPage(t, pageRequest(t, http.MethodGet, address, query)); strings.Count(text, " serving ") != want {
			t.Errorf("?%s has %d zones, want %d", query, strings.Count(text, " serving "), want)
		}
	}
	contains(t, openTab(t, "127.0.0.1", address, "").click("Next").click("Next").text, "250 zones 201 to 250")
	contains(t, searchPage(t, "127.0.0.1", address, "z24"), "11 zones with that in the name")
}

func TestUnderAHostNameOrBehindAProxyNoViewerIsLocal(t *testing.T) {
	t.Parallel()
	s := start(t, `.:{PORT} {
		authority db example {
			page {READY} DNS.example.org. bücher.example
			completion
		}
		authority db unlisted
	}`, files{"db": head + "www CNAME gone\n"})
	fetch := func(host, header, query string) (int, string) {
		request := pageRequest(t, http.MethodGet, s.ready, query)
		request.Host = host
		request.Header.Set(header, "127.0.0.1")
		return fetchPage(t, request)
	}
	for _, host := range []string{"example.org", "a.dns.example.org", "dns.example.org.evil.example"} {
		if status, _ := fetch(host, "Accept", ""); status != http.StatusMisdirectedRequest {
			t.Errorf("the Host %s gives %d", host, status)
		}
	}
	for host, header := range map[string]string{
		"dns.example.org": "Accept", "Dns.Example.org.:8443": "Accept", "xn--bcher-kva.example": "Accept",
		"localhost": "X-Forwarded-For", s.ready: "Forwarded",
	} {
		_, text := fetch(host, header, "")
		contains(t, text, "1 zone Zone State Serial example. serving 1 Records You")
		_, text = fetch(host, header, "zone=example")
		contains(t, text, "www.example. 300 CNAME gone.example.")
		for _, query := range []string{"show=findings", "show=findings&zone=example", "show=history&zone=example"} {
			_, text = fetch(host, header, query)
			contains(t, text, "only on the server's own machine")
			lacks(t, text, "gone")
		}
	}
	contains(t, s.openPage("").text, "2 zones", "Findings")

	for option, want := range map[string]string{
		"1 a.example:80": "is not a host name", "1 *.example": "is not a host name", "1 192.0.2.1": "is not a host name",
		"1 a\n}\nauthority {\npage 1 b": "gives it other host names",
	} {
		contains(t, failToStart(t, ".:{PORT} {\nauthority {\npage "+option+"\n}\n}", nil), want)
	}
}
