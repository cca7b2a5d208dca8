package masterfile

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
)

// expectRoundTrip checks that z prints as safe text, reads back the same, and survives miekg/dns.
func expectRoundTrip(t *testing.T, z *zone.Zone) {
	t.Helper()
	var text bytes.Buffer
	testkit.Check(t, Print(&text, z))
	if bytes.ContainsFunc(text.Bytes(), func(c rune) bool { return c > '~' || c < ' ' && c != '\t' && c != '\n' }) {
		t.Fatalf("the text is not printable: %q", text.String())
	}
	again := Read(bytes.NewReader(text.Bytes()), "printed", z.Origin(), Options{Printed: true})
	if again.Err() != nil {
		t.Fatalf("%v in\n%s", again.Err(), text.String())
	}
	if delta := (zone.Step{From: z, To: again.Zones[0]}).Diff(1 << 30); delta.Changes() {
		t.Fatalf("%v came back as %v", delta.Removed[1:], delta.Added[1:])
	}
	for r := range z.Records() {
		if back, err := record.FromRR(r.RR()); err != nil || !bytes.Equal(back.Data, r.Data) {
			t.Fatalf("%v would be sent as %v: %v", r, back, err)
		}
	}
}

func typesZone(t testing.TB) string { return testkit.ReadFile(t, "testdata/types.zone") }

// The records are those of types.zone with random bytes changed, under random owners and classes.
func TestPrintThenParseGivesTheSameRecords(t *testing.T) {
	result := Read(strings.NewReader(typesZone(t)), "types", origin, Options{})
	testkit.Check(t, result.Err())
	samples := slices.Collect(result.Zones[0].Records())
	for seed := range uint64(300) {
		rng := rand.New(rand.NewPCG(seed, 0))
		oddByte := func() byte { return testkit.Pick(rng, byte(rng.Uint32()), `\"$@.;( `[rng.IntN(8)]) }
		class := testkit.Pick[uint16](rng, dns.ClassINET, dns.ClassINET, dns.ClassCHAOS, dns.ClassCSNET, dns.ClassHESIOD, 42)
		builder := zone.NewBuilder(origin, class, zone.RFC1034, func(p zone.Problem) { t.Fatal(p.Text) })
		builder.Add(samples[0], 0)
		old := record.Record{Type: dns.TypeA, Data: map[uint16][]byte{dns.ClassCHAOS: {1, 'a', 0, 6, 97}, dns.ClassCSNET: {2, '1', '-'}}[class]}
		for i, r := range append(samples[1:len(samples):len(samples)], old) {
			r = r.Clone()
			r.Owner, r.TTL, r.Class = slices.Concat(dnsname.Name{2, oddByte(), oddByte(), 2, byte(i / 16), byte(i % 16)}, origin), rng.Uint32()>>1, class
			for range min(len(r.Data), rng.IntN(3)) {
				r.Data[rng.IntN(len(r.Data))] = oddByte()
			}
			if r.Check() == nil {
				builder.Add(r, 0)
			}
		}
		expectRoundTrip(t, builder.Finish())
	}
}

// rareTypes are those that types.zone lacks.
const rareTypes = `
x MD ns
 MF ns
 UID 1
 GID 1
 UINFO u
 RESINFO qnamemin
 RKEY 0 1 7 AAEC
 TA 1 8 9 abcd
 NXT x A
 SIG A 13 3 60 20400101000000 20200101000000 1 example.com. AAEC
 NSEC3PARAM 1 0 0 -
 NSEC3 1 0 0 - 2t7b4g4vsa5smi47k61mv5bv1a22bojr A
 NSAP 0x47.0005
 ATMA +358.400
 A6 64 ::1 ns
 SINK 1 0 0 AAEC
 DSYNC CDS NOTIFY 5359 ns
 HHIT AAEC
 BRID AAEC
 DOA 0 1 2 "text/plain" -
 WALLET BTC address
 AMTRELAY 10 1 3 ns
`

func TestEveryTypeOfMiekgDNSLoads(t *testing.T) {
	result := Read(strings.NewReader(typesZone(t)+rareTypes), "types", origin, Options{})
	testkit.Check(t, result.Err())
	missing := maps.Clone(dns.TypeToRR)
	for r := range result.Zones[0].Records() {
		delete(missing, r.Type)
	}
	for rtype := range missing {
		if record.IsDataType(rtype) {
			t.Errorf("no sample of type %s", record.TypeString(rtype))
		}
	}
	expectRoundTrip(t, result.Zones[0])
}

func FuzzRead(f *testing.F) {
	for line := range strings.Lines(typesZone(f)) {
		f.Add([]byte(head+line), false)
	}
	f.Add([]byte("\xff\xfe@\x00 \x00"), false)
	f.Add([]byte(head+"a [AGE:1] 5 CH A x 17\r@ SOA . . 1 2 3 4 5\r\n$INCLUDE x\nü TXT “"), false)
	f.Add([]byte("  @ SOA .. a.b@c ( 1 2 3 4 5 )\n   MD .\n  *.* CS A 1-2"), true)
	f.Fuzz(func(t *testing.T, text []byte, old bool) {
		var options Options
		if old {
			options.Dialect = zone.RFC882
		}
		result := Read(bytes.NewReader(text), "fuzz", origin, options)
		if (result.Err() == nil) != (len(result.Zones) > 0) {
			t.Fatalf("%d zones with the error %v", len(result.Zones), result.Err())
		}
		for _, m := range result.Messages {
			if strings.ContainsFunc(m.String(), unicode.IsControl) {
				t.Fatalf("a message has a control character: %q", m)
			}
		}
		for _, z := range result.Zones {
			if !old && z.Len() < 1000 { // only the old dialect has aliases beside data
				expectRoundTrip(t, z)
			}
		}
	})
}

// BenchmarkShapes shows that the time for a record stays the same as awkward zones grow.
func BenchmarkShapes(b *testing.B) {
	for name, line := range map[string]func(i, count int) string{
		"one-parent":     func(i, _ int) string { return fmt.Sprintf("h%d.parent A 192.0.2.1\n", i) },
		"sets-of-4000":   func(i, _ int) string { return fmt.Sprintf("h%d A 10.0.%d.%d\n", i/4000, i%4000/256, i%4000%256) },
		"scattered-4000": func(i, n int) string { return fmt.Sprintf("h%d A 10.%d.%d.%d\n", i%(n/4000), i>>16, i>>8&255, i&255) },
	} {
		for _, count := range []int{100_000, 400_000} {
			text := []byte(head)
			for i := range count {
				text = append(text, line(i, count)...)
			}
			b.Run(fmt.Sprint(name, "/", count), func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					testkit.Check(b, Read(bytes.NewReader(text), name, origin, Options{}).Err())
				}
				b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*count), "ns/record")
			})
		}
	}
}
