package test

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
)

func TestDataThatMiekgDNSWouldAlterReachesDig(t *testing.T) {
	t.Parallel()
	long := `0 issue "` + strings.Repeat("x", 300) + `"`
	cases := [][3]string{
		{"NAPTR", `10 0 S SIP+D2U "" _sip._udp.example.net.`, `10 0 "S" "SIP+D2U" "" _sip._udp.example.net.`},
		{"LOC", "52 22 N 4 53 E 0m", "52 22 0.000 N 4 53 0.000 E 0.00m 1m 10000m 10m"},
		{"LOC", "52 22 8.19 N 4 53 16.08 E 0m", "52 22 8.190 N 4 53 16.080 E 0.00m 1m 10000m 10m"},
		{"SVCB", `1 ns.other. alpn=h2 key7="/q{?dns}"`, `1 ns.other. alpn="h2" key7="/q{?dns}"`},
		{"AMTRELAY", "10 1 1 192.0.2.1", "10 1 1 192.0.2.1"},
		{"CAA", long, long},
		{"WALLET", "BTC address", `"BTC" "address"`},
		{"DSYNC", "CDS NOTIFY 5359 ns.other.", "CDS NOTIFY 5359 ns.other."},
		{"NSAP", "0x47.0005.80", "0x47000580"},
	}
	zone := head
	for i, c := range cases {
		zone += fmt.Sprintf("h%d %s %s\n", i, c[0], c[1])
	}
	for _, options := range []string{"inverse", "inverse\ndirect"} {
		s := serve(t, options, zone)
		for i, c := range cases {
			owner := fmt.Sprintf("h%d.example.", i)
			if got := strings.TrimSpace(s.dig("+short", owner, c[0])); got != c[2] {
				t.Errorf("%s %s is served as %s", c[0], c[1], got)
			}
			m, err := wire.Parse(s.raw(pack(t, inverseQuery(t, c[0]+" "+c[1]))))
			check(t, err)
			if len(m.Questions) != 1 || m.Questions[0].Name.String() != owner || record.TypeString(m.Answer[0].Type) != c[0] {
				t.Errorf("the inverse query for %s %s gives %v", c[0], c[1], m)
			}
		}
	}
}

func TestMalformedRecordsAreLeftOutOfAFile(t *testing.T) {
	t.Parallel()
	s := startForTransfer(t, head+"sub NS ns.other.\nsub DS 1 13 2 "+strings.Repeat("ab", 20)+"\n@ HTTPS 1 . no-default-alpn\n"+
		`@ NAPTR 1 1 u E2U+sip "!^(.*)$!sip:\1@example.org!" .`+"\n")
	for _, want := range []string{"db:5: the DS record is malformed", "db:6: the HTTPS record is malformed", "db:7: the NAPTR record is malformed"} {
		if !slices.ContainsFunc(strings.Split(s.log(), "\n"), func(line string) bool { return strings.Contains(line, "[ERROR]") && strings.Contains(line, want) }) {
			t.Errorf("the log lacks %q", want)
		}
		s.authq("check", "db", "example", "--print").expect(t, 1, "", want)
	}
	contains(t, s.authq("check", "db", "example", "--json").stdout, `"ok": false`, `"left_out": true`)
	if got := s.rawTransfer(); len(got) != 3 {
		t.Errorf("the zone is %v", got)
	}
}

func TestMalformedRecordsStayInATransferAndItsCopy(t *testing.T) {
	t.Parallel()
	odd := map[uint16]string{dns.TypeDS: "00010d02abcd", dns.TypeHTTPS: "00010000020000", dns.TypeLOC: "01", dns.TypeCAA: "00"}
	primary, goOn := startMockPrimary(t, func(x mockTransfer) {
		x.sendAs(func(m *dns.Msg) {
			for rtype, data := range odd {
				m.Answer = slices.Insert(m.Answer, 1, dns.RR(&dns.RFC3597{Hdr: dns.RR_Header{Name: "a.example.", Rrtype: rtype, Class: dns.ClassINET}, Rdata: data}))
			}
		}, "SOA 2", "SOA 2")
	})
	goOn()
	s := prepareSecondary(t, "primary "+primary+"\nkey key").run()
	for range 2 {
		s.await("example SOA", " 2 1 1 600 60")
		got := s.rawTransfer()
		if len(got) != 1+len(odd) || slices.ContainsFunc(got[:len(odd)], func(r record.Record) bool { return fmt.Sprintf("%x", r.Data) != odd[r.Type] }) {
			t.Fatalf("the zone is %v", got)
		}
		s.stop(syscall.SIGTERM)
		s.run()
	}
	if strings.Contains(s.log(), "damaged") || s.metric("coredns_authority_secondary_transfers_total") > 0 {
		t.Error("the stored copy was not used")
	}
}
