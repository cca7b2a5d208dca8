package test

import (
	"fmt"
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

func TestThePageShowsTheHistoryOfEachZoneAndName(t *testing.T) {
	t.Parallel()
	acl := "acl secret.example {\nblock net 127.0.0.2\n}"
	s := start(t, updatedCorefile(acl, "page {READY}\nreverse 192.0.2.0/24"), files{"db": head + "www A 192.0.2.1\n"})
	contains(t, s.openPage("").click("History").text, "No change is known")
	s.update("delete www | add www 60 A 192.0.2.2 | add mail 60 A 192.0.2.3")
	s.update("add secret 60 TXT private")
	for i := range 19 {
		s.update(fmt.Sprintf("add u%d 60 TXT <b>", i))
	}
	s.write("db", withSerial(2)+"www A 192.0.2.1\n"+lines(500, "h# A 10.0.%"))
	var newest tab
	eventually(t, "the edit is in the history", func() bool {
		newest = s.openPage("").click("History")
		return strings.Contains(newest.text, "Change 22 by file db")
	})
	contains(t, newest.text, "And 480 more record(s)", `+ u0.example. 60 TXT "<b>" Older`)
	older := newest.click("Older")
	contains(t, older.text, "Change 2 by key key. from 127.0.0.1", "private", "Change 1 by")
	lacks(t, older.text, "Change 3", "Older")

	name := s.openPage("q=www.example").click("History")
	contains(t, name.text, "- www.example. 300 A 192.0.2.1 + www.example. 60 A 192.0.2.2 And 1 more")
	lacks(t, name.text, "mail.example", "Change 2")

	barred := openTab(t, "127.0.0.2", s.ready, "show=history&zone=example&before=3")
	contains(t, barred.text, "Change 1 by")
	lacks(t, barred.text, "Change 2", "secret")
	contains(t, s.openPage("show=history&zone=2.0.192.in-addr.arpa").text, "has no history of its own")
}
