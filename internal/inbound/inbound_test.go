package inbound

import (
	"bytes"
	"slices"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/wire"
)

// FuzzRead holds that a packet comes through miekg/dns as it is, and that an update's sound records keep their data.
func FuzzRead(f *testing.F) {
	origin := dnsname.MustParse("example")
	for rtype, data := range map[uint16]string{
		dns.TypeISDN: "\x011", dns.TypeCAA: "\x00\x05issue\\", dns.TypeAMTRELAY: "\x0a\x81\x0a\x00\x00\x01", dns.TypeNS: string(origin),
	} {
		var w wire.Writer
		w.Reset(nil, dns.MinMsgSize)
		w.Question(wire.Question{Name: origin, Type: dns.TypeSOA, Class: dns.ClassINET})
		w.Record(wire.Answer, record.Record{Owner: origin, Type: rtype, Class: dns.ClassINET, Data: []byte(data)})
		w.Record(wire.Authority, record.Record{Owner: origin, Type: rtype, Class: dns.ClassNONE, Data: []byte(data)})
		w.OPT(dns.MinMsgSize, true)
		f.Add(w.Finish(1, dns.OpcodeUpdate<<11))
	}
	signed, _, err := dns.TsigGenerate(testkit.Query("example SOA +nsid").SetTsig("key.", dns.HmacSHA256, 300, 1), "c2VjcmV0", "", false)
	testkit.Check(f, err)
	f.Add(signed)
	f.Fuzz(func(t *testing.T, packet []byte) {
		if len(packet) < wire.HeaderLen || len(packet) > dns.MaxMsgSize || wire.FlagsOf(packet)&wire.QR != 0 {
			t.Skip("no request")
		}
		wrapped := new(dns.Msg)
		testkit.Check(t, wrapped.Unpack(Wrap(bytes.Clone(packet))))
		if got := Unwrap(wrapped); got != nil && !bytes.Equal(got, packet) {
			t.Fatalf("it comes through as %x", got)
		}
		for _, how := range []Reading{Skim, Standard, Foreign, Old, Update} {
			if signed := Read(packet, how).Signed; signed != nil {
				signed.Check("c2VjcmV0").Sign(make([]byte, wire.HeaderLen))
			}
		}
		request := Read(packet, Update)
		if request.Malformed {
			return
		}
		sent, err := wire.Parse(packet)
		testkit.Check(t, err)
		records := slices.Concat(sent.Answer, sent.Authority)
		for i, rr := range slices.Concat(request.Msg.Answer, request.Msg.Ns) {
			want := records[i]
			inZone := want
			if inZone.Class = dns.ClassINET; !record.IsDataType(want.Type) || inZone.Check() != nil {
				continue
			}
			got, err := record.FromRR(rr)
			if err != nil || got.Key() != want.Key() || got.Class != want.Class || got.TTL != want.TTL || !bytes.Equal(got.Data, want.Data) {
				t.Errorf("%v comes through as %v: %v", want, got, err)
			}
		}
	})
}

// manyNames is 4 KB of entries that each point at the longest of names: questions, or else answers.
func manyNames(asQuestions bool) []byte {
	packet := append(make([]byte, wire.HeaderLen), bytes.Repeat([]byte{1, 1}, 127)...)
	packet = append(packet, 0, 0, 1, 0, 1)
	if asQuestions {
		packet[4], packet[5] = 2, 89
		return append(packet, bytes.Repeat([]byte{0xc0, wire.HeaderLen, 0, 1, 0, 1}, 600)...)
	}
	packet[5], packet[7] = 1, 255
	return append(packet, bytes.Repeat([]byte{0xc0, wire.HeaderLen, 0, 2, 0, 1, 0, 0, 0, 0, 0, 2, 0xc0, wire.HeaderLen}, 255)...)
}

func TestNamesAreNotExpandedWhereTheHeaderRulesThemOut(t *testing.T) {
	for _, asQuestions := range []bool{true, false} {
		packet := manyNames(asQuestions)
		if _, err := wire.Parse(packet); err != nil {
			t.Fatal(err)
		}
		for _, how := range []Reading{Skim, Standard, Old} {
			if count := testing.AllocsPerRun(10, func() { Read(packet, how) }); count > 5 {
				t.Errorf("reading %d takes %v allocations", how, count)
			}
		}
	}
}

func BenchmarkManyNames(b *testing.B) {
	questions, answers := manyNames(true), manyNames(false)
	b.Run("on the socket's reader", func(b *testing.B) {
		buf := make([]byte, 0, dns.DefaultMsgSize)
		for b.Loop() {
			Wrap(append(buf, questions...))
		}
	})
	for name, how := range map[string]Reading{"off": Skim, "standard": Standard, "old": Old, "update": Update} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				Read(answers, how)
			}
		})
	}
}
