package test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
)

func TestWeWarnOfAllThatBINDsCheckNamesRefuses(t *testing.T) {
	t.Parallel()
	forms := []string{
		"%s A 192.0.2.1", "%s AAAA ::1", "%s MX 1 ok.other.", "%s WKS 192.0.2.1 6 25", "%s A6 0 ::1", "%s MB ok.other.", "%s MG ok.other.",
		"%s TXT x", "%s SRV 1 1 1 ok.other.", "%s MR ok.other.", "%s HTTPS 1 .",
		"a NS %s.other.", "a MX 1 %s.other.", "a SRV 1 1 1 %s.other.", "a AFSDB 1 %s.other.", "a RT 1 %s.other.", "a KX 1 %s.other.",
		"a RP %s.other. .", "a RP . %s.other.", "a MINFO %s.other. .", "a MINFO . %s.other.", "a PTR %s.other.", "b._dns-sd._udp.a PTR %s.other.",
		"a HTTPS 1 %s.other.", "a HTTPS 0 %s.other.", "a CNAME %s.other.", "a A6 64 ::1 %s.other.", "a MB %s.other.",
	}
	names := []string{"ok", "0k-1", "a_b", "x.a_b", "-a", "a-", `a\032b`, "a/b", `\200`, "*", "gc._msdcs", "x._msdcs", "x._spf", "x._spfs"}
	lineOf := regexp.MustCompile(`db:(\d+):`)
	for _, origin := range []string{"example", "10.in-addr.arpa"} {
		for _, form := range forms {
			zone := head
			for i, name := range names {
				zone += fmt.Sprintf("$ORIGIN n%d.%s.\n"+form+"\n", i, origin, name)
			}
			dir := files{"db": zone}.Write(t, t.TempDir())
			warnedOf := func(output, part string) (lines []string) {
				for line := range strings.Lines(output) {
					if found := lineOf.FindStringSubmatch(line); found != nil && strings.Contains(line, part) {
						lines = append(lines, found[1])
					}
				}
				return lines
			}
			theirs := runIn(t, dir, tool(t, "named-checkzone"), "-k", "warn", "-i", "none", "-m", "ignore", origin, "db").stdout
			ours := runIn(t, dir, authqPath, "check", "db", origin).stderr
			if got, want := warnedOf(ours, "by default"), warnedOf(theirs, "check-names"); fmt.Sprint(got) != fmt.Sprint(want) {
				t.Errorf("%s in %s: we warn at the lines %v, and BIND at %v", form, origin, got, want)
			}
		}
	}
}

func TestFilesThatOthersReadInAnotherWay(t *testing.T) {
	t.Parallel()
	const export = "$ORIGIN .\n@ 3600 IN SOA example.org. root.example.org. 1 7200 3600 86400 3600\n" +
		"example.org. 300 IN NS ns.other.\nwww.example.org. 300 IN A 192.0.2.1\n"
	s := prepare(t, "", files{
		"export.txt": export, "db.example.org": export, "untimed": strings.TrimPrefix(head, "$TTL 300\n"),
		"db": head + "3600 IN MX 10 ns.other.\n404 A 192.0.2.1\nwww CNAME https://example.net.\n@ NS ns2.example.net\nt TXT \\# text\n",
	})
	for _, args := range [][]string{{"export.txt", "example.org"}, {"db.example.org"}} {
		s.steer(append([]string{"check"}, args...)...).expectLines(t, 0, "example.org. IN: serial 1, 3 records", "it was read as example.org.")
	}
	s.steer("check", "export.txt").expectLines(t, 0, "if it is an export of example.org., name that origin")
	s.steer("check", "untimed", "example").expectLines(t, 0, "untimed:1: warning: no TTL is given, so the SOA's MINIMUM is used")
	r := s.steer("check", "db", "example", "--print")
	r.expectLines(t, 0, "db:4: warning: 3600 stands in the first column", "db:6: warning: the CNAME target https://example.net. is a URL",
		"db:7: warning: the NS target became ns2.example.net.example., which has no address; end it with a dot", `TXT "#" "text"`)
	lacks(t, r.stderr, "db:5:", "glue")
}
