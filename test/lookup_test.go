package test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"
)

func TestLookup(t *testing.T) {
	t.Parallel()
	long := strings.Repeat(strings.Repeat("x", 60)+".", 3)
	s := start(t, ".:{PORT} {\nauthority db example\nauthority child child.example\nauthority net net\nauthority child deep.sub.example\n}", files{
		"child": head + "www A 192.0.2.7\n",
		"net":   head + "far A 192.0.2.8\n",
		"db": head + `
MixedCase A 192.0.2.1
a.b.ent A 192.0.2.2
*.wild A 192.0.2.3
x.ent.wild TXT x
*.alias CNAME MixedCase
across CNAME far.net.
gone CNAME nothing
out CNAME elsewhere.test.
loop1 CNAME loop2
loop2 CNAME loop1
old DNAME wild
big DNAME ` + long + `example.
sub NS ns.sub
    NS ns.peer
    DS 1 8 9 abcd
ns.sub A 192.0.2.4
       AAAA 2001:db8::4
peer NS ns.peer
ns.peer A 192.0.2.5
child NS ns.other.
      DS 2 8 9 abcd
mail MX 1 far.net.
     MX 2 ns.sub
_x._tcp SRV 0 0 1 MixedCase
list MB MixedCase
     MG one
     MINFO owner errors
     TXT other
opaque TYPE65280 \# 2 abcd
$GENERATE 1-2 gen$ A 192.0.2.${100}
`})
	const host = "MixedCase.example. 300 A 192.0.2.1"
	const referral = `NOERROR | ns sub.example. 300 NS ns.sub.example. | ns sub.example. 300 NS ns.peer.example.
		ad ns.sub.example. 300 A 192.0.2.4 | ad ns.sub.example. 300 AAAA 2001:db8::4 | ad ns.peer.example. 300 A 192.0.2.5`
	soa := denial("example.")
	for question, want := range map[string]string{
		"mixedCASE.example A":    "NOERROR aa | an " + host,
		"mixedcase.example AAAA": "NOERROR aa | " + soa,
		"nothing.example A":      "NXDOMAIN aa | " + soa,
		"b.ent.example A":        "NOERROR aa | " + soa,
		"p.Q.wild.example A":     "NOERROR aa | an p.Q.wild.example. 300 A 192.0.2.3",
		"p.wild.example MX":      "NOERROR aa | " + soa,
		"ent.wild.example A":     "NOERROR aa | " + soa,
		"y.ent.wild.example A":   "NXDOMAIN aa | " + soa,
		"p.alias.example A":      "NOERROR aa | an p.alias.example. 300 CNAME MixedCase.example. | an " + host,
		"across.example A":       "NOERROR aa | an across.example. 300 CNAME far.net. | an far.net. 300 A 192.0.2.8",
		"across.example MX":      "NOERROR aa | an across.example. 300 CNAME far.net. | " + denial("net."),
		"across.example ANY":     "NOERROR aa | an across.example. 300 CNAME far.net.",
		"gone.example A":         "NXDOMAIN aa | an gone.example. 300 CNAME nothing.example. | " + soa,
		"out.example A":          "NOERROR aa | an out.example. 300 CNAME elsewhere.test.",
		"loop1.example A":        "NOERROR aa | an loop1.example. 300 CNAME loop2.example. | an loop2.example. 300 CNAME loop1.example.",
		"p.old.example A": `NOERROR aa | an old.example. 300 DNAME wild.example.
			an p.old.example. 300 CNAME p.wild.example. | an p.wild.example. 300 A 192.0.2.3`,
		"old.example A":           "NOERROR aa | " + soa,
		long + "big.example A":    "YXDOMAIN aa | an big.example. 300 DNAME " + long + "example.",
		"sub.example NS":          referral,
		"ns.sub.example A":        referral,
		"x.sub.example DS":        referral,
		"sub.example DS":          "NOERROR aa | an sub.example. 300 DS 1 8 9 ABCD",
		"peer.example DS":         "NOERROR aa | " + soa,
		"child.example DS":        "NOERROR aa | an child.example. 300 DS 2 8 9 ABCD",
		"deep.sub.example DS":     "NOERROR aa | " + denial("deep.sub.example."),
		"www.child.example A":     "NOERROR aa | an www.child.example. 300 A 192.0.2.7",
		"mail.example MX":         "NOERROR aa | an mail.example. 300 MX 1 far.net. | an mail.example. 300 MX 2 ns.sub.example. | ad far.net. 300 A 192.0.2.8",
		"_x._tcp.example SRV":     "NOERROR aa | an _x._tcp.example. 300 SRV 0 0 1 MixedCase.example. | ad " + host,
		"opaque.example ANY":      `NOERROR aa | an opaque.example. 300 TYPE65280 \# 2 abcd`,
		"gen2.example A":          "NOERROR aa | an gen2.example. 300 A 192.0.2.102",
		"mixedcase.example A ANY": "NOERROR | an " + host,
		"nothing.example A ANY":   "NOERROR | " + soa,
		"mixedcase.example A CH":  "REFUSED",
		"elsewhere.test A":        "REFUSED",
		"list.example MAILB": `NOERROR aa | an list.example. 300 MB MixedCase.example. | an list.example. 300 MG one.example.
			an list.example. 300 MINFO owner.example. errors.example. | ad ` + host,
	} {
		s.expect(question, want)
		s.tcp().expect(question, want)
	}
}

