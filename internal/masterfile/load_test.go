package masterfile

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
)

const (
	bareHead = "@ SOA ns.other. admin.other. 1 2 3 4 60\n@ NS ns.other.\n"
	head     = "$TTL 300\n" + bareHead
)

var origin = dnsname.MustParse("example.com")

// load reads the file "db" among the files, and leaves the directory out of the messages.
func load(t *testing.T, files testkit.Files, options Options) *Result {
	t.Helper()
	t.Chdir(files.Write(t, t.TempDir()))
	return Load("db", origin, options)
}

// listing gives the sorted records, with the origin cut from the owners.
func listing(result *Result) (lines []string) {
	for _, z := range result.Zones {
		for r := range z.Records() {
			lines = append(lines, strings.Replace(strings.ReplaceAll(r.String(), "\t", " "), ".example.com. ", " ", 1))
		}
	}
	slices.Sort(lines)
	return lines
}

func messagesOf(result *Result) string {
	var text strings.Builder
	for _, m := range result.Messages {
		text.WriteString(m.String() + "\n")
	}
	return text.String()
}

func expectRecords(t *testing.T, result *Result, want string) {
	t.Helper()
	got := slices.DeleteFunc(listing(result), func(line string) bool { return strings.Contains(line, " ns.other.") })
	if sorted := slices.Sorted(strings.SplitSeq(want, " | ")); !slices.Equal(got, sorted) {
		t.Errorf("got %q\nwant %q\n%s", got, sorted, messagesOf(result))
	}
}

func TestEncodingsAndLineEnds(t *testing.T) {
	const text = "; café\n" + head + "a TXT ( \"é\" ; more\n b )\nb A 192.0.2.1"
	forms := map[string]string{"plain": text, "BOM": "\ufeff" + text, "Latin-1 comment": strings.Replace(text, "é", "\xe9", 1), "DOS end": text + "\n\x1a"}
	for _, order := range []unicode.Endianness{unicode.BigEndian, unicode.LittleEndian} {
		for _, mark := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
			encoded, err := unicode.UTF16(order, mark).NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
			testkit.Check(t, err)
			forms[fmt.Sprint("UTF-16", order, mark)] = encoded
		}
	}
	forms["CR"] = strings.ReplaceAll(text, "\n", "\r")
	for name, form := range forms {
		t.Run(name, func(t *testing.T) {
			expectRecords(t, load(t, testkit.Files{"db": form}, Options{}), `a 300 IN TXT "\195\169" "b" | b 300 IN A 192.0.2.1`)
		})
	}
}

func TestLinesAreCountedAcrossBuffers(t *testing.T) {
	for _, end := range []string{"\n", "\r\n", "\r"} {
		text := strings.ReplaceAll(head+strings.Repeat(";\n;"+strings.Repeat("x", 510)+"\n\n", 2000)+"bad A\n", "\n", end)
		testkit.Contains(t, messagesOf(load(t, testkit.Files{"db": text}, Options{})), "db:6004: ")
	}
}

