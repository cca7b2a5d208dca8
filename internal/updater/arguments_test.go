package updater

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/update"
)

// parse takes a verb and its arguments with a | between each two. It gives the command with one between its records.
func parse(line string) (command string, warnings []string, err error) {
	args := strings.Split(line, "|")
	c, warnings, err := ParseCommand(update.Verb(args[0]), args[1:])
	if err != nil {
		return "", nil, err
	}
	command = c.Name.String()
	if c.TTL != nil {
		command += fmt.Sprint(" ", *c.TTL)
	}
	if c.Type != 0 {
		command += " " + record.TypeString(c.Type)
	}
	for _, data := range c.Data {
		command += "|" + string(record.Record{Type: c.Type, Class: dns.ClassINET, Data: data}.AppendDataText(nil))
	}
	return command, warnings, nil
}

func TestArgumentsThatAreRead(t *testing.T) {
	part := strings.Repeat("k", 255)
	for line, want := range map[string]string{
		`add|www.example|A|192.0.2.1`:        `www.example. A|192.0.2.1`,
		`add|a.|1h|IN|aaaa|2001:db8::1`:      `a. 3600 AAAA|2001:db8::1`,
		`add|a|in|0|CNAME|b.example`:         `a. 0 CNAME|b.example.`,
		`add|bücher.example|MX|1|bücher.org`: `xn--bcher-kva.example. MX|1 xn--bcher-kva.org.`,
		`add|a|MX|0|.`:                       `a. MX|0 .`,
		`add|a|CNAME|org.`:                   `a. CNAME|org.`,
		`set|a|A|192.0.2.1|192.0.2.2`:        `a. A|192.0.2.1|192.0.2.2`,
		`set|a|NS|a.example|ü.example`:       `a. NS|a.example.|xn--tda.example.`,
		`set|a|MX|10 a.example`:              `a. MX|10 a.example.`,
		`set|a|MX|10 a.example|20 b.example`: `a. MX|10 a.example.|20 b.example.`,

		`add|a|TXT|v=spf1 -all`:        `a. TXT|"v=spf1 -all"`,
		`add|a|TXT|v=DKIM1;k=rsa;(p)`:  `a. TXT|"v=DKIM1;k=rsa;(p)"`,
		`add|a|TXT|say "hi"`:           `a. TXT|"say \"hi\""`,
		`add|a|TXT|a="b"`:              `a. TXT|"a=\"b\""`,
		`add|a|TXT|\"a\;\065`:          `a. TXT|"\"a;A"`,
		`add|a|TXT|`:                   `a. TXT|""`,
		`add|a|TXT|ü.example`:          `a. TXT|"\195\188.example"`,
		`add|a|TXT|"a" "b;c"`:          `a. TXT|"a" "b;c"`,
		`add|a|TXT|"a"|"b"`:            `a. TXT|"a" "b"`,
		"add|a|TXT|( \"a\"\n\t\"b\" )": `a. TXT|"a" "b"`,
		`add|a|TXT|` + part + "rest":   `a. TXT|"` + part + `" "rest"`,
		`add|a|TXT|\#|2|0161`:          `a. TXT|"a"`,
		`add|a|TXT|\# 2 0161`:          `a. TXT|"a"`,

		`add|a|CAA|0|issue|ca.example; account=1`:    `a. CAA|0 issue "ca.example; account=1"`,
		`set|a|CAA|0 issue "a; b=1"|0 issuewild ";"`: `a. CAA|0 issue "a; b=1"|0 issuewild ";"`,
		`add|a|HINFO|an old|machine`:                 `a. HINFO|"an old" "machine"`,
		`add|a|URI|1|1|https://example.org/`:         `a. URI|1 1 "https://example.org/"`,
		`add|a|NAPTR|1|1|s|ü||s.`:                    `a. NAPTR|1 1 "s" "\195\188" "" s.`,
		`add|a|HTTPS|1|.|alpn="h2,h3"|port=8443`:     `a. HTTPS|1 . alpn="h2,h3" port="8443"`,
		`add|a|TYPE65280|\#|0`:                       `a. TYPE65280|\# 0`,
		`set|a|SOA|ns.a.a|admin.a.a|7|1h|10m|1w|5m`:  `a. SOA|ns.a.a. admin.a.a. 7 3600 600 604800 300`,
		`delete|a`:                                     `a.`,
		`delete|*.a|IN|MX`:                             `*.a. MX`,
		`delete|a|DS|1|13|2|abcd`:                      `a. DS|1 13 2 ABCD`,
		`delete|a|DS|1 13 2 abcd|2 13 2 abcd`:          `a. DS|1 13 2 ABCD|2 13 2 ABCD`,
		`delete|a|CAA|0 issue a|0 issue b|0 issue c.d`: `a. CAA|0 issue "a"|0 issue "b"|0 issue "c.d"`,
		`delete|a|CAA|\#|1|00`:                         `a. CAA|\# 1 00`,
	} {
		if got, warnings, err := parse(line); got != want || warnings != nil {
			t.Errorf("%s gives %s, %q, %v; want %s", line, got, warnings, err, want)
		}
	}
}