func TestAChainStopsAtSixteenAliases(t *testing.T) {
	t.Parallel()
	s := serve(t, "", head+"$GENERATE 0-29 c$ CNAME c${1}\nc30 A 192.0.2.1\ngrow DNAME x.grow\n").tcp()
	for question, want := range map[string]int{"c14.example A": 17, "c13.example A": 16, "c0.example A": 16, "a.grow.example A": 17} {
		if m := s.ask(question); m.Rcode != dns.RcodeSuccess || len(m.Answer) != want {
			t.Errorf("%s: want %d records in\n%v", question, want, m)
		}
	}
}

func TestTruncation(t *testing.T) {
	t.Parallel()
	s := serve(t, "", head+lines(4000, "huge A 10.0.%")+lines(50, "big A 10.0.%")+
		lines(12, "own NS ns#.own\nns#.own AAAA 2001:db8::#\nsibling NS ns#.own\nmail MX 1 mx#\nmx# AAAA 2001:db8::#"))
	for _, c := range []struct {
		client
		question            string
		tc                  bool
		records, additional int
	}{
		{s.client, "big.example A", true, 0, 0},
		{s.client, "big.example A +edns", false, 50, 1},
		{s.client, "huge.example A +edns", true, 0, 1},
		{s.tcp(), "huge.example A", false, 4000, 0},
		{s.client, "own.example A", true, 12, 9},
		{s.tcp(), "own.example A", false, 12, 12},
		{s.client, "sibling.example A", false, 12, 9},
		{s.client, "mail.example MX", false, 12, 8},
	} {
		if m := c.ask(c.question); m.Truncated != c.tc || len(m.Answer)+len(m.Ns) != c.records || len(m.Extra) != c.additional {
			t.Errorf("%s over %s: TC %v with %d+%d+%d records", c.question, c.network, m.Truncated, len(m.Answer), len(m.Ns), len(m.Extra))
		}
	}
}

func TestEDNSAsDigSeesIt(t *testing.T) {
	t.Parallel()
	for _, options := range []string{"", "inverse"} {
		s := serve(t, options, head+lines(50, "big A 10.0.%"))
		contains(t, s.dig("example", "SOA", "+nocookie", "+dnssec", "+ednsflags=0x4080", "+ednsopt=100"), "NOERROR", "version: 0, flags: do; udp: 1232\n;; QUESTION")
		contains(t, s.dig("example", "SOA", "+edns=1", "+noednsnegotiation"), "BADVERS", "ANSWER: 0")
		contains(t, s.dig("example", "SOA", "+noedns"), "ADDITIONAL: 0")
		contains(t, s.dig("big.example", "A", "+noedns"), "Truncated, retrying in TCP", "ANSWER: 50")
		contains(t, s.dig("example", "SOA", "+opcode=15"), "NOTIMP")
		contains(t, s.dig("+tcp", "+keepopen", "+short", "example", "NS", "example", "SOA"), "ns.other.\nns.other. admin.other.")
		twice := query("example SOA +edns").SetEdns0(512, false)
		expectRcode(t, s.exchange(twice), dns.RcodeFormatError)
	}
}

func TestExampleOfReferralFromHints(t *testing.T) {
	t.Parallel()
	s := start(t, ".:{PORT} {\nauthority db example {\nhints boot\n}\nwhoami\n}", files{"db": head, "boot": `
. 99 NS B.ISI.ARPA.
B.ISI.ARPA. A 10.3.0.52
ARPA. NS A.ISI.ARPA.
      NS F.ISI.ARPA.
A.ISI.ARPA. A 10.1.0.22
F.ISI.ARPA. A 10.2.0.52
`})
	s.expect("F.ISI.ARPA MAILA", `NOERROR | ns ARPA. 99 NS A.ISI.ARPA. | ns ARPA. 99 NS F.ISI.ARPA.
		ad F.ISI.ARPA. 99 A 10.2.0.52 | ad A.ISI.ARPA. 99 A 10.1.0.22`)
	s.expect("nowhere.test A", "NOERROR | ns . 99 NS B.ISI.ARPA. | ad B.ISI.ARPA. 99 A 10.3.0.52")
	s.expect("x.example A", "NXDOMAIN aa | "+denial("example."))
}

