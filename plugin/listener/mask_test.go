package listener

import (
	"bytes"
	"slices"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
)

// FuzzMask holds that the signature is checked on the bytes that came, and that a sound record comes through as it is.
func FuzzMask(f *testing.F) {
	origin := dnsname.MustParse("example")
	for rtype, data := range map[uint16]string{dns.TypeISDN: "\x011", dns.TypeCAA: "\x00\x05issue\\", dns.TypeAMTRELAY: "\x0a\x81\x0a\x00\x00\x01", dns.TypeNS: string(origin)} {
		var w wire.Writer
		w.Reset(nil, dns.MinMsgSize)
		w.Question(wire.Question{Name: origin, Type: dns.TypeSOA, Class: dns.ClassINET})
		w.Record(wire.Answer, record.Record{Owner: origin, Type: rtype, Class: dns.ClassINET, Data: []byte(data)})
		w.Record(wire.Authority, record.Record{Owner: origin, Type: rtype, Class: dns.ClassNONE, Data: []byte(data)})
		f.Add(w.Finish(1, dns.OpcodeUpdate<<11))
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		masked := bytes.Clone(packet)
		maskUpdate(masked)
		sent, err := wire.Parse(packet)
		if err != nil {
			return
		}
		records := slices.Concat(sent.Answer, sent.Authority)
		if slices.ContainsFunc(records, func(r record.Record) bool { return r.Type == maskedType }) || mayPointAtAHead(packet) {
			return
		}
		var m dns.Msg
		unpacked := m.Unpack(masked) == nil
		if unmaskPacket(masked); !bytes.Equal(masked, packet) {
			t.Fatalf("it comes back as %x", masked)
		}
		unmaskUpdate(&m)
		for i, rr := range slices.Concat(m.Answer, m.Ns) {
			want := records[i]
			isPlain := want.Class == dns.ClassINET && want.TTL != removalTTL || want.Class == dns.ClassNONE && want.TTL == 0
			if !unpacked || !isPlain || !record.IsDataType(want.Type) || want.Check() != nil || int(rr.Header().Rdlength) != len(want.Data) || len(want.Data) == 0 {
				continue
			}
			if got, err := record.FromRR(rr); err != nil || got.Key() != want.Key() || got.Class != want.Class || got.TTL != want.TTL || !bytes.Equal(got.Data, want.Data) {
				t.Errorf("%v comes through as %v: %v", want, got, err)
			}
		}
	})
}

// mayPointAtAHead holds for any pointer but to the zone's name. No client reads a name from a record's type or class.
func mayPointAtAHead(packet []byte) bool {
	for at := range len(packet) - 1 {
		if target := int(packet[at]&0x3f)<<8 | int(packet[at+1]); packet[at] >= 0xc0 && target < len(packet) && target != wire.HeaderLen {
			return true
		}
	}
	return false
}
