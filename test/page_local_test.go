package test

import (
	"strings"
	"testing"
)

// awaitAudit returns a page of findings once the first audit has ended.
func (s *server) awaitAudit(query string) (p tab) {
	s.t.Helper()
	eventually(s.t, "the audit has ended", func() bool {
		p = s.openPage(query)
		return strings.Contains(p.text, "The audit is of")
	})
	return p
}

func TestThePageShowsTheFindingsOfEachZoneAndName(t *testing.T) {
	t.Parallel()
	s := start(t, ".:{PORT} {\nacl lame.two {\nblock net 127.0.0.2\n}\nauthority {\ndirectory zones\npage {READY}\n}\n}", brokenEstate)
	s.awaitAudit("show=findings")
	all := s.openPage("").click("Findings in all zones")
	contains(t, all.text, "9 fault(s) and 1 note(s)", "missing gone.two. does not exist www.one. CNAME gone.two. zones/db.one:5",
		"zones/db.two:7 note: no-ptr")

	zone := s.openPage("q=host.two").click("Zone two.").click("Findings")
	contains(t, zone.text, "1 fault(s) and 1 note(s)", "lame.two.")
	name := s.openPage("q=mail.two").click("Findings")
	contains(t, name.text, "1 fault(s) and 0 note(s)", "one. MX 1 mail.two.")
	contains(t, s.openPage("q=ns.one").click("Findings").text, "No findings")

	barred := openTab(t, "127.0.0.2", s.ready, "show=findings")
	contains(t, barred.text, "8 fault(s)")
	lacks(t, barred.text, "lame")
}

func TestThePageKeepsABoundedPartOfTheFindingsAndNoneOfAnotherView(t *testing.T) {
	t.Parallel()
	s := start(t, `.:{PORT} {
		view inner {
			expr client_ip() == '127.0.0.2'
		}
		authority inner example
	}
	.:{PORT} {
		authority db example {
			page {READY}
		}
		authority reverse 10.in-addr.arpa
	}`, files{
		"inner": soundHead + "private CNAME gone\n", "reverse": soundHead,
		"db": soundHead + lines(1200, "h# A 10.0.%") + "www CNAME gone\n",
	})
	first := s.awaitAudit("show=findings&zone=example")
	contains(t, first.text, "1 fault(s) and 999 note(s) 1 to 100", "more than the page keeps", "www.example.")
	contains(t, first.click("Next").text, "101 to 200")
	lacks(t, s.openPage("show=findings").text, "private")
	contains(t, openTab(t, "127.0.0.2", s.ready, "show=findings").text, "1 fault(s) and 0 note(s)", "in the view inner")
}
