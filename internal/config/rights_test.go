package config

import (
	"fmt"
	"strings"
	"testing"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"

	"github.com/authority/authority/internal/testkit"
)

// complaintsAbout reads a stanza, in which ; ends a line, in a block with the keys a., b. and net.
func complaintsAbout(stanza string) string {
	var complaints []string
	c := caddy.NewTestController("dns", "authority "+strings.ReplaceAll(stanza, ";", "\n")+"\n}")
	c.ServerBlockKeys = []string{"."}
	dnsserver.GetConfig(c).TsigSecret = map[string]string{"a.": "YQ==", "b.": "Yg==", "net.": "Yw=="}
	if _, err := New(func(line string) { complaints = append(complaints, "warning "+line) }).ReadBlock(c); err != nil {
		complaints = append(complaints, err.Error())
	}
	return fmt.Sprint(complaints)
}

func TestWhatIsSaidOfTheLinesThatGiveRights(t *testing.T) {
	const fine, file, directory = "[]", "db example {;storage data;", "example {;directory zones;storage data;"
	const root, secondary = "{;directory zones;", "catalog.invalid {;transfer from 127.0.0.1;"
	for _, c := range []struct{ stanza, want string }{
		{file + "allow_transfer zones Example. net ::1 10.0.0.0/8 key net", fine},
		{file + "allow_transfer", "allow_transfer net 0.0.0.0/0 ::/0"},
		{file + "allow_transfer 127.0.0.1", "write: net 127.0.0.1"},
		{file + "allow_transfer any", "allow_transfer net 0.0.0.0/0 ::/0"},
		{file + "allow_transfer none", "to allow nobody, leave out this line"},
		{file + "allow_transfer key a b", `"b" is out of place`},
		{file + "allow_transfer key a key b", "a line has one key"},
		{file + "allow_transfer net key a", "nothing follows net"},
		{file + "allow_transfer key", "nothing follows key"},
		{file + "allow_transfer key c", "has no secret c."},
		{file + "allow_transfer net *", `"*" is not a network`},
		{root + "allow_transfer zones c.example 10.0.0.0/8", "everyone may transfer the zones [c.example. 10.in-addr.arpa.]"},
		{root + "allow_transfer zones c.example 192.0.2.1", "write: net 192.0.2.1"},
		{root + "allow_transfer key a zones c.example 2001:db8::1", "write: net 2001:db8::1"},
		{root + "allow_transfer zones c.example key:a", "has a colon"},
		{root + "allow_transfer key a zones c.example:53", "has a colon"},
		{root + "allow_transfer zones c.example kye a", "if kye is a zone"},
		{root + "allow_transfer key a zones c.example nets 10.0.0.0/8", "if nets is a zone"},
		{root + "allow_transfer zones c.example A.", "write: key A."},
		{root + "allow_transfer net ::1 zones c.example a", "write: key a"},
		{root + "allow_transfer net ::1 zones a. lan. 2001:db8::/32", fine},
		{root + "allow_transfer zones a. b. key a", fine},
		{file + "allow_transfer key a;allow_transfer key b zones sub.example", "Testfile:4: allow_transfer: sub.example. cannot be"},
		{directory + "allow_transfer key a zones sub.example", fine},
		{directory + "allow_transfer zones other", "cannot be a zone"},
		{file + "allow_transfer key a zones list 10.1.2.0/23;publish_catalog list;reverse 10.1.2.0/23", fine},
		{file + "allow_transfer zones 10.1.4.0/24;reverse 10.1.2.0/23", "cannot be a zone"},
		{secondary + "catalog example;allow_transfer key a zones a.example catalog.invalid", fine},
		{secondary + "catalog example;allow_transfer zones other", "cannot be a zone"},
		{"{;control socket;allow_transfer key a", "this one has none"},

		{file + "notify ::1 [::1]:54 127.0.0.1 key a hmac-sha1;notify ::1 key A. hmac-sha1;source ::1", fine},
		{file + "notify ::1 key a 127.0.0.1 key b", "a notify line for each key"},
		{file + "notify key a", "want ADDRESS..."},
		{file + "notify 127.0.0.1 key", "want NAME"},
		{file + "notify 127.0.0.1 key c", "has no secret c."},
		{file + "notify 127.0.0.0/8", "is not an address"},
		{file + "notify ns.example", "is not an address"},
		{file + "notify 127.0.0.1 key a;notify 127.0.0.1:53;notify_key b", "Testfile:4: notify: 127.0.0.1:53 has two keys"},
		{file + "notify_key a;notify_key b", "warning Testfile:4: notify_key: only the last one counts"},
		{file + "notify_key a;notify_key a", fine},
		{file + "source 127.0.0.1", "Testfile:1: source is for a secondary, or for notify"},

		{file + "update a zone:Example *;update a under:. A;update a match:a.*.example A", fine},
		{file + "update a zone:sub.example *", "write under:sub.example."},
		{directory + "update a zone:sub.example *", fine},
		{directory + "update a @ A;update a zone:. *", "Testfile:5: update: . is outside the stanza's zones"},
		{directory + "update a zone:*.example *", "does not name one zone"},
		{directory + "update a zone: *", "does not name one zone"},

		{"example {;transfer from 127.0.0.1 key a", `"key" and what follows it are taken for host names`},
		{"db example {;primary 127.0.0.1 key a", "on a line of its own: key KEY"},
		{secondary + "key a;key b", "key: only the last one counts, so b. replaces a."},
		{secondary + "key a;key A.", fine},
		{secondary + "forward_updates 10.0.0.0/8 ::1", fine},
		{secondary + "forward_updates ns.example", "name the clients here"},
	} {
		t.Run(c.stanza, func(t *testing.T) { testkit.Contains(t, complaintsAbout(c.stanza), c.want) })
	}
}

func TestManyLinesWithoutASecretAreCounted(t *testing.T) {
	said := complaintsAbout("{;directory zones;" + strings.Repeat("update c * *;allow_transfer key c;notify ::1 key c;", 100) + "typo")
	testkit.Contains(t, said, "Testfile:1: in all, 300 lines of this stanza name a key")
	testkit.Contains(t, said, "typo: unknown option")
	if count := strings.Count(said, "has no secret c."); count != 3 {
		t.Errorf("%d lines are named, want 3:\n%s", count, said)
	}
}
