package test

import (
	"regexp"
	"strings"
	"testing"
)

// paste runs the rest of the last line of text that has a lead, as a shell in another directory would.
func paste(t *testing.T, text, lead string) result {
	t.Helper()
	at := strings.LastIndex(text, lead)
	if at < 0 {
		t.Fatalf("%q is missing from:\n%s", lead, text)
	}
	command, _, _ := strings.Cut(text[at+len(lead):], "\n")
	return runIn(t, t.TempDir(), "env", "BIN="+binDir, "sh", "-c", `PATH="$BIN:$PATH"; `+command)
}

const oddControl = "control \"it's a.sock\"\n"

func TestTheOfferedCommandForgetsAnOddNameInOneView(t *testing.T) {
	t.Parallel()
	block := func(view, file string) string {
		return "example:{PORT} {\n" + view + tsigBlock + "authority " + file + " {\n" + oddControl + "storage data\nreload 50ms\nupdate key * *\n}\n}\n"
	}
	s := start(t, block("view inner {\nexpr client_ip() == '127.0.0.2'\n}\n", "inner")+block("", "db"), files{"db": head, "inner": head})
	const name = `-it\'s\$HOME`
	s.update("add " + name + " 60 TXT update")
	s.from("127.0.0.2").update("add " + name + " 60 TXT update")
	s.write("db", head+name+" TXT file\n")
	s.awaitLog("has met updates", 1)
	paste(t, s.log(), "alone, run: ").expectLines(t, 0, "no longer served")
	lacks(t, s.says(name+".example TXT"), "update")
	contains(t, s.from("127.0.0.2").says(name+".example TXT"), "update")
}

func TestTheCommandsThatTheStatusOffersWork(t *testing.T) {
	t.Parallel()
	primary := preparePrimary(t, withSerial(9)).run()
	s := prepareSecondary(t, oddControl+"primary "+primary.address).run()
	steer := func(s *server, args ...string) string {
		return s.steer(append(args, "--control", "it's a.sock")...).stdout
	}
	s.await("example SOA", " 9 ")
	primary.write("db", withSerial(3))
	primary.await("example SOA", " 3 ")
	paste(t, steer(s, "reload"), "meant, run: ").expectLines(t, 0, "changed, serial 3")

	s = start(t, signedCorefile("db example", oddControl+"sign"), files{"db": brief})
	steer(s, "roll", "example")
	eventually(t, "it asks for a confirmation", func() bool { return strings.Contains(steer(s, "status"), "--confirm") })
	_, ds, _ := strings.Cut(steer(s, "status"), " by: ")
	s.write("parent", head+"example. NS ns.other.\n"+ds)
	contains(t, s.steer("check", "parent", ".", "--print").stdout, "\tDS\t")
	paste(t, steer(s, "status"), "run: ").expectLines(t, 0, "the old DS to leave")
}

func TestTheOfferedCommandsMakeAKeyAndMarkADirectory(t *testing.T) {
	t.Parallel()
	tool(t, "dnssec-keygen")
	s := prepare(t, "example:{PORT} {\nauthority db {\nstorage data\nsign \"my keys\"\n}\n}", files{"db": head, "my keys/notes": ""})
	paste(t, s.refusedStart(), "run: ").expectLines(t, 0, "Kexample.")
	contains(t, s.run().says("example DNSKEY"), "DNSKEY 257")

	s = start(t, ".:{PORT} {\nauthority {\ndirectory \"my zones\"\nreload 50ms\n"+controlOption+"}\n}", files{"my zones/notes": ""})
	s.awaitStatus(1, "touch")
	paste(t, s.steer("status").stdout, "run: ").expect(t, 0, "")
	s.awaitStatus(0, "")
}

func TestTheOfferedZoneFitsTheBlocksFirstLine(t *testing.T) {
	t.Parallel()
	for option, question := range map[string]string{
		"reverse 192.0.2.0/24": "2.0.192.in-addr.arpa SOA", "reverse 2001:db8::/32": "8.b.d.0.1.0.0.2.ip6.arpa SOA", "publish_catalog cat": "cat SOA",
	} {
		rest := " {\nauthority db example {\nstorage data\n" + option + "\n}\n}"
		s := prepare(t, "example:{PORT}"+rest, files{"db": head})
		key := regexp.MustCompile(`first line: (\S+)`).FindStringSubmatch(s.refusedStart())
		if key == nil {
			t.Fatalf("nothing is offered for %s", option)
		}
		s.write("Corefile", "example:{PORT} "+key[1]+rest)
		s.run().await(question, "NOERROR aa")
	}
}
