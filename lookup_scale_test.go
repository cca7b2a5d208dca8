package authority

import (
	"bytes"
	"fmt"
	"iter"
	"math/rand/v2"
	"runtime"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/answer"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/synth"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

func loadSynthetic(b *testing.B, spec synth.Zone) func() *zone.Zone {
	var text bytes.Buffer
	testkit.Check(b, spec.Write(&text))
	return func() *zone.Zone {
		result := masterfile.Read(bytes.NewReader(text.Bytes()), "synthetic", dnsname.MustParse(spec.Origin), masterfile.Options{})
		testkit.Check(b, result.Err())
		return result.Zones[0]
	}
}

func entryOf(policy zonedb.Policy, z *zone.Zone) *zonedb.Entry {
	return policy.NewEntry("", zone.NewVersion(z), policy.Index(index.Set{}, zone.Step{To: z}))
}

// BenchmarkScale shows how time and memory follow a zone's size.
func BenchmarkScale(b *testing.B) {
	for _, size := range []int{100_000, 1_000_000} {
		spec := synth.Zone{Origin: "bench.example.", Records: size}
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			load := loadSynthetic(b, spec)
			benchmarkMemory(b, load)
			benchmarkQueries(b, spec, entryOf(zonedb.Policy{Inverse: zonedb.Networks{{}}, Completion: zonedb.Networks{{}}}, load()))
		})
	}
}

func benchmarkMemory(b *testing.B, load func() *zone.Zone) {
	z := load()
	measure := func(name string, build func() *zonedb.Entry) {
		b.Run(name, func(b *testing.B) {
			before := liveHeap()
			var built *zonedb.Entry
			for b.Loop() {
				built = build()
			}
			b.ReportMetric((liveHeap()-before)/float64(built.Zone.Len()), "B/record")
			runtime.KeepAlive(built)
		})
	}
	measure("load", func() *zonedb.Entry { return entryOf(zonedb.Policy{}, load()) })
	measure("index-inverse", func() *zonedb.Entry { return entryOf(zonedb.Policy{Inverse: zonedb.Networks{{}}}, z) })
	measure("index-completion", func() *zonedb.Entry {
		return entryOf(zonedb.Policy{Completion: zonedb.Networks{{}}}, z)
	})
}

func benchmarkQueries(b *testing.B, spec synth.Zone, e *zonedb.Entry) {
	const samples = 1 << 17
	c, rng := zonedb.New(nil).With(e), rand.New(rand.NewPCG(2, 2))
	questions, addresses, partials := make([]wire.Question, samples), make([][]byte, samples), make([]dnsname.Name, samples)
	for i := range samples {
		name, qtype := spec.Query(rng)
		questions[i] = wire.Question{Name: dnsname.MustParse(name), Type: dns.StringToType[qtype], Class: dns.ClassINET}
		addresses[i], partials[i] = synth.Address(spec.Host(rng)).AsSlice(), dnsname.MustParse(synth.Label(spec.Host(rng)))
	}
	run := func(name string, works func(i int) bool) {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				if !works(i % samples) {
					b.Fatal("no result")
				}
			}
		})
	}
	has := func(records iter.Seq[record.Record], count int) bool {
		for range records {
			if count--; count == 0 {
				return true
			}
		}
		return false
	}
	complete := func(q index.Query, count int) bool {
		return has(e.Completion.Records(e.Completion.Spans(q), q.Type), count)
	}
	r, letter := new(answer.Reply), dnsname.MustParse("h")
	run("lookup", func(i int) bool { r.Reset(); return lookup(c, questions[i], r) })
	run("inverse", func(i int) bool {
		return has(e.Inverse.Holders(record.Record{Type: dns.TypeA, Data: addresses[i]}, nil), 1)
	})
	run("completion", func(i int) bool {
		return complete(index.Query{Partial: partials[i], Target: e.Origin, Type: dns.TypeA}, 1)
	})
	run("completion-first-20-of-all", func(int) bool {
		return complete(index.Query{Partial: letter, Target: e.Origin, Type: dns.TypeA, Inexact: true}, 20)
	})
}
