package testkit

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
)

// Update builds an UPDATE from lines that | parts, with names relative to the zone. They are "add NAME TTL TYPE DATA",
// "delete NAME [TYPE [DATA]]", and the prerequisites "yx NAME [TYPE [DATA]]" and "nx NAME [TYPE]".
func Update(zone, lines string) *dns.Msg {
	m := new(dns.Msg).SetUpdate(dns.Fqdn(zone))
	for line := range strings.SplitSeq(lines, "|") {
		words := strings.Fields(line)
		verb, text := words[0], words[1]+" 0 "+strings.Join(words[2:], " ")
		if verb == "add" {
			text = strings.Join(words[1:], " ")
		} else if len(words) <= 3 {
			text = words[1] + " 0 TXT x"
		}
		parser := dns.NewZoneParser(strings.NewReader(text), dns.Fqdn(zone), "")
		rr, _ := parser.Next()
		if rr == nil {
			panic(parser.Err())
		}
		if header := *rr.Header(); verb != "add" && len(words) <= 3 {
			header.Rrtype, _ = record.ParseType([]byte(append(words, "ANY")[2]))
			header.Class = map[bool]uint16{true: dns.ClassNONE, false: dns.ClassANY}[verb == "nx"]
			rr = &dns.RFC3597{Hdr: header}
		} else if verb == "delete" {
			rr.Header().Class = dns.ClassNONE
		}
		if verb == "add" || verb == "delete" {
			m.Ns = append(m.Ns, rr)
		} else {
			m.Answer = append(m.Answer, rr)
		}
	}
	return m
}

// HighSerial is above the clock, so that a serial which the server chooses after it rises by one.
const HighSerial = 4_000_000_000

// RandomUpdate is for a zone with HighSerial. It uses so few names and records that they often meet. Some are malformed.
func RandomUpdate(rng *rand.Rand, zone string) *dns.Msg {
	name := func() string { return Pick(rng, "@", "@", "a", "a", "b", "a.b", "*.b", "c.a.b", "c") }
	rdata := func() []string {
		n := 1 + rng.IntN(2)
		return strings.SplitN(Pick(rng, fmt.Sprint("A 10.0.0.", n), fmt.Sprint("A 10.0.0.", n), fmt.Sprint("TXT t", n), fmt.Sprintf("CNAME c%d.other.", n),
			fmt.Sprintf("NS ns%d.other.", n), fmt.Sprintf("MX 1 m%d.other.", n), fmt.Sprintf("DNAME d%d.other.", n), fmt.Sprintf("KEY 256 3 13 a2V5%d%[1]d%[1]d%[1]d", n),
			fmt.Sprintf("SOA ns.other. admin.other. %d 3600 600 86400 %d", HighSerial+rng.Int64N(200), 59+n)), " ", 2)
	}
	var lines []string
	for range rng.IntN(4) / 2 * (1 + rng.IntN(2)) {
		owner, data := Pick(rng, name(), strings.ToUpper(name())), rdata()
		lines = append(lines, Pick(rng, "yx "+owner, "nx "+owner, "yx "+owner+" "+data[0], "nx "+owner+" "+data[0], "nx "+owner+" "+data[0], "yx "+owner+" "+strings.Join(data, " ")))
	}
	for range 1 + rng.IntN(4) {
		owner, data := name(), rdata()
		add := fmt.Sprint("add ", owner, " ", Pick(rng, 5, 5, 5, 60), " ", strings.Join(data, " "))
		lines = append(lines, Pick(rng, add, add, add, add, "delete "+strings.ToUpper(owner), "delete "+owner+" "+data[0], "delete "+owner+" "+strings.Join(data, " "), "delete "+owner+" "+strings.Join(data, " ")))
	}
	m := Update(zone, strings.Join(lines, "|"))
	header := Pick(rng, slices.Concat(m.Answer, m.Ns)...).Header()
	switch rng.IntN(50) {
	case 0:
		header.Name = "outside."
	case 1:
		header.Ttl++
	case 2:
		header.Class = Pick[uint16](rng, dns.ClassANY, dns.ClassCHAOS)
	case 3:
		m.Question[0].Qtype = dns.TypeA
	case 4:
		m.Question[0].Name = "a." + m.Question[0].Name
	case 5:
		m.Ns = append(m.Ns, &dns.RFC3597{Hdr: dns.RR_Header{Name: m.Question[0].Name, Rrtype: Pick(rng, dns.TypeAXFR, dns.TypeMAILB, dns.TypeANY), Class: Pick[uint16](rng, dns.ClassINET, dns.ClassANY, dns.ClassNONE)}})
	}
	return m
}

// AsReceived returns a message as a server would unpack it.
func AsReceived(t testing.TB, m *dns.Msg) *dns.Msg {
	received := new(dns.Msg)
	packet, err := m.Pack()
	Check(t, errors.Join(err, received.Unpack(packet)))
	return received
}