func TestForms(t *testing.T) {
	for name, c := range map[string]struct{ text, want string }{
		"any case":          {"$ttl 1H30m\n$origin sub\n" + "$Origin example.com.\n" + bareHead + "A in a 192.0.2.1", "A 5400 IN A 192.0.2.1"},
		"SVCB in capitals":  {head + "a SVCB 1 . ALPN=Dot NO-DEFAULT-ALPN", `a 300 IN SVCB 1 . alpn="Dot" no-default-alpn`},
		"either order":      {head + "a IN 1d A 192.0.2.1\nb 1w IN A 192.0.2.1\nc A 192.0.2.1", "a 86400 IN A 192.0.2.1 | b 604800 IN A 192.0.2.1 | c 300 IN A 192.0.2.1"},
		"TTL carried over":  {bareHead + "a A 192.0.2.1\nb 5 A 192.0.2.1\nc A 192.0.2.1", "a 60 IN A 192.0.2.1 | b 5 IN A 192.0.2.1 | c 5 IN A 192.0.2.1"},
		"SOA last":          {"a A 192.0.2.1\n" + bareHead, "a 60 IN A 192.0.2.1"},
		"scattered records": {head + "a A 192.0.2.1\nb.c A 192.0.2.1\nA A 192.0.2.2\nC TXT x\na A 192.0.2.1", `a 300 IN A 192.0.2.1 | a 300 IN A 192.0.2.2 | b.c 300 IN A 192.0.2.1 | C 300 IN TXT "x"`},
		"long TXT":          {head + "a TXT \"" + strings.Repeat("x", 254) + `\121z"`, `a 300 IN TXT "` + strings.Repeat("x", 254) + `y" "z"`},
		"Windows ages": {bareHead + "a [AGE:1] 900 A 192.0.2.1\n\t[AGE:2]\t900\tA 192.0.2.2\n@ WINSR L2 C900 (example.com. )\nb A 192.0.2.3",
			"a 900 IN A 192.0.2.1 | a 900 IN A 192.0.2.2 | b 60 IN A 192.0.2.3"},
		"Windows header": {";\n;  Database file example.com.dns for example.com zone.\n" + bareHead + "a 900 A 192.0.2.1\nb A 192.0.2.3",
			"a 900 IN A 192.0.2.1 | b 60 IN A 192.0.2.3"},
		"dig axfr":  {head + "a A 192.0.2.1\nkey. 0 ANY TSIG hmac-sha256. 1 300 32 AAEC 1 NOERROR 0\n" + head + ";; XFR size: 4", "a 300 IN A 192.0.2.1"},
		"BIND dump": {"$DATE 20240101000000\n$ORIGIN .\n$TTL 300\t; 5 minutes\nexample.com IN SOA ns.other. a.other. (\n1 2 3 4 5\n)\n$ORIGIN example.com.\na A 192.0.2.1", "a 300 IN A 192.0.2.1"},
		"old classes": {head + "@ CH SOA ns.other. a 1 2 3 4 5\na A ch-addr.net. 3141\nb TYPE1 \\# 5 0161000661\n@ CS SOA ns.other. a 1 2 3 4 5\na A 302-555-0000\n" +
			"@ HS SOA ns.other. a 1 2 3 4 5\na A 192.0.2.1", "a 300 CH A ch-addr.net. 3141 | b 300 CH A a. 3141 | a 300 CS A 302-555-0000 | a 300 HS A 192.0.2.1"},
		"WKS":             {head + "a WKS 192.0.2.1 UDP ( Domain\n 0 )\n WKS 192.0.2.1 99", "a 300 IN WKS 192.0.2.1 udp 0 53 | a 300 IN WKS 192.0.2.1 99"},
		"GoDaddy":         {head + "_sip._tls.@ 3600 IN SRV 1 2 3 a.@\nb\\.@ TXT x", `_sip._tls 3600 IN SRV 1 2 3 a.example.com. | b\.\@ 300 IN TXT "x"`},
		"generated owner": {head + "a A 192.0.2.1\n$generate 1-1 $$$\\$ A 192.0.2.$\n TXT x", `a 300 IN A 192.0.2.1 | a 300 IN TXT "x" | \$1$ 300 IN A 192.0.2.1`},
	} {
		t.Run(name, func(t *testing.T) { expectRecords(t, load(t, testkit.Files{"db": c.text}, Options{}), c.want) })
	}
}

func TestNotationOf1983(t *testing.T) {
	result := load(t, testkit.Files{
		"db":   "@ SOA ns.other First.Last@host.other 1 2 3 4 60\n NS ns.other\na 5 MD .\n MF ..\n. 99 MB x.y\nb MR @\n$INCLUDE more sub",
		"more": "c MG other",
	}, Options{Dialect: zone.RFC882})
	expectRecords(t, result, "a 60 IN MD a.example.com. | a 60 IN MF . | a 99 IN MB x.y. | b 60 IN MR example.com. | c.sub 60 IN MG other.")
	testkit.Contains(t, strings.Join(listing(result), "\n"), `First\.Last.host.other.`)
}

