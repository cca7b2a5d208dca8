package masterfile

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

// onlyAnswer gives the record of a packet, unless a secondary would refuse it.
func onlyAnswer(packet []byte) (record.Record, bool) {
	m, err := wire.Parse(packet)
	if err != nil || len(m.Answer) != 1 || !record.IsDataType(m.Answer[0].Type) {
		return record.Record{}, false
	}
	return m.Answer[0], m.Answer[0].Check() == nil
}

// FuzzWireData takes a record from a packet, and has it stored, printed, read again and sent both ways.
func FuzzWireData(f *testing.F) {
	samples := Read(strings.NewReader(typesZone(f)+rareTypes), "types", origin, Options{})
	testkit.Check(f, samples.Err())
	for r := range samples.Zones[0].Records() {
		f.Add(r.Type, r.Class, r.Data)
		f.Add(r.Type, r.Class, r.Data[:len(r.Data)/2])
	}
	f.Add(dns.TypeA, uint16(dns.ClassCHAOS), []byte{0xc0, wire.HeaderLen, 6, 97})
	f.Add(dns.TypeA, uint16(dns.ClassCSNET), []byte{2, '1', '-'})
	for line := range strings.Lines(testkit.ReadFile(f, "testdata/wire-seeds")) { // what ten minutes of fuzzing found to take new paths
		var rtype, class uint16
		var data []byte
		_, err := fmt.Sscanf(line, "%d %d %x", &rtype, &class, &data)
		testkit.Check(f, err)
		f.Add(rtype, class, data)
	}
	f.Fuzz(func(t *testing.T, rtype, class uint16, data []byte) {
		packet := slices.Concat([]byte{7: 1, 11: 0}, []byte{1, 'a'}, origin)
		packet = binary.BigEndian.AppendUint64(packet, uint64(rtype)<<48|uint64(class)<<32|300)
		r, ok := onlyAnswer(record.AppendPacked(packet, data[:min(len(data), 60_000)]))
		if !ok || rtype == dns.TypeSOA || !record.IsDataClass(class) {
			return
		}
		builder, soa := zone.NewBuilder(origin, class, zone.RFC1034, func(zone.Problem) {}), samples.Zones[0].SOA().First()
		builder.Add(soa, 0)
		builder.Add(r, 0)
		z := builder.Finish()
		stored := slices.Collect(z.Find(r.Owner).Records())
		if len(stored) != 1 || !bytes.Equal(stored[0].Data, r.Data) {
			t.Fatalf("%x was stored as %v", r.Data, stored)
		}
		expectRoundTrip(t, z)
		if shown, err := record.ParseData(rtype, class, string(r.AppendDataText(nil))); len(r.Data) > 0 && !bytes.Equal(shown, r.Data) {
			t.Fatalf("%x is shown as %v, which is %x: %v", r.Data, r, shown, err)
		}

		var direct wire.Writer
		direct.Reset(nil, dns.MaxMsgSize)
		direct.Record(wire.Answer, stored[0])
		chain, err := (&dns.Msg{Compress: true, Answer: []dns.RR{dns.Copy(stored[0].RR())}}).Pack()
		testkit.Check(t, err)
		for _, reply := range [][]byte{direct.Finish(0, 0), chain} {
			if sent, _ := onlyAnswer(reply); sent.Type != rtype || !bytes.Equal(sent.Data, r.Data) {
				t.Fatalf("%x was sent as %x", r.Data, sent.Data)
			}
		}
	})
}

// The release 25a4687 printed each line of the file, as in its stored copies, for the bytes in the line's comment.
func TestWhatEarlierReleasesPrintedIsReadAsTheSameBytes(t *testing.T) {
	lines := strings.Split(strings.TrimSpace(testkit.ReadFile(t, "testdata/printed-by-miekg")), "\n")
	for _, line := range lines {
		result := Read(strings.NewReader(head+line), "copy", origin, Options{Printed: true})
		if !result.Flawless() || !strings.HasSuffix(line, fmt.Sprintf(" ; %x", slices.Collect(result.Zones[0].Records())[2].Data)) {
			t.Errorf("%s gives %q %s", line, listing(result), messagesOf(result))
		}
	}
	if len(lines) < 100 {
		t.Errorf("only %d samples", len(lines))
	}
}

func TestTheOrderOfRecordsDoesNotMatter(t *testing.T) {
	for seed := range uint64(4) {
		rng := rand.New(rand.NewPCG(seed, 0))
		// The zone fills several of the store's chunks, and some names need one to themselves.
		var lines []string
		for host := range 3000 {
			for i := range 2 + rng.IntN(5) + 40*max(0, rng.IntN(1000)-997) {
				lines = append(lines, fmt.Sprintf("h%d TYPE%d \\# %[3]d %[4]s\n", host, 1000+i, 100+30_000*min(1, i/7), strings.Repeat(fmt.Sprintf("%04x", host), 50+15_000*min(1, i/7))))
			}
		}
		read := func() *zone.Zone {
			result := Read(strings.NewReader(head+strings.Join(lines, "")), "db", origin, Options{})
			testkit.Check(t, result.Err())
			return result.Zones[0]
		}
		want := read()
		if seed%2 == 0 {
			rng.Shuffle(len(lines), func(i, j int) { lines[i], lines[j] = lines[j], lines[i] })
		} else { // type by type, as a signer may write
			slices.SortStableFunc(lines, func(a, b string) int {
				return strings.Compare(strings.SplitN(a, " ", 3)[1], strings.SplitN(b, " ", 3)[1])
			})
		}
		got := read()
		if got.Len() != len(lines)+2 || (zone.Step{From: want, To: got}).Diff(1<<30).Changes() || (zone.Step{From: got, To: want}).Diff(1<<30).Changes() {
			t.Errorf("seed %d: %d records became %d others", seed, want.Len(), got.Len())
		}
	}
}
