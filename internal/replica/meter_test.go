package replica

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonetest"
)

const testLimit = 256 << 10

var arpa = dnsname.MustParse("arpa")

// recordAt returns one with four bytes of data, below arpa.
func recordAt(owner string, rtype uint16, data int) record.Record {
	return record.Record{
		Owner: dnsname.MustParse(owner + "arpa"), Type: rtype, Class: dns.ClassINET,
		Data: binary.BigEndian.AppendUint32(nil, uint32(data)),
	}
}

func addressAt(format string) func(int) record.Record {
	return func(i int) record.Record { return recordAt(fmt.Sprintf(format, i), dns.TypeA, i) }
}

// fill returns records of almost that size together.
func fill(size int, nth func(int) record.Record) (records []record.Record) {
	for size > 2*dnsname.MaxLen {
		records = append(records, nth(len(records)))
		size -= records[len(records)-1].Size()
	}
	return records
}

// receive reads the records as the AXFR of arpa or, with a base, as the IXFR that adds them.
func receive(base *zone.Zone, records []record.Record) (*stream, *zone.Zone, error) {
	question := wire.Question{Name: arpa, Type: dns.TypeAXFR, Class: dns.ClassINET}
	head := []record.Record{soaOf(arpa, 1)}
	if base != nil {
		question.Type = dns.TypeIXFR
		head = []record.Record{soaOf(arpa, base.Serial()+1), base.SOA().First(), soaOf(arpa, base.Serial()+1)}
	}
	var data recorded
	var w wire.Writer
	for chunk := range slices.Chunk(slices.Concat(head, records, head[:1]), 100) {
		w.Reset(nil, dns.MaxMsgSize)
		for _, r := range chunk {
			w.Record(wire.Answer, r)
		}
		data = record.AppendPacked(data, w.Finish(0, wire.QR))
	}
	config := &Config{Limits: DefaultLimits}
	config.Limits.Bytes = testLimit
	s := newStream(&conversation{question: question, wasAnswered: new(atomic.Bool)}, config, &data)
	step, _, err := s.read(base)
	return s, step.To, err
}

func TestOrdinaryZonesFitUpToTheirSize(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	digits := func(count, base int) (labels string) {
		for range count {
			labels += fmt.Sprintf("%x.", rng.IntN(base))
		}
		return labels
	}
	for name, nth := range map[string]func(int) record.Record{
		"hosts":       addressAt("%x."),
		"one RRset":   func(i int) record.Record { return recordAt("", dns.TypeA, i) },
		"services":    addressAt("_25._tcp.h%d."),
		"a blocklist": func(i int) record.Record { return recordAt(digits(4, 256)+"bl.", dns.TypeA, i) },
		"sparse IPv6": func(i int) record.Record { return recordAt(digits(24, 16)+"8.b.d.0.1.0.0.2.ip6.", dns.TypeA, i) },
		"sparse ENUM": func(i int) record.Record {
			r := recordAt(digits(10, 10)+"1.e164.", dns.TypeNULL, i)
			r.Data = make([]byte, 50) // as a NAPTR's
			return r
		},
	} {
		if _, _, err := receive(nil, fill(testLimit, nth)); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestDeepNamesCountWithTheirMemory(t *testing.T) {
	deep := strings.Repeat("a.", 111)
	for name, nth := range map[string]func(int) record.Record{
		"empty non-terminals": addressAt(deep + "h%d."),
		"those in ip6.arpa":   addressAt(deep + "h%d.ip6."),
		"shelves of an index": func(i int) record.Record { return recordAt(deep, uint16(1000+i), i) },
	} {
		for _, base := range []*zone.Zone{nil, zonetest.Zone(t, "arpa", "")} {
			s, _, err := receive(base, fill(testLimit, nth))
			testkit.Contains(t, fmt.Sprint(name, ": ", err), "with the memory that its deep names take")
			if s.meter.memory > 2*testLimit {
				t.Errorf("%s: it has gone on to %d bytes", name, s.meter.memory)
			}
			if _, _, err := receive(base, fill(2000, nth)); err != nil {
				t.Errorf("%s: a few of them: %v", name, err)
			}
		}
	}
}

func TestAnIXFRThatTouchesTooMuchIsDropped(t *testing.T) {
	hosts := fill(testLimit/2, addressAt("h%d.below."))
	set := fill(testLimit/2, func(i int) record.Record { return recordAt("set.", dns.TypeA, i) })
	_, base, err := receive(nil, slices.Concat(hosts, set))
	testkit.Check(t, err)
	retimed := set[0]
	retimed.TTL++
	for name, added := range map[string][]record.Record{
		"many records":             fill(testLimit/2, addressAt("new%d.")),
		"a cut above many names":   zonetest.Records(t, "arpa", "below 5 NS a."),
		"the TTL of a large RRset": {retimed},
	} {
		if _, _, err := receive(base, added); !errors.Is(err, zone.ErrTooManyChanges) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestAZoneCannotOutgrowTheLimitBySmallSteps(t *testing.T) {
	r := &Replica{Config: &Config{Limits: Limits{Bytes: testLimit}}, origin: arpa}
	z := zonetest.Zone(t, "arpa", "")
	for step := 0; z.Size() < usualGrowth*testLimit; step++ {
		s, next, err := receive(z, fill(2000, addressAt(fmt.Sprint(strings.Repeat("a.", 100), "h%d.s", step, "."))))
		testkit.Check(t, err)
		if err := r.checkGrowth(next, s.meter.memory); err != nil {
			if z.Size() < testLimit {
				t.Errorf("at only %d bytes, %v", z.Size(), err)
			}
			return
		}
		z = next
	}
	t.Errorf("it has grown to %d bytes", z.Size())
}
