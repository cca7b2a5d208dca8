package test

import (
	"strings"
	"testing"
)

func TestAuthqMail(t *testing.T) {
	t.Parallel()
	s := serve(t, "", head+`
all MG staff
    MG first\.last
    MG nobody.old
    MG nobody.bare
    MG nobody.none
    MG far.other.
    MINFO boss bounces
staff MG was
      MG all
was MR first\.last
    MB ignored
first\.last MB host
host A 192.0.2.1
@ MX 20 host
  MX 10 mx.other.
old MF host
    MD bare
bare AAAA 2001:db8::1
none MX 0 .
     A 192.0.2.9
ring MR ring
gone MR far.other.
evil MG \027x
`+lines(1100, "big MG m#"))
	s.authq("mail", "all@example").expect(t, 0, `all@example
├─ owner boss@example
├─ errors to bounces@example
├─ member staff@example
│  ├─ member was@example
│  │  └─ renamed to first.last@example
│  │     └─ host host.example. (MB) 192.0.2.1
│  └─ member all@example (a loop)
├─ member first.last@example (see above)
├─ member nobody@old.example
│  ├─ host bare.example. (MD) 2001:db8::1
│  └─ host host.example. (MF) 192.0.2.1
├─ member nobody@bare.example
│  └─ host bare.example. (address) 2001:db8::1
├─ member nobody@none.example (no route)
└─ member far@other (the server cannot tell)
`)
	s.authq("mail", "x@example").expect(t, 0, "x@example\n├─ host mx.other. (MX 10)\n└─ host host.example. (MX 20) 192.0.2.1\n")
	s.authq("mail", "first.last@example", "--json").expectJSON(t, 0,
		`{"mailbox":"first.last@example","hosts":[{"name":"host.example.","type":"MB","addresses":["192.0.2.1"]}],"truncated":false}`)
	s.authq("mail", "ring@example").expect(t, 1, "ring@example\n└─ renamed to ring@example (a loop)\n", "no host takes mail")
	s.authq("mail", "gone@example", "--json").expectJSON(t, 3, `{"mailbox":"gone@example","renamed_to":{"mailbox":"far@other","stop":"unknown"},"truncated":false}`)
	s.authq("mail", "x@other").expect(t, 3, "", "REFUSED")
	s.authq("mail", "example").expect(t, 2, "", "user@domain")
	contains(t, s.authq("mail", "evil@example").stdout, `\027x@example`)
	if big := s.authq("mail", "big@example"); strings.Count(big.stdout, "not expanded") != 101 || !strings.Contains(big.stderr, "was cut") {
		t.Errorf("the expansion is not capped at 1,000: %s", big.stderr)
	}
}

const (
	mailDomain = head + "@ MX 10 mail\nmail A 192.0.2.25\n"
	byMX       = "support@example\n└─ host mail.example. (MX 10) 192.0.2.25\n"
)

func TestMailGoesByTheDomainWhereTheMailboxsNameLeadsAway(t *testing.T) {
	t.Parallel()
	for _, line := range []string{"support CNAME example.helpdesk.test.", "support NS ns.other.", "* CNAME outside.test.",
		"@ DNAME outside.test.", "support CNAME support", "support CNAME www.down"} {
		zone, want := mailDomain+line, byMX
		if strings.Contains(line, "DNAME") { // which hides the host
			zone, want = head+"@ MX 10 mx.other.\n"+line, "support@example\n└─ host mx.other. (MX 10)\n"
		}
		s := start(t, "example:{PORT} {\nauthority db\nauthority down.example {\ntransfer from 127.0.0.1:1\n}\n}", files{"db": zone})
		s.authq("mail", "support@example").expect(t, 0, want, "routed by the domain", "support@example")
	}
	s := serve(t, "", mailDomain+"support CNAME help\nhelp MB mail\nkid NS ns.other.\n")
	if r := s.authq("mail", "support@example"); r != (result{stdout: "support@example\n└─ host mail.example. (MB) 192.0.2.25\n"}) {
		t.Errorf("an alias of a mailbox gives %+v", r)
	}
	contains(t, s.authq("mail", "kid@example", "--json").stdout, `"unsure": true`)
	s.authq("mail", "x@kid.example").expect(t, 3, "", "no authority", "--hints FILE")

	// The child zone may have the mailbox, so a domain that takes no mail settles nothing.
	s = serve(t, "", head+"support NS ns.other.\n")
	s.authq("mail", "support@example", "--json").
		expectJSON(t, 3, `{"mailbox":"support@example","stop":"unknown","unsure":true,"truncated":false}`)
}

func TestMailFindsItsServersByHints(t *testing.T) {
	t.Parallel()
	if !isolate(t, "10.99.0.2", "10.99.0.3", "10.99.0.4") {
		return
	}
	// The server of modern declines the old types, as BIND does.
	s := start(t, `. {
		bind 10.99.0.2
		authority root
	}
	example test modern {
		bind 10.99.0.3
		template IN MAILA modern {
			rcode NOTIMP
		}
		template IN MAILB modern {
			rcode NOTIMP
		}
		authority db example
		authority test test
		authority modern modern
	}`, files{
		"hints":  ". 60 NS a.root.\na.root. 60 A 10.99.0.2\n",
		"root":   head + "example NS ns.root.\ntest NS ns.root.\nmodern NS ns.root.\nns.root A 10.99.0.3\ndead NS ns.dead\nns.dead A 10.99.0.4\n",
		"db":     mailDomain + "support CNAME gone.test.\nsales CNAME desk.test.\nlost CNAME x.dead.\nall MG sales\n MG x.modern.\n",
		"test":   head + "desk MB desk\n A 192.0.2.26\n",
		"modern": head + "@ A 192.0.2.27\n",
	})
	mail := func(args ...string) result {
		return runIn(t, s.dir, append([]string{authqPath, "mail", "--hints", "hints"}, args...)...)
	}
	if r := mail("support@example"); r != (result{stdout: byMX}) {
		t.Errorf("an alias of nothing gives %+v", r)
	}
	mail("all@example").expect(t, 0, `all@example
├─ member sales@example
│  └─ host desk.test. (MB) 192.0.2.26
└─ member x@modern
   └─ host modern. (address) 192.0.2.27
`, "routed by the domain", "x@modern")
	if r := mail("x@typo.modern"); r.code != 1 || r.stdout != "x@typo.modern (no route)\n" || strings.Contains(r.stderr, "routed") {
		t.Errorf("a domain that does not exist gives %+v", r)
	}
	mail("lost@example").expect(t, 0, strings.Replace(byMX, "support", "lost", 1), "routed by the domain")
	contains(t, mail("sales@example", "--trace").stdout, "; sales.example. IN MAILB, to the servers of .", "(MB)")
	mail("x@dead").expect(t, 3, "", "dead.")
	contains(t, mail("x@dead", "--trace", "--json").stdout, `"question": "x.dead. IN MAILB"`, `"error": `)
}