func TestArgumentsThatAreWrong(t *testing.T) {
	for line, want := range map[string]string{
		`add||A|192.0.2.1`:                        "NAME is a full name",
		`add|@|A|192.0.2.1`:                       "NAME is a full name",
		`add|a..b|A|192.0.2.1`:                    "empty label",
		`add|a`:                                   "TYPE is missing",
		`add|a|300`:                               "TYPE is missing",
		`set|a|A`:                                 "DATA is missing",
		`add|a|192.0.2.1`:                         "stands where TYPE should",
		`add|a|1x|A|192.0.2.1`:                    "1x",
		`add|a|2147483648|A|192.0.2.1`:            "above the limit",
		`add|a|CH|TXT|x`:                          "class IN",
		`add|a|ADDRESS|192.0.2.1`:                 "not a record type",
		`delete|a|ANY`:                            "a zone cannot hold it",
		`delete|a|300|A`:                          "takes no TTL",
		`add|a|A|192.0.2.1|192.0.2.x`:             "192.0.2.x",
		`add|a|MX|10`:                             "MX data has 2 field(s)",
		`add|a|MX|10|mail`:                        `"mail" is no full name`,
		`add|a|MX|10 a.example|20 mail`:           `"mail" is no full name`,
		`add|a|CNAME|@`:                           `"@" is no full name`,
		`add|a|CNAME|bücher`:                      `"bücher" is no full name`,
		`set|a|SOA|ns1|admin.a.a|7|1h|10m|1w|5m`:  `"ns1" is no full name`,
		`add|a|DS|1|13|2|abcd`:                    "malformed",
		`add|a|CAA|0 issue ca.example; account=1`: "has a ; outside quotes",
		`add|a|TXT|"a" ; b`:                       "has a ; outside quotes",
		`add|a|TXT|"a`:                            "does not end",
		`add|a|TXT|( "a"`:                         "lacks its )",
		`add|a|TXT|“v=spf1|-all”`:                 "typographic quotes",
		`add|a|TXT|` + strings.Repeat("x", 1<<16): "a record holds 65535",
	} {
		if got, _, err := parse(line); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80s gives %.80s, %v; want %q", line, got, err, want)
		}
	}
}

func TestArgumentsThatDrawAWarning(t *testing.T) {
	for line, want := range map[string]string{
		`add|a|TXT|v=spf1|mx`:              "strings of one record",
		`add|a|CNAME|192.0.2.1`:            "is an address, where a name is wanted",
		`add|a|CNAME|https://example.org/`: "is a URL",
		`add|a_b.example|A|192.0.2.1`:      "has an underscore",
		`add|a*.example|TXT|x`:             "stands for itself",
		`add|a|HTTPS|0|a.example|port=1`:   "doubtful",
	} {
		_, warnings, err := parse(line)
		testkit.Check(t, err)
		if len(warnings) != 1 || !strings.Contains(warnings[0], want) {
			t.Errorf("%s gives %q, want %q", line, warnings, want)
		}
	}
}
