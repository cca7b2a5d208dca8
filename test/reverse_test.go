package test

import (
	"strings"
	"testing"
)

func TestReverse(t *testing.T) {
	t.Parallel()
	s := start(t, `.:{PORT} {
		transfer {
			to *
		}
		authority one one {
			reverse 10.0.0.0/8 172.16.4.0/22 192.0.2.64/26 2001:db8::/62
			reload 50ms
		}
		authority two two {
			reverse 10.0.0.0/8
		}
		authority two silent
		authority written 9.10.in-addr.arpa
	}`, files{
		"one": head + `
a A 10.1.2.3
  AAAA 2001:db8:0:3::a
b 60 A 10.1.2.3
* A 10.1.2.4
sub NS ns.sub
ns.sub A 10.1.2.5
c A 172.16.7.255
d A 172.16.8.1
e A 192.0.2.65
f A 192.0.2.1
g A 10.9.0.1
h A 10.9.0.2
i A 10.9.7.1
`,
		"two":     withSerial(4) + "z A 10.1.2.3\n",
		"written": head + "1.0 PTR by-hand.one.\n3.0 PTR only.one.\n7 NS ns.other.\n",
	})
	soa := func(origin string) string { return "| " + denial(origin) }
	ten := strings.Replace(soa("10.in-addr.arpa."), " 1 ", " 5 ", 1)
	for question, want := range map[string]string{
		"3.2.1.10.in-addr.arpa PTR": `NOERROR aa | an 3.2.1.10.in-addr.arpa. 60 PTR a.one.
			an 3.2.1.10.in-addr.arpa. 60 PTR b.one. | an 3.2.1.10.in-addr.arpa. 60 PTR z.two.`,
		"10.in-addr.arpa NS":            "NOERROR aa | an 10.in-addr.arpa. 300 NS ns.other.",
		"10.in-addr.arpa SOA":           "NOERROR aa | an 10.in-addr.arpa. 300 SOA ns.other. admin.other. 5 3600 600 86400 60",
		"3.2.1.10.in-addr.arpa A":       "NOERROR aa " + ten,
		"2.1.10.in-addr.arpa PTR":       "NOERROR aa " + ten,
		"7.1.10.in-addr.arpa PTR":       "NXDOMAIN aa " + ten,
		"4.2.1.10.in-addr.arpa PTR":     "NXDOMAIN aa " + ten, // a wildcard's
		"5.2.1.10.in-addr.arpa PTR":     "NXDOMAIN aa " + ten, // glue
		"03.2.1.10.in-addr.arpa PTR":    "NXDOMAIN aa " + ten,
		"255.7.16.172.in-addr.arpa PTR": "NOERROR aa | an 255.7.16.172.in-addr.arpa. 300 PTR c.one.",
		"1.4.16.172.in-addr.arpa PTR":   "NXDOMAIN aa " + soa("4.16.172.in-addr.arpa."),
		"1.8.16.172.in-addr.arpa PTR":   "REFUSED",
		"65.2.0.192.in-addr.arpa PTR":   "NOERROR aa | an 65.2.0.192.in-addr.arpa. 300 PTR e.one.",
		"66.2.0.192.in-addr.arpa PTR":   "NXDOMAIN aa " + soa("2.0.192.in-addr.arpa."),
		"1.2.0.192.in-addr.arpa PTR":    "REFUSED",
		"1.0.9.10.in-addr.arpa PTR":     "NOERROR aa | an 1.0.9.10.in-addr.arpa. 300 PTR by-hand.one.",
		"2.0.9.10.in-addr.arpa PTR":     "NOERROR aa | an 2.0.9.10.in-addr.arpa. 300 PTR h.one.",
		"3.0.9.10.in-addr.arpa PTR":     "NOERROR aa | an 3.0.9.10.in-addr.arpa. 300 PTR only.one.",
		"4.0.9.10.in-addr.arpa PTR":     "NXDOMAIN aa " + soa("9.10.in-addr.arpa."),
		"1.7.9.10.in-addr.arpa PTR":     "NOERROR | ns 7.9.10.in-addr.arpa. 300 NS ns.other.",
	} {
		s.expect(question, want)
	}
	contains(t, strings.Join(transferOf(t, s.address, "7.16.172.in-addr.arpa."), "\n"), "PTR c.one.")
	s.tcp().expect("2.0.192.in-addr.arpa AXFR", "REFUSED")

	s.write("one", head+"moved A 10.1.2.3\na AAAA 2001:db8:0:3::a\n")
	s.await("3.2.1.10.in-addr.arpa PTR", "moved.one.")
	if serial := s.serial("10.in-addr.arpa"); serial < 1_700_000_000 {
		t.Errorf("the serial is %d after a change that left its feeds' as they were, want the clock", serial)
	}
	contains(t, s.dig("-x", "2001:db8:0:3::a", "+short"), "a.one.")
	contains(t, s.dig("-x", "2001:db8:0:2::a"), "NXDOMAIN", "2.0.0.0.0.0.0.0.8.b.d.0.1.0.0.2.ip6.arpa. 60 IN")
	contains(t, s.dig("-x", "2001:db8:0:4::a"), "REFUSED")
}

func TestReverseInABlockThatNamesItsNetworks(t *testing.T) {
	t.Parallel()
	s := start(t, "example:{PORT} 192.0.2.128/25:{PORT} 10.0.0.0/23:{PORT} {\nauthority db {\nreverse 192.0.2.128/25 10.0.0.0/23\n}\n}",
		files{"db": "$ORIGIN example.\n" + head + "a A 192.0.2.200\n A 10.0.1.1"})
	contains(t, s.dig("+short", "-x", "192.0.2.200", "-x", "10.0.1.1"), "a.example.\na.example.\n")
}

func TestReverseBesideAWrittenZoneInOneDirectory(t *testing.T) {
	t.Parallel()
	s := start(t, "example:{PORT} 192.0.2.0/24:{PORT} {\nauthority {\ndirectory .\nreverse 192.0.2.0/24\n}\n}",
		files{"db.example": head + "a A 192.0.2.1\n A 192.0.2.2", "db.2.0.192.in-addr.arpa": withSerial(9) + "1 PTR by-hand.example."})
	contains(t, s.says("1.2.0.192.in-addr.arpa PTR"), "PTR by-hand.example.")
	contains(t, s.says("2.2.0.192.in-addr.arpa PTR"), "PTR a.example.")
	contains(t, s.says("2.2.0.192.in-addr.arpa TXT"), "admin.other. 9 ")
}