func TestMessages(t *testing.T) {
	// Each follows head, so its first line is the fourth. It must draw this message and no other.
	for text, want := range map[string]string{
		"@ SOA ns.other. admin.other. 2 2 3 4 60": "4: example.com. has two different SOA records",
		"other.org. SOA a. b. 1 2 3 4 5":          "4: this SOA is for other.org., but the zone is example.com.",
		"a CH A x. 1":                             "4: no SOA record for example.com. in class CH",
		"a CNAME x.\nb TXT x\na TXT x":            "6: a.example.com. has a CNAME beside other data (TXT)",
		"a CNAME x.\n CNAME y.":                   "5: a.example.com. has two different CNAME",
		"a DNAME x.\nb TXT x\na DNAME y.":         "6: a.example.com. has two different DNAME",
		"a IN A":                                  "4: the A record has no data",
		"a CAA ; none":                            "4: the CAA record has no data",
		"a A \\# 0":                               "4: these 0 bytes are not the data",
		"a MX \\# 4 0001c00c":                     "4: these 4 bytes are not the data",
		"a DS 1 8 2":                              "4: cannot read the DS data: DS data has at least 4 fields",
		"a DS 1 8 2 xyz":                          "4: cannot read the DS data",
		"a MX mail":                               `4: "mail" is not a number`,
		"a A 192.0.2.1 192.0.2.2":                 "4: A data has 1 field(s)",
		"a A 192.0.2.010":                         "without leading zeros",
		"a A 2001:db8::1":                         "take type AAAA",
		"a 192.0.2.1":                             "an address needs A or AAAA",
		"a CH A x. 8":                             "not an octal number",
		"a NULL x":                                `write it as \# LENGTH HEX`,
		"a WKS 192.0.2.1 tcp nosuch":              `"nosuch" is not a known service`,
		"a 2147483648 A 192.0.2.1":                "above the limit",
		"a ANY x":                                 "a zone cannot hold it",
		"a APEXALIAS x.":                          "4: an APEXALIAS exists only inside a DNS provider; use NAME ALIAS TARGET with the option alias",
		"a ALIAS .":                               "4: the target of an ALIAS must be a host",
		"a ALIAS x.\na ANAME y.":                  "5: a.example.com. has two different ALIAS records",
		"a ALIAS a":                               "4: warning: a.example.com. is an alias of itself",
		"a ALIAS 192.0.2.1.":                      "4: warning: the ALIAS target 192.0.2.1. is an address",
		"a CH ALIAS x.":                           "4: an ALIAS or ANAME record is for zones of class IN",
		"a URL301 http://x":                       "4: a web redirect",
		"a TXT “x y”":                             "4: typographic quotes",
		"a TXT \x93x\x94":                         "4: typographic quotes",
		"a\u00a0A 192.0.2.1":                      "4: a no-break space",
		"a\u200b A 192.0.2.1":                     "U+200B",
		"caf\xe9 A 192.0.2.1":                     "its code page is unknown",
		"Zone file for example.com":               `4: "file" is not a record type; if the line is a title or a remark, start it with ;`,
		"# remark":                                "4: a comment starts with ;",
		"  www A 192.0.2.1":                       "remove the blanks before it",
		"a TXT \"open\nb TXT x":                   "4: a quoted string does not end",
		"a TXT ( \"one\ntwo\" )":                  "4: a quoted string does not end",
		"a TXT ( x\nb TXT x":                      "4: the ( on this line is never closed",
		"a TXT x )":                               "4: a ) closes nothing",
		"a\x1b[2J A 192.0.2.1":                    "4: the line holds a control character",
		"a..b A 192.0.2.1\n A 192.0.2.2":          "empty label",
		"a NS ..":                                 "only in dialect rfc882",
		"$FOO x":                                  "is not a directive",
		"$INCLUDE \"\x1b[2J\"":                    `4: $INCLUDE \027[2J: cannot read the file: no such file`,
		"$INCLUDE db":                             "4: $INCLUDE db: the includes form a cycle",
		"$INCLUDE /dev/zero":                      "not a regular file",
		"$GENERATE 0-2000000000 h$ A 192.0.2.1":   "4: $GENERATE may make at most 1048576 records",
		"$GENERATE 1-9 h${0,999} A 192.0.2.1":     "a width up to 255",
		"$GENERATE 9-1 h$ A 192.0.2.1":            "is not a range",
		"$GENERATE 250-300 h$ A 192.0.2.$":        `4: "192.0.2.256" is not an IPv4 address`,
		"$GENERATE 1-101 a AAAA ::$":              "4: warning: a.example.com. has more than 100 AAAA records, so a BIND secondary refuses",
		lines(101, "a TYPE2%03d \\# 0"):           "104: warning: a.example.com. has more than 100 types",
		lines(90, "a TXT %03d"+strings.Repeat(` "`+strings.Repeat("x", 200)+`"`, 4)): "the TXT data of a.example.com. is too large for a message",
		"a TXT " + strings.Repeat("x", 70_000):                                       "4: the TXT data of a.example.com. is too large",
		"a TXT " + strings.Repeat("x", 2<<20):                                        "4: the line is longer than 1 MiB",

		"x.other. A 192.0.2.1":               "4: warning: x.other. is outside the zone example.com. and was skipped",
		"IN A 192.0.2.1":                     "4: warning: IN stands in the first column",
		"a TXT v=DKIM1; k=rsa":               "4: warning: the ; starts a comment",
		`\052.a A 192.0.2.1`:                 `4: warning: \052 was read as the digit 4`,
		"a NS ns.a":                          "4: warning: missing glue",
		"a.example.com A 192.0.2.1\n@ TXT x": "4: warning: a name became a.example.com.example.com., with the origin twice",
		"a MX 1 mail.example.net":            "4: warning: the MX target mail.example.net.example.com. does not exist",
		"a 5 A 192.0.2.1\n 6 A 192.0.2.2":    "5: warning: the A records of a.example.com. have unequal TTLs (5 and 6)",
		"Bücher A 192.0.2.1":                 "4: warning: the name Bücher.example.com. is not ASCII and is served as raw bytes; clients will ask for xn--bcher-kva.example.com.",
		"a TXT \"caf\xe9\"":                  "4: warning: a string is not UTF-8",

		"* A 192.0.2.1\n@ MX 10 mail.example.net": "5: warning: the MX target mail.example.net.example.com. is only matched by a wildcard",
		"#old IN A 192.0.2.1":                     "4: warning: the line starts with #",
		"@ MX 1 192.0.2.1":                        "4: warning: the MX target 192.0.2.1.example.com. is an address",
		"a NS 192.0.2.1.":                         "4: warning: the NS target 192.0.2.1. is an address",
		"a CNAME 2001:db8::1":                     "4: warning: the CNAME target 2001:db8::1.example.com. is an address",
		"@ MX 1 a\na CNAME x.":                    "4: warning: the MX target a.example.com. is an alias",
		"@ NS a\na CNAME x.":                      "4: warning: the NS target a.example.com. is an alias",
		"@ SRV 1 1 1 b.a\na DNAME x.":             "4: warning: the SRV target b.a.example.com. is an alias",
		"@ MX 1 a\na TXT x":                       "4: warning: the MX target a.example.com. has no address",
		"@ NS a\na TXT x":                         "4: warning: missing glue",
		"@ MX 1 a_b.other.":                       "4: warning: the MX target a_b.other. is no host name",
		"a CNAME a":                               "4: warning: a.example.com. is an alias of itself",
		"b.a TXT x\na DNAME x.":                   "4: warning: b.a.example.com. is never served, as the DNAME of a.example.com.",
		"a TXT x\n@ DNAME x.":                     "5: warning: a.example.com. is never served, as this DNAME",
		"a NS x.\nb.a A 192.0.2.1":                "5: warning: b.a.example.com. is never served, as a.example.com. is delegated",
		"a NS x.\nb TXT x\na MX 1 x.":             "6: warning: the MX records of a.example.com. are never served",
		"@ DS 1 13 9 abcd":                        "4: warning: a DS record at the apex",
		"a DS 1 13 9 abcd":                        "4: warning: a.example.com. has a DS record, but is not delegated",
		"@ TXT v=spf1 mx -all":                    "4: warning: each word became a string of its own",
		`$GENERATE 1-9 a$ TXT "a b"`:              "4: warning: each word became a string of its own, and readers join those without blanks; $GENERATE",
		`@ SPF "v=spf1 -all"`:                     "4: warning: nobody asks for the type SPF",
		"* NS x.":                                 "4: warning: a wildcard should have no NS",
		"*a A 192.0.2.1":                          "4: warning: the * in *a.example.com. stands for itself",
		"a.* A 192.0.2.1":                         "4: warning: the * in a.*.example.com. stands for itself",
		"a_b A 192.0.2.1":                         "4: warning: a_b.example.com. is no host name",
		"_sip._tls.@ SRV 1 1 1 x.":                `4: warning: "_sip._tls.@" was read as a name under the origin`,
		"a TLSA 3 1 1 abcd":                       "4: warning: this TLSA record is doubtful",
		"a UID 7":                                 "4: warning: BIND or Knot would refuse a text form of UID",
		"@ RRSIG NS 13 2 60 20200101000000 20190101000000 1 @ AAEC":  "4: warning: this signature expired on 2020-01-01",
		"@ RRSIG SOA 13 2 60 20800101000000 20190101000000 1 @ AAEC": "2: warning: the zone is signed, but the NS records of example.com. are not",
	} {
		t.Run(want, func(t *testing.T) {
			result := load(t, testkit.Files{"db": head + text + "\n"}, Options{})
			if got := messagesOf(result); len(result.Messages) != 1 || !strings.Contains(got, want) || strings.Contains(want, "warning") != (result.Zones != nil) {
				t.Errorf("%.80q draws:\n%s", text, got)
			}
		})
	}
}

