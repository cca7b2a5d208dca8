package wire_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zonetest"
)

func TestWhatTheWriterWritesIsReadBack(t *testing.T) {
	records := zonetest.Records(t, "example", "a 1 MX 1 Mail.a | A 2 SRV 1 1 1 a | mail.a 3 SOA a b.a 1 2 3 4 5")
	q := wire.Question{Name: records[0].Owner, Type: dns.TypeANY, Class: dns.ClassINET}
	var w wire.Writer
	for limit, want := range map[int]int{47: 0, 48: 1, 200: 3} {
		w.Reset(nil, limit)
		w.Question(q)
		for _, r := range records {
			w.Record(wire.Answer, r)
		}
		packet := w.Finish(7, wire.QR)
		m, err := wire.Parse(packet)
		testkit.Check(t, errors.Join(err, new(dns.Msg).Unpack(packet)))
		if m.ID != 7 || !m.Answers(q) || len(packet) > limit || fmt.Sprint(m.Answer) != fmt.Sprint(records[:want]) {
			t.Errorf("within %d bytes, got %v", limit, m.Answer)
		}
		// RFC 3597 4 forbids compression in an SRV record.
		if want == 3 && !bytes.Contains(packet, records[1].Data) {
			t.Errorf("got %x", packet)
		}
	}
}

// Owners repeat after records that did not fit, at the root, and beyond where a pointer reaches.
func TestRandomOwnersAreReadBack(t *testing.T) {
	var w wire.Writer
	for seed := range uint64(50) {
		rng := rand.New(rand.NewPCG(seed, 28))
		w.Reset(nil, 30_000)
		owner := dnsname.Root
		var written []record.Record
		for range 600 {
			if rng.IntN(2) == 0 {
				owner = dnsname.MustParse(testkit.Pick(rng, ".", testkit.RandomName(rng, "top.", 5), testkit.RandomName(rng, "TOP.", 5)))
			}
			r := record.Record{Owner: owner, Type: dns.TypeNULL, Class: dns.ClassINET, Data: make([]byte, testkit.Pick(rng, 1, 100, 30_000))}
			if w.Record(wire.Answer, r) {
				written = append(written, r)
			}
		}
		m, err := wire.Parse(w.Finish(1, wire.QR))
		testkit.Check(t, err)
		if !slices.EqualFunc(m.Answer, written, func(a, b record.Record) bool { return bytes.Equal(a.Owner, b.Owner) }) {
			t.Errorf("with the seed %d, other owners are read", seed)
		}
	}
}

func TestMalformedPacketsAreRefused(t *testing.T) {
	const header = "\x00\x00\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00"
	for what, packet := range map[string]string{
		"a short header": header[:11], "no question": header, "a loop": header + "\xc0\x0c\x00\x01\x00\x01", "no class": header + "\x00\x00\x01",
		"a pointer past the end": header + "\xc0\xff\x00\x01\x00\x01", "a long name": header + strings.Repeat("\x01a", 128) + "\x00\x00\x01\x00\x01",
	} {
		if _, err := wire.Parse([]byte(packet)); err == nil || new(wire.Query).ParsePlain([]byte(packet)) {
			t.Errorf("%s is taken", what)
		}
	}
}
