package record

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
)

func TestEachRowReadsAndPrintsItsExample(t *testing.T) {
	for rtype, row := range table {
		if row.fields == nil {
			continue
		}
		digits := strings.Repeat("ab", 32)
		if rtype == dns.TypeZONEMD {
			digits = strings.Repeat("ab", 48)
		}
		text := strings.NewReplacer("HEX", digits, "BASE64", "AAEC", "BASE32", strings.Repeat("0", 32)).Replace(row.example)
		data, err := ParseData(rtype, dns.ClassINET, text)
		r := Record{Type: rtype, Class: dns.ClassINET, Data: data}
		printed := string(r.AppendDataText(nil))
		again, againErr := ParseData(rtype, dns.ClassINET, printed)
		if err := errors.Join(err, againErr, r.validate(row)); err != nil || !bytes.Equal(again, data) || strings.HasPrefix(printed, `\#`) {
			t.Errorf("%s %s is printed as %s: %v", row.name, text, printed, err)
		}
	}
}

func TestReadingASignedZonesTypesDoesNotAllocate(t *testing.T) {
	buf, parser := make([]byte, 0, 512), Parser{Origin: dnsname.MustParse("example")}
	for rtype, text := range map[uint16]string{
		dns.TypeRRSIG: "A 13 2 3600 20300101000000 20200101000000 1 example. AAEC AAEC", dns.TypeNSEC: "next A RRSIG NSEC",
		dns.TypeNSEC3: "1 0 0 - " + strings.Repeat("0", 32) + " A RRSIG", dns.TypeDS: "1 13 2 " + strings.Repeat("ab", 32),
	} {
		var line Splitter
		err := line.Split([]byte(text))
		if count := testing.AllocsPerRun(100, func() { _, err = parser.Append(buf, rtype, dns.ClassINET, line.Fields) }); count != 0 || err != nil {
			t.Errorf("%s takes %v allocations: %v", TypeString(rtype), count, err)
		}
	}
}

func TestOnlyNamesAreComparedWithoutCase(t *testing.T) {
	parse := func(text string) Record {
		data, err := ParseData(dns.TypeNAPTR, dns.ClassINET, text)
		if err != nil {
			t.Fatal(err)
		}
		return Record{Owner: dnsname.Root, Type: dns.TypeNAPTR, Class: dns.ClassINET, Data: data}
	}
	r := parse(`1 1 s sip "" host.`)
	for text, want := range map[string]bool{`1 1 s sip "" HOST.`: true, `1 1 S sip "" host.`: false} {
		if other := parse(text); r.HasData(other.Data) != want || (r.Key() == other.Key()) != want {
			t.Errorf("%s: want %t", text, want)
		}
	}
}