func TestWarningsOfAWholeFile(t *testing.T) {
	for text, want := range map[string]string{
		bareHead + "a 5 TXT x\nb TXT x\nc TXT x":        "db:4: warning: this record takes the TTL 5 from an earlier line, where BIND would use the SOA's MINIMUM, 60",
		head + "@ TXT \"v=spf1 a\"\n TXT \"v=spf1 mx\"": "db:5: warning: example.com. has more than one SPF policy",
	} {
		testkit.Contains(t, messagesOf(load(t, testkit.Files{"db": text}, Options{})), want)
	}
}

func TestLookalikesOfSlipsDrawNoWarning(t *testing.T) {
	for _, text := range []string{
		head + "* A 192.0.2.1\n@ MX 1 mail\n MX 2 mail.east\n MX 3 a.example.net.example.com.\nwww CNAME web",
		head + "@ MX 0 .\n_a._tcp SRV 0 0 0 .\n_dmarc TXT \"v=DMARC1; p=none\"\na TXT one\nb TXT k=v other=w",
		head + "a NS a\n A 192.0.2.1\n DS 1 13 9 abcd\nb NS ns.a\nns.a AAAA ::1\n@ MX 1 mail.a",
		head + "@ NS ns.a\na NS x.\nns.a A 192.0.2.1",
		head + "@ NS host.a\na NS x.",
		head + "gc._msdcs A 192.0.2.1\na CNAME b._domainkey.other.\n1 A 192.0.2.1\nb CNAME 1",
		head + "@ SPF \"v=spf1 -all\"\n TXT \"v=spf1 -all\"\na DNAME x.\n A 192.0.2.1\nb CNAME c.a",
		head + strings.Repeat("x", '*') + " A 192.0.2.1",
		"@ 5 SOA ns.other. a.other. 1 2 3 4 60\n NS ns.other.\na 7 TXT x\nb TXT x",
	} {
		if got := messagesOf(load(t, testkit.Files{"db": text}, Options{})); got != "" {
			t.Errorf("%q draws:\n%s", text, got)
		}
	}
}

