package test

import (
	"encoding/base64"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// rows returns the text of each record on the page.
func (p tab) rows() (rows []string) {
	for _, row := range regexp.MustCompile(`(?s)<tr>\s*<td class="name">.*?</tr>`).FindAllString(p.markup, -1) {
		rows = append(rows, textOfPage(row))
	}
	return rows
}

// allRows also has those of the pages that follow.
func (p tab) allRows() (rows []string, pages int) {
	for pages = 1; p.linkTo("Next") != "" && pages < 100; pages++ {
		rows = append(rows, p.rows()...)
		p = p.click("Next")
	}
	return append(rows, p.rows()...), pages
}

func (p tab) expectRows(want ...string) {
	p.t.Helper()
	if got, _ := p.allRows(); !slices.Equal(got, want) {
		p.t.Errorf("the rows are\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

const pageSOA, pageNS = "example. 300 SOA ns.other. admin.other. 1 3600 600 86400 60", "example. 300 NS ns.other."

func TestThePageListsAZoneInCanonicalOrderWhileItChanges(t *testing.T) {
	t.Parallel()
	zone := highHead + lines(2500, "h# A 10.0.%") + lines(250, "h5 TXT #")
	s := start(t, updatedCorefile("", "page {READY}\ncompletion"), files{"db": zone})
	first := s.openPage("").click("Records")
	s.update("add a 300 A 192.0.2.1 | add zz 300 A 192.0.2.2 | add a.h7 300 A 192.0.2.3 | add h8 300 TXT new | delete h9")
	rest, _ := first.click("Next").allRows()
	rows := append(first.rows(), rest...)
	if len(rows) != 2+2500+250+2 || len(slices.Compact(slices.Sorted(slices.Values(rows)))) != len(rows) {
		t.Errorf("the pages have %d rows, or some twice", len(rows))
	}
	contains(t, strings.Join(rows, "|"), "h699.example. 300 A 10.0.2.187|h7.example. 300 A 10.0.0.7|a.h7.example. 300 A",
		`h8.example. 300 TXT "new"|h80.`, "h899.example. 300 A 10.0.3.131|h90.", "10.0.3.231|zz.example.")
	contains(t, s.openPage("zone=example").text, "86400 60 "+pageNS+" a.example. 300 A 192.0.2.1 h0.example.")

	s.openPage("zone=EXAMPLE.&text=H8.&type=txt").expectRows(`h8.example. 300 TXT "new"`)
	if rows, pages := s.openPage("zone=example&type=TXT").allRows(); len(rows) != 251 || pages != 3 {
		t.Errorf("%d TXT records are on %d pages", len(rows), pages)
	}
	for query, want := range map[string]string{
		"zone=example&text=nothing": "No record matches", "zone=example&type=NOSUCH": "There is no type NOSUCH",
		"zone=example&from=AAAA": "the link is damaged", "zone=h1.example": "no such zone", "zone=a..b": "no such zone",
		"zone=example&class=CH": "no such zone", "zone=example&show=other": "no such page",
	} {
		contains(t, s.openPage(query).text, want)
	}
}

func TestThePageListsOnlyRecordsThatAQueryWouldGet(t *testing.T) {
	t.Parallel()
	s := start(t, `.:{PORT} {
		acl secret.example ns2.kid.example closed.example {
			block net 127.0.0.2
		}
		acl typed.example {
			filter type TXT net 127.0.0.2
		}
		authority db example {
			page {READY}
			completion 127.0.0.2 127.0.0.3
			reverse 192.0.2.0/24
		}
		authority child inner.example
		authority chaos chaos {
			completion
		}
	}
	example:{SECOND} {
		view third {
			expr client_ip() == '127.0.0.3'
		}
		authority child {
			completion
		}
	}`, files{"child": head, "chaos": head + "@ CH SOA a. b. 7 1 1 1 1\n@ CH NS ns.other.\n", "db": head + `*.any TXT wild
closed NS ns.other.
x.inner TXT shadowed
kid NS ns.kid
kid NS ns2.kid
kid TXT occluded
ns.kid A 10.0.0.1
ns2.kid A 10.0.0.2
stray.kid A 10.0.0.3
old DNAME other.
secret A 192.0.2.1
typed A 192.0.2.2
typed TXT private
`})
	open := func(source, query string) tab { return openTab(t, source, s.ready, query) }
	open("127.0.0.2", "zone=example").expectRows(pageSOA, pageNS, `*.any.example. 300 TXT "wild"`,
		"kid.example. 300 NS ns.kid.example.", "kid.example. 300 NS ns2.kid.example.", "ns.kid.example. 300 A 10.0.0.1",
		"old.example. 300 DNAME other.", "typed.example. 300 A 192.0.2.2")
	open("127.0.0.2", "zone=2.0.192.in-addr.arpa&type=PTR").expectRows("2.2.0.192.in-addr.arpa. 300 PTR typed.example.")
	contains(t, open("127.0.0.3", "zone=example").text, "closed.example.", "10.0.0.2", "secret.example.", "private")
	contains(t, open("127.0.0.1", "zone=example").text, "the option completion is off")
	contains(t, open("127.0.0.2", "zone=inner.example").text, "the option completion is off")
	contains(t, open("127.0.0.2", "zone=chaos&class=CH").text, "SOA a. b. 7")

	second := "zone=example&at=" + loopback(s.second)
	contains(t, open("127.0.0.3", "").markup, url.QueryEscape(loopback(s.second)))
	open("127.0.0.3", second).expectRows(pageSOA, pageNS)
	contains(t, open("127.0.0.2", second).text, "no such zone")
}

func TestThePageListsNoSignaturesAndNoCatalog(t *testing.T) {
	t.Parallel()
	s := start(t, `.:{PORT} {
		authority db example {
			page {READY}
			completion
			storage data
			sign
		}
		authority members catalog {
			completion
		}
	}`, files{
		"db":      head + "www A 192.0.2.1\n",
		"members": "$TTL 0\n@ SOA invalid. invalid. 1 1 1 1 1\n@ NS invalid.\nversion TXT 2\na.zones PTR member.\n",
	})
	s.openPage("zone=example&text=www").expectRows("www.example. 300 A 192.0.2.1")
	contains(t, s.openPage("zone=example").text, "DNSKEY")
	contains(t, s.openPage("zone=catalog").text, "The records cannot be shown")
}

func TestALongSearchOfAZoneGoesOnFromAPlaceThatTellsNothing(t *testing.T) {
	t.Parallel()
	s := start(t, "example:{PORT} {\nacl secret.example {\nblock\n}\nauthority db {\npage {READY}\ncompletion\n}\n}",
		files{"db": head + lines(260_000, "h#.secret A 10.0.%") + "www A 10.0.0.1\n"})
	var cursors []string
	for _, text := range []string{"10.0.", "nothing"} {
		first := s.openPage("zone=example&text=" + text)
		contains(t, first.text, "Only a part of this large zone has been searched")
		next, err := url.ParseQuery(first.linkTo("Next"))
		check(t, err)
		cursor, err := base64.RawURLEncoding.DecodeString(next.Get("from"))
		check(t, err)
		lacks(t, first.markup+string(cursor), "secret")
		cursors = append(cursors, string(cursor))
	}
	if cursors[0] != cursors[1] {
		t.Error("where a page ends depends on whether hidden records match")
	}
	s.openPage("zone=example&type=A").expectRows("www.example. 300 A 10.0.0.1")
}

func TestThePageMapsANetwork(t *testing.T) {
	t.Parallel()
	s := start(t, "example:{PORT} {\nacl secret.example {\nblock\n}\nauthority db {\npage {READY}\ninverse 127.0.0.1\n}\n}",
		files{"db": pageZone + "mail A 192.0.2.7\nlast A 192.0.2.255\nsecret A 192.0.2.9\nfar A 192.0.1.3\n" +
			lines(12_000, "h# A 10.0.%") + lines(7, "same# A 198.51.100.1")})
	for network, want := range map[string]struct{ used, free, unknown int }{
		"192.0.2.77/24": {2, 254, 0}, "192.0.0.0/22": {3, 1021, 0}, "192.0.0.0/21": {2, 6, 0}, "192.0.2.7/32": {1, 0, 0},
		"2001:db8::/32": {1, 255, 0}, "::/0": {1, 255, 0}, "203.0.113.0/28": {0, 16, 0}, "10.0.0.0/8": {1, 0, 255},
	} {
		markup := s.openPage("q=" + network).markup
		for state, count := range map[string]int{"used": want.used, "free": want.free, "unknown": want.unknown} {
			if got := strings.Count(markup, fmt.Sprintf(`<li class="%s">`, state)); got != count {
				t.Errorf("%s has %d %s cells, want %d", network, got, state, count)
			}
		}
	}
	mapped := s.openPage("q=192.0.2.7").click("Map of 192.0.2.0/24")
	contains(t, mapped.text, "2 address(es) in use", "6 7 mail +1 8",
		"192.0.2.0 to 192.0.2.6 free 192.0.2.7 mail.example. www.example. 192.0.2.8 to 192.0.2.254 free 192.0.2.255 last.example.")
	lacks(t, mapped.markup, "secret")
	contains(t, mapped.click("192.0.0.0/16").markup, `title="192.0.1.0/24: 1 used"`)
	contains(t, s.openPage("q=192.0.0.0/22").markup, `title="192.0.1.3: far.example."`)
	contains(t, s.openPage("q=198.51.100.0/30").text, "same4.example. and 2 more 198.51.100.2 to 198.51.100.3 free")
	lacks(t, strings.Join(s.openPage("q=10.0.0.0/8").rows(), " "), "free")
	contains(t, searchPage(t, "127.0.0.2", s.ready, "192.0.2.0/24"), "The network cannot be shown: the option inverse is off")
}
