package listener_test

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/testkit"
)

func TestANotifyReachesEachViewThatWouldTakeIt(t *testing.T) {
	const primary, stranger, required = "127.0.0.1", "127.0.0.9", "require_opcode NOTIFY"
	const blocked = "acl {\nblock net " + primary + "\n}"
	copyBy := func(key string) string {
		return "authority example {\ntransfer from " + primary + "\nkey " + key + "\n}"
	}
	member := func(key string) string {
		return "authority catalog {\ntransfer from " + primary + "\ncatalog\nkey " + key + "\n}"
	}
	in := func(plugins ...string) string { return block(".", append(plugins, byKey("in"))...) }
	out := func(plugins ...string) string { return block(".", append(plugins, view("out", "true"))...) }
	inside, outside := in(keys("in"), copyBy("in")), out(keys("out"), copyBy("out"))
	keyless := "authority example {\ntransfer from " + primary + "\n}"

	for name, c := range map[string]struct {
		corefile string
		sender   client
		// reply has the code and what became of the signature, and fresh the views that get the change.
		reply, fresh string
	}{
		"unsigned":                     {inside + outside, client{}, "NOERROR unsigned", "in out"},
		"with one view's key":          {inside + outside, client{key: "in"}, "NOERROR verified", "in out"},
		"with a key, from elsewhere":   {inside + outside, client{address: stranger, key: "in"}, "NOERROR verified", "in"},
		"from a stranger":              {inside + outside, client{address: stranger}, "REFUSED unsigned", ""},
		"with a wrong secret":          {inside + outside, client{key: "in", secret: "wrong"}, "NOTAUTH BADSIG", ""},
		"for a catalog's member":       {in(keys("in"), member("in")) + out(keys("out"), member("out")), client{}, "NOERROR unsigned", "in out"},
		"to a primary of the zone":     {inside + out("authority db example"), client{}, "NOERROR unsigned", "in"},
		"to a block without authority": {inside + out(keys("out")), client{key: "out"}, "NOERROR verified", "in"},
		"to no block":                  {inside, client{}, "NOERROR unsigned", "in"},
		"to a view that lacks its key": {
			block(".", view("in", "false"), keys("in"), copyBy("in")) + outside, client{key: "in"}, "NOERROR verified", "in out",
		},
		"with a key that no view needs": {
			block(".", view("in", "false"), keyless) + out(keyless), client{key: "in"}, "NOERROR unsigned", "in out",
		},
		"unsigned, where another view wants a key": {
			in(keys("in", required), copyBy("in")) + outside, client{}, "NOERROR unsigned", "out",
		},
		"unsigned, where its own view wants a key": {
			inside + out(keys("out", required), copyBy("out")), client{}, "NOERROR unsigned", "in",
		},
		"with a key that a strict view lacks": {
			inside + out(keys("out", required), copyBy("out")), client{key: "in"}, "NOERROR verified", "in",
		},
		"with a key that a strict view has too": {
			inside + out(keys("in out", required), copyBy("out")), client{key: "in"}, "NOERROR verified", "in out",
		},
		"past another view's acl": {in(blocked, keys("in"), copyBy("in")) + outside, client{}, "NOERROR unsigned", "out"},
		"past its own view's acl": {inside + out(blocked, keys("out"), copyBy("out")), client{}, "NOERROR unsigned", "in"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := testkit.Files{"db": head, "original": head}.Write(t, t.TempDir())
			synctest.Test(t, func(t *testing.T) {
				source := start(t, dir, block(".", keys("in out"), "transfer {\nto *\n}",
					"authority original example {\npublish_catalog catalog\n}"), nil)
				s := start(t, dir, c.corefile, source)
				time.Sleep(time.Minute)
				testkit.Files{"original": strings.Replace(head, " 1 ", " 2 ", 1)}.Write(t, dir)
				_, err := source.Command(t.Context(), control.Request{Command: control.Reload})
				testkit.Check(t, err)

				s.expect(c.sender, new(dns.Msg).SetNotify("example."), strings.Fields(c.reply)...)
				time.Sleep(time.Minute)
				var fresh []string
				for view, db := range s.Databases() {
					if e := db.WholeZoneAt(query("example SOA").Question[0]); e.Zone.Serial() == 2 {
						fresh = append(fresh, view)
					}
				}
				if got := strings.Join(fresh, " "); got != c.fresh {
					t.Errorf("the views %q have the change, want %q\n%s", got, c.fresh, s.logged())
				}
			})
		})
	}
}