func TestFilesThatAreNoZone(t *testing.T) {
	for text, want := range map[string]string{
		"":                                 "db:1: no SOA record",
		"a A 192.0.2.1":                    "db:1: no SOA record",
		"\x00\x00\x00\x02\x00\x00\x00\x01": "db:1: this is BIND's raw format, not text; convert it with: named-compilezone",
		"\x1f\x8b\x08\x00\x00\x00\x00":     "db:1: this is not a text file",
		"  IN SOA a. b. 1 2 3 4 5":         "db:1: the line starts with a blank",
	} {
		if result := load(t, testkit.Files{"db": text}, Options{}); len(result.Messages) != 1 || !strings.HasPrefix(result.Err().Error(), want) {
			t.Errorf("%q draws:\n%s", text, messagesOf(result))
		}
	}
}

func TestAllErrorsAreReportedUpToFifty(t *testing.T) {
	for count, want := range map[int]string{3: "db:6: the A record has no data", 500: "db:53: the A record has no data\ndb: stopped after 50 errors"} {
		got := load(t, testkit.Files{"db": head + strings.Repeat("a A\n", count)}, Options{}).Err().Error()
		if !strings.HasSuffix(got, want) || strings.Count(got, "no data") != min(count, 50) {
			t.Errorf("%d errors give:\n%s", count, got)
		}
	}
}

