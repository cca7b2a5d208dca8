package authority

import (
	"net/netip"
	"testing"

	"github.com/coredns/coredns/plugin/test"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/keeper"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zonedb"
)

// packingWriter does what a socket's writer does, short of sending.
type packingWriter struct {
	test.ResponseWriter
	last *dns.Msg
}

func (w *packingWriter) WriteMsg(m *dns.Msg) error {
	w.last = m
	_, err := m.Pack()
	return err
}

// BenchmarkCachedAnswer runs the stage for one record, once from a zone and once from the resolver's cache.
func BenchmarkCachedAnswer(b *testing.B) {
	hints := testkit.Files{"hints": "$TTL 60\n. NS root.\nroot. A 127.0.0.1\n"}.Write(b, b.TempDir()) + "/hints"
	address := startInProcess(b, "", "")[0]
	authority := current.Load().handlers[0]
	s := &stanza{Source: keeper.Source{Hints: hints}, recursion: zonedb.Networks{netip.MustParsePrefix("127.0.0.0/8")}}
	cacher := newHandler([]*stanza{s})
	block := keeper.BlockConfig{Sources: []*keeper.Source{&s.Source}, DB: &cacher.db}
	zones, err := keeper.Prepare(keeper.Config{Blocks: []keeper.BlockConfig{block}, Log: keeperLog}, nil)
	testkit.Check(b, err)
	defer zones.Close()
	testkit.Check(b, zones.Commit())
	cacher.recursion.resolver.Endpoint = func(netip.Addr) string { return address }

	for _, c := range []struct {
		name string
		*handler
	}{{"authoritative", authority}, {"cached", cacher}} {
		b.Run(c.name, func(b *testing.B) {
			s, query, w := &stage{handler: c.handler}, testkit.Query("F.ISI.ARPA A +rd"), &packingWriter{ResponseWriter: test.ResponseWriter{RemoteIP: "127.0.0.1"}}
			b.ReportAllocs()
			for b.Loop() {
				if _, err := s.ServeDNS(b.Context(), w, query); err != nil || len(w.last.Answer) != 1 {
					b.Fatal(err, w.last)
				}
			}
		})
	}
}