func TestFallthroughAndUpstream(t *testing.T) {
	t.Parallel()
	s := start(t, `example:{PORT} plain:{PORT} {
		authority db example {
			fallthrough dyn.example
			upstream
		}
		authority db plain
		file later example
	}
	test:{PORT} {
		authority far {
			upstream
		}
	}`, files{
		"db":    head + "out CNAME www.test.\ngone CNAME gone.test.\nloop CNAME loop.test.\nlost CNAME x.invalid.\nhere.dyn TXT x\n",
		"later": head + "*.dyn A 192.0.2.9\n* A 192.0.2.9\n",
		"far":   head + "www A 192.0.2.1\nloop CNAME loop.example.\n",
	})
	s.expect("x.dyn.example A", "NOERROR aa | an x.dyn.example. 300 A 192.0.2.9 | ns example. 300 NS ns.other.")
	s.expect("here.dyn.example A", "NOERROR aa | "+denial("example."))
	s.expect("x.example A", "NXDOMAIN aa | "+denial("example."))
	s.expect("out.example A +edns", "NOERROR aa | an out.example. 300 CNAME www.test. | an www.test. 300 A 192.0.2.1")
	s.expect("gone.example A", "NXDOMAIN aa | an gone.example. 300 CNAME gone.test. | "+denial("test."))
	s.expect("loop.example A", "NOERROR aa | an loop.example. 300 CNAME loop.test. | an loop.test. 300 CNAME loop.example.")
	s.expect("lost.example A", "NOERROR aa | an lost.example. 300 CNAME x.invalid.")
	s.expect("out.plain A", "NOERROR aa | an out.plain. 300 CNAME www.test.")
}

func TestABadCorefileOrZoneStopsTheStart(t *testing.T) {
	t.Parallel()
	for stanza, want := range badStanzas {
		corefile := fmt.Sprintf("example:{PORT} {\n%s\n}\n", stanza)
		contains(t, failToStart(t, corefile, files{"db": head, "bad": head + "www A 192.0.2\n"}), want)
	}
}

var badStanzas = map[string]string{
	"authority":                                              "Corefile:2: want a zone file",
	"authority bad":                                          `bad:4: "192.0.2" is not an IPv4 address`,
	"authority db {\nhints bad\n}":                           `bad:4: "192.0.2" is not an IPv4 address`,
	"authority db a..b":                                      `Corefile:2: "a..b" is neither a zone nor a network`,
	"authority db\nauthority db":                             "Corefile:3: the zone example. IN is served already by Corefile:2",
	"authority db {\nrelaod 1s\n}":                           "Corefile:3: relaod: unknown option",
	"authority db {\nreload -1s\n}":                          "Corefile:3: reload: want one duration",
	"authority db {\ndialect 883\n}":                         `Corefile:3: dialect: unknown dialect "883"`,
	"authority db {\nserial date\n}":                         `Corefile:3: serial: want "serial mtime"`,
	"authority {\ndirectory . db {1}\n}":                     "Corefile:3: directory: the expression needs a group",
	"authority {\ndirectory db\n}":                           "Corefile:2: open db: not a directory",
	"authority db {\nreverse\n}":                             "Corefile:3: reverse: want one or more networks",
	"authority db {\nreverse 192.0.2.0/24\n}":                "Corefile:2: reverse: this server block does not receive queries for 2.0.192.in-addr.arpa.",
	"authority copy {\nprimary 192.0.2.256\n}":               `Corefile:3: primary: "192.0.2.256" is not an address`,
	"authority copy {\nprimary 127.0.0.1\nkey k\n}":          "Corefile:4: key: the tsig plugin of this server block has no secret k.",
	"authority copy a b {\nprimary 127.0.0.1\n}":             "Corefile:2: copy can keep the copy of one zone",
	"authority no/copy {\nprimary 127.0.0.1\n}":              "Corefile:2: stat no: no such file",
	"authority db a\nauthority db b {\nprimary 127.0.0.1\n}": "Corefile:3: db is also the file of Corefile:2",
	"authority db {\nmax_transfer 1M\n}":                     "Corefile:2: key and max_transfer are for a secondary",
	"authority {\ntransfer to *\n}":                          `Corefile:3: transfer: want "transfer from ADDRESS..."`,
	"authority {\ntransfer from\n}":                          "Corefile:3: transfer: want one or more addresses",
	"authority {\ntransfer from ::1\nprimary ::1\n}":         "Corefile:2: use primary or transfer from, not both",
	"authority db {\nrecursion ::1\n}":                       "Corefile:2: recursion needs hints FILE",
	"authority db {\nrecursion\n}":                           "Corefile:3: recursion: want one or more networks",
	"authority db {\nreload\n}":                              "Corefile:3: reload: want one duration",
	"authority db {\ninverse 10.0.0/8\n}":                    `Corefile:3: inverse: "10.0.0/8" is not a network`,
	"authority db {\nreload_by_mtime 1\n}":                   "Corefile:3: reload_by_mtime: want no arguments",
}

func TestAStanzaOnOneLine(t *testing.T) {
	t.Parallel()
	s := start(t, ".:{PORT} {\nauthority db a { fallthrough }\nauthority db b { inverse 127.0.0.1 }\nauthority db c { }\n}", files{"db": head})
	s.expect("x.a A", "REFUSED")
	s.expect("x.c A", "NXDOMAIN aa | "+denial("c."))
	expectNames(t, s.inverse("NS ns.other"), "b.")
}
