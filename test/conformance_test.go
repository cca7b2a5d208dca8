package test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

// ferretCase is a line of the Ferret data set (Kakarla, Beckett, Millstein and Varghese, NSDI 2022).
type ferretCase struct {
	ID                            int
	Origin, Qname, Qtype, Rcode   string
	AA                            bool
	Zone, Answer, Authority, Glue []string
}

// aloneAt is an address of its own for each of many zones in one server.
func aloneAt(i int) string { return fmt.Sprintf("127.1.%d.%d", i/250, 1+i%250) }

// eachFerretCase serves each case's zone alone, with the options.
func eachFerretCase(t *testing.T, options string, try func(c ferretCase, at client)) {
	var cases []ferretCase
	for line := range strings.Lines(testkit.ReadFile(t, testkit.Shared(t, "conformance/ferret.jsonl"))) {
		var c ferretCase
		check(t, json.Unmarshal([]byte(line), &c))
		cases = append(cases, c)
	}
	if len(cases) != 6320 {
		t.Fatalf("read %d cases, want 6320", len(cases))
	}
	for batch := range slices.Chunk(cases, 400) {
		var corefile strings.Builder
		zones := files{}
		for i, c := range batch {
			fmt.Fprintf(&corefile, ".:{PORT} {\nbind %s\nauthority %d %s {\n%s\n}\n}\n", aloneAt(i), i, c.Origin, options)
			zones[fmt.Sprint(i)] = strings.Join(c.Zone, "\n")
		}
		s := start(t, corefile.String(), zones)
		for i, c := range batch {
			try(c, s.at(aloneAt(i)))
		}
		s.stop(syscall.SIGTERM)
	}
}

func TestFerret(t *testing.T) {
	t.Parallel()
	eachFerretCase(t, "", func(c ferretCase, at client) { c.verify(t, at.ask(c.Qname+" "+c.Qtype)) })
}

func (c ferretCase) verify(t *testing.T, m *dns.Msg) {
	t.Helper()
	same := func(got []dns.RR, want []string) bool {
		var lines []string
		for _, rr := range got {
			lines = append(lines, strings.Join(strings.Fields(rr.String()), " "))
		}
		return slices.Equal(slices.Sorted(slices.Values(lines)), slices.Sorted(slices.Values(want)))
	}
	denies := len(c.Answer) == 0
	if dns.RcodeToString[m.Rcode] != c.Rcode || m.Authoritative != c.AA || !same(m.Answer, c.Answer) ||
		denies && !same(m.Ns, c.Authority) || denies && !c.AA && !same(m.Extra, c.Glue) {
		t.Errorf("case %d: got\n%s\nwant %+v", c.ID, testkit.Summary(m), c)
	}
}

// isiZone is the ISI.EDU zone as far as RFC 1034 section 6 shows it.
const isiZone = `$TTL 172800
@ SOA VENERA Action\.domains 20 7200 600 3600000 60
  NS A
  NS VAXA
  NS VENERA
  MX 10 VENERA
  MX 20 VAXA
A A 26.3.0.103
C 86400 A 10.0.0.52
VAXA A 10.2.0.27
  A 128.9.0.33
VENERA A 10.1.0.52
  A 128.9.0.32
poneria A 128.9.0.107
`

func rfc1034Zones(t *testing.T) files {
	return files{
		"root": testkit.ReadFile(t, testkit.Shared(t, "conformance/rfc1034-root.zone")),
		"edu":  testkit.ReadFile(t, testkit.Shared(t, "conformance/rfc1034-edu.zone")),
		"isi":  isiZone,
	}
}

func TestExamplesOfRFC1034(t *testing.T) {
	t.Parallel()
	const (
		addresses = "SRI-NIC.ARPA. 86400 A 26.0.0.73 | %[1]s SRI-NIC.ARPA. 86400 A 10.0.0.51"
		soa       = "ns . 86400 SOA SRI-NIC.ARPA. HOSTMASTER.SRI-NIC.ARPA. 870611 1800 300 604800 86400"
		alias     = "NOERROR aa | an USC-ISIC.ARPA. 86400 CNAME C.ISI.EDU."
	)
	in := func(section string) string { return fmt.Sprintf(" | %s "+addresses, section) }

	cISI := start(t, ".:{PORT} {\nauthority root .\nauthority edu EDU\n}", rfc1034Zones(t))
	cISI.expect("SRI-NIC.ARPA A", "NOERROR aa"+in("an"))
	cISI.expect("SRI-NIC.ARPA ANY", `NOERROR aa | an SRI-NIC.ARPA. 86400 MX 0 SRI-NIC.ARPA. | an SRI-NIC.ARPA. 86400 HINFO "DEC-2060" "TOPS20"`+in("an"))
	cISI.expect("SRI-NIC.ARPA MX", "NOERROR aa | an SRI-NIC.ARPA. 86400 MX 0 SRI-NIC.ARPA."+in("ad"))
	cISI.expect("SRI-NIC.ARPA NS", "NOERROR aa | "+soa)
	cISI.expect("SIR-NIC.ARPA A", "NXDOMAIN aa | "+soa)
	cISI.expect("BRL.MIL A", "NOERROR | ns MIL. 86400 NS SRI-NIC.ARPA. | ns MIL. 86400 NS A.ISI.EDU. | ad A.ISI.EDU. 86400 A 26.3.0.103"+in("ad"))
	cISI.expect("USC-ISIC.ARPA A", alias+`
		ns ISI.EDU. 172800 NS VAXA.ISI.EDU. | ns ISI.EDU. 172800 NS A.ISI.EDU. | ns ISI.EDU. 172800 NS VENERA.ISI.EDU.
		ad VAXA.ISI.EDU. 172800 A 10.2.0.27 | ad VAXA.ISI.EDU. 172800 A 128.9.0.33 | ad A.ISI.EDU. 172800 A 26.3.0.103
		ad VENERA.ISI.EDU. 172800 A 10.1.0.52 | ad VENERA.ISI.EDU. 172800 A 128.9.0.32`)
	cISI.expect("USC-ISIC.ARPA CNAME", alias)

	aISI := start(t, ".:{PORT} {\nauthority root .\nauthority isi ISI.EDU\n}", rfc1034Zones(t))
	aISI.expect("USC-ISIC.ARPA A", alias+" | an C.ISI.EDU. 86400 A 10.0.0.52")
	aISI.expect("USC-ISIC.ARPA CNAME", alias)
}