func TestIncludes(t *testing.T) {
	expectRecords(t, load(t, testkit.Files{
		"db":          head + "a A 192.0.2.1\n$INCLUDE \"sub dir/one\" x ; why\n TXT back\nb TXT back",
		"sub dir/one": "$TTL 5\nc TXT one\n$ORIGIN y\n$include two",
		"sub dir/two": "\ufeffd TXT two",
	}, Options{}), `a 300 IN A 192.0.2.1 | a 5 IN TXT "back" | b 5 IN TXT "back" | c.x 5 IN TXT "one" | d.y.x 5 IN TXT "two"`)

	testkit.Contains(t, messagesOf(load(t, testkit.Files{"db": head + "$INCLUDE x", "x": "\nbad A"}, Options{})), "x:2: the A record")

	deep, wide := testkit.Files{"db": head + "$INCLUDE 0"}, testkit.Files{"db": head + "$INCLUDE 0", "10": ""}
	for i := range 20 {
		deep[fmt.Sprint(i)] = fmt.Sprint("$INCLUDE ", i+1)
		wide[fmt.Sprint(i/2)] = strings.Repeat(fmt.Sprintln("$INCLUDE", i/2+1), 10)
	}
	testkit.Contains(t, messagesOf(load(t, deep, Options{})), "15:1: includes are nested more than 16 deep")
	testkit.Contains(t, messagesOf(load(t, wide, Options{})), "more than 10000 includes")
}

func TestAnIncludeFallsBackToTheRoot(t *testing.T) {
	dir := testkit.Files{
		"zones/db": head + "$INCLUDE both\n$INCLUDE common/mx", "zones/both": "a TXT beside", "both": "a TXT root", "common/mx": "b TXT root",
	}.Write(t, t.TempDir())
	path, want := filepath.Join(dir, "zones/db"), `a 300 IN TXT "beside" | b 300 IN TXT "root"`
	expectRecords(t, Load(path, origin, Options{Root: dir}), want)
	testkit.Contains(t, messagesOf(Load(path, origin, Options{Root: dir, Confine: filepath.Dir(path)})), "outside the directory")
	t.Chdir(dir)
	expectRecords(t, Load(path, origin, Options{}), want)
}

func TestConfinedIncludesStayInTheDirectory(t *testing.T) {
	dir := testkit.Files{"secret": "s TXT secret", "zones/part": "p TXT part", "zones-2/x": ""}.Write(t, t.TempDir())
	zones := filepath.Join(dir, "zones")
	testkit.Check(t, errors.Join(os.Symlink("../secret", zones+"/out"), os.Symlink(dir, zones+"/up"), os.Symlink(zones+"/part", zones+"/in")))
	for name, allowed := range map[string]bool{
		"part": true, "in": true, "../zones/part": true, "../secret": false, "out": false, "up/secret": false, dir + "/secret": false, "../zones-2/x": false,
	} {
		testkit.Files{"db": head + "$INCLUDE " + name}.Write(t, zones)
		if got := messagesOf(Load(zones+"/db", origin, Options{Confine: zones})); allowed != (got == "") || !allowed && !strings.Contains(got, "outside the directory") {
			t.Errorf("$INCLUDE %s draws %q", name, got)
		}
	}
}

func TestOriginFromTheFile(t *testing.T) {
	for name, text := range map[string]string{
		"a": "$ORIGIN example.com.\n" + head, "b": "example.com. SOA a. b. 1 2 3 4 5\nwww TXT x", "c": "$ORIGIN .\nexample.com SOA a. b. 1 2 3 4 5",
		"db.example.com": head, "example.com.zone": head,
	} {
		result := Load(filepath.Join(testkit.Files{name: text}.Write(t, t.TempDir()), name), nil, Options{})
		if result.Err() != nil || !result.Zones[0].Origin().Equal(origin) {
			t.Errorf("%s: %s", name, messagesOf(result))
		}
	}
	result := Load(filepath.Join(testkit.Files{"my.zone": head + "a A 192.0.2.1"}.Write(t, t.TempDir()), "my.zone"), nil, Options{})
	if len(result.Messages) != 1 || !strings.Contains(messagesOf(result), "name the origin") {
		t.Errorf("a file without an origin draws:\n%s", messagesOf(result))
	}
}

// lines puts the numbers from 0 into a format, one to a line.
func lines(count int, format string) string {
	var all []string
	for i := range count {
		all = append(all, fmt.Sprintf(format, i))
	}
	return strings.Join(all, "\n")
}
