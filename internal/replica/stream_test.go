package replica

import (
	"encoding/binary"
	"io"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonetest"
)

// recorded is the bytes that came over a connection.
type recorded []byte

func (*recorded) SetDeadline(time.Time) error { return nil }

func (r *recorded) Receive() ([]byte, error) {
	if len(*r) < 2 || len(*r) < 2+int(binary.BigEndian.Uint16(*r)) {
		return nil, io.EOF
	}
	packet := (*r)[2 : 2+int(binary.BigEndian.Uint16(*r))]
	*r = (*r)[2+len(packet):]
	return packet, nil
}

func messages(t testing.TB, texts ...string) (stream []byte) {
	for _, text := range texts {
		var w wire.Writer
		w.Reset(nil, dns.MaxMsgSize)
		for _, r := range zonetest.Records(t, "example", text) {
			w.Record(wire.Answer, r)
		}
		w.OPT(1232, false, wire.ExpireOption(7)...)
		stream = record.AppendPacked(stream, w.Finish(0, wire.QR))
	}
	return stream
}

// FuzzTransfer holds that whatever is taken is a zone which can be sent on, and comes back the same.
func FuzzTransfer(f *testing.F) {
	const rest = "@ 5 NS a\na 5 A 192.0.2.1\n*.b 5 MX 1 a\nc 5 NS a.c\na.c 5 AAAA ::1\nd 5 DNAME a"
	one, two, three := zonetest.SOA(1), zonetest.SOA(2), zonetest.SOA(3)
	f.Add(messages(f, two, rest, two), false)
	f.Add(messages(f, two, rest+"\n@ 5 NSEC3PARAM 1 0 0 -\n@ 5 RRSIG SOA 13 1 5 1 1 1 @ YQ==\n@ 5 NSEC a SOA", two), true)
	f.Add(messages(f, three, one, "a 5 A 192.0.2.1", two, "e.f 5 TXT x", two, "c 5 NS a.c", three, "a 5 CNAME b", three), true)
	held := zonetest.Zone(f, "example", rest)
	read := func(data []byte, current *zone.Zone) (*zone.Zone, error) {
		question := wire.Question{Name: held.Origin(), Type: dns.TypeAXFR, Class: dns.ClassINET}
		v := &conversation{question: question, wasAnswered: new(atomic.Bool)}
		if current != nil {
			v.question.Type = dns.TypeIXFR
		}
		step, _, err := newStream(v, &Config{Limits: DefaultLimits}, new(recorded(data))).read(current)
		return step.To, err
	}
	before := zonetest.Lines(held.Records())
	f.Fuzz(func(t *testing.T, data []byte, incremental bool) {
		z, err := read(data, map[bool]*zone.Zone{true: held}[incremental])
		if !slices.Equal(before, zonetest.Lines(held.Records())) {
			t.Fatal("the old version has changed")
		}
		if err != nil {
			return
		}
		var again []byte
		for _, r := range append(slices.Collect(z.Records()), z.SOA().First()) {
			var w wire.Writer
			if w.Reset(nil, dns.MaxMsgSize); !w.Record(wire.Answer, r) {
				t.Skip("it fitted only by pointers that we do not write")
			}
			again = record.AppendPacked(again, w.Finish(0, wire.QR))
		}
		second, err := read(again, nil)
		testkit.Check(t, err)
		if (zone.Step{From: z, To: second}).Diff(1<<30).Changes() || z.Len() != second.Len() {
			t.Errorf("%q came back as %q", zonetest.Lines(z.Records()), zonetest.Lines(second.Records()))
		}
	})
}

func TestPrimariesAreAddressesOrHostNames(t *testing.T) {
	for text, want := range map[string]string{
		"192.0.2.1": "192.0.2.1:53", "::ffff:192.0.2.1": "192.0.2.1:53", "[2001:DB8::1]:1053": "[2001:db8::1]:1053", "fe80::1%eth0": "[fe80::1%eth0]:53",
		"Primary": "primary:53", "ns1.dns.svc.:1053": "ns1.dns.svc.:1053", "dns_1": "dns_1:53",
		"192.0.2.999": "", "192.0.2": "", "a..b": "", "a:0": "", "a:65536": "", "a:x": "", "/etc/resolv.conf": "", "2001:db8::g": "", "": "",
	} {
		if got, err := ParsePrimary(text); (err != nil) != (want == "") || err == nil && got.String() != want {
			t.Errorf("%q gives %v and %v, want %q", text, got, err, want)
		}
	}
}
