package authority

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	_ "github.com/coredns/coredns/plugin/any"
	_ "github.com/coredns/coredns/plugin/bufsize"
	_ "github.com/coredns/coredns/plugin/cache"
	_ "github.com/coredns/coredns/plugin/loadbalance"
	_ "github.com/coredns/coredns/plugin/loop"
	"github.com/coredns/coredns/plugin/metrics/vars"
	_ "github.com/coredns/coredns/plugin/nsid"
	"github.com/coredns/coredns/plugin/test"
	"github.com/miekg/dns"
	promtest "github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/authority/authority/internal/block"
	"github.com/authority/authority/internal/config"
	"github.com/authority/authority/internal/keeper"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/legacy"
	"github.com/authority/authority/plugin/direct"
)

var addDirective = sync.OnceFunc(func() {
	dnsserver.Directives = slices.Insert(dnsserver.Directives, slices.Index(dnsserver.Directives, "file"), pluginName, "stranger")
	plugin.Register("stranger", func(*caddy.Controller) error { return nil })
	caddy.Quiet, dnsserver.Quiet = true, true
})

// startInProcess runs CoreDNS inside the test, where the fuzzer sees its coverage.
// There is a listener for each set of options, and all have the plugins.
func startInProcess(t testing.TB, plugins string, options ...string) (addresses []string) {
	t.Helper()
	addDirective()
	corefile := ""
	for _, own := range options {
		port := testkit.Port(t)
		corefile += fmt.Sprintf("ARPA:%d {\n%s\nauthority examples/zones/arpa.zone ARPA {\n%s\n}\nauthority examples/zones/isi.arpa.zone ISI.ARPA {\n%s\n}\n}\n",
			port, plugins, own, strings.ReplaceAll(own, unreachedLimit, ""))
		addresses = append(addresses, fmt.Sprintf("127.0.0.1:%d", port))
	}
	instance, err := caddy.Start(caddy.CaddyfileInput{Contents: []byte(corefile), Filepath: "Corefile", ServerTypeName: "dns"})
	testkit.Check(t, err)
	t.Cleanup(func() { testkit.Check(t, errors.Join(append(instance.ShutdownCallbacks(), instance.Stop())...)) })
	return addresses
}

// usualPlugins has a cache that keeps nothing, as a reply from it would have another TTL.
const usualPlugins = `
	prometheus 127.0.0.1:0
	loadbalance
	loop
	cache {
		disable success
		disable denial
	}
	acl A.ISI.ARPA B.ISI.ARPA {
		filter type A
		block type MB TXT
	}
`

const unreachedLimit = "rate_limit 10000000\n"

// directAt returns what direct does with one datagram to the first listener.
func directAt(address string) func(packet []byte) []byte {
	d := process.Console().Blocks[0].Stage.NewDispatcher("dns://" + strings.TrimPrefix(address, "127.0.0.1"))
	p, buf, client := new(direct.Packet), make([]byte, dns.MaxMsgSize), netip.MustParseAddr("127.0.0.1")
	return func(packet []byte) []byte {
		defer d.EndBatch()
		d.Admit(packet, p)
		return d.Answer(p, client, false, buf)
	}
}

func addSeedPackets(f *testing.F) {
	seeds := []*dns.Msg{
		testkit.Query("F.ISI.ARPA MAILA"), testkit.Query("isif.arpa A +do"), testkit.Query("x.MIT.ARPA A ANY +edns"),
		testkit.Query("nothing.ARPA TXT +rd"), new(dns.Msg).SetNotify("ARPA."), new(dns.Msg).SetUpdate("ARPA."),
		testkit.Query("ISI.ARPA ANY +cookie"), testkit.Query("ISI.ARPA MAILB +nsid"), testkit.Query("ARPA SOA +cookie +nsid"),
		legacy.NewCompletion(legacy.Completion{Partial: "B", Target: "ARPA"}),
		legacy.NewCompletion(legacy.Completion{Partial: "S", Type: dns.TypeMAILB, Best: true}).SetEdns0(600, false),
	}
	for class, text := range map[uint16]string{dns.ClassINET: "10.2.0.52", dns.ClassCHAOS: "ch-addr.net. 3141"} {
		rr, err := legacy.ParseData(class, dns.TypeA, text)
		testkit.Check(f, err)
		seeds = append(seeds, legacy.NewInverse(rr))
	}
	for rtype, text := range map[uint16]string{dns.TypeAPL: "1:10.0.0.0/8", dns.TypePTR: "F.ISI.ARPA."} {
		rr, err := legacy.ParseData(dns.ClassINET, rtype, text)
		testkit.Check(f, err)
		references := legacy.NewInverse(rr).SetEdns0(600, false)
		references.IsEdns0().Option = []dns.EDNS0{wire.ReferencesQuery{WantsZones: true}.Option()}
		seeds = append(seeds, references)
	}
	for _, m := range seeds {
		packet, err := m.Pack()
		testkit.Check(f, err)
		response := bytes.Clone(packet)
		response[2] |= 0x80
		for _, variant := range [][]byte{packet, response, packet[:wire.HeaderLen], packet[:len(packet)-1], packet[:5]} {
			f.Add(variant)
		}
	}
}

// repliesTo uses TCP, where replies keep their order: all that comes before
// the reply to a second query belongs to the packet.
func repliesTo(t *testing.T, conn *dns.Conn, packet []byte) (replies [][]byte) {
	t.Helper()
	testkit.Check(t, conn.SetDeadline(time.Now().Add(30*time.Second)))
	marker := testkit.Query("marker.ARPA A")
	if len(packet) >= 2 {
		marker.Id = ^binary.BigEndian.Uint16(packet)
	}
	_, err := conn.Write(packet)
	testkit.Check(t, errors.Join(err, conn.WriteMsg(marker)))
	for {
		var header dns.Header
		reply, err := conn.ReadMsgHeader(&header)
		if testkit.Check(t, err); header.Id == marker.Id {
			return replies
		}
		replies = append(replies, reply)
	}
}

func FuzzListener(f *testing.F) {
	addSeedPackets(f)
	conn, err := dns.Dial("tcp", startInProcess(f, "", "inverse\ncompletion\ndirect")[0])
	testkit.Check(f, err)
	f.Cleanup(func() { conn.Close() })
	f.Fuzz(func(t *testing.T, packet []byte) {
		if len(packet) > dns.MaxMsgSize {
			t.Skip("longer than any message")
		}
		replies, want := repliesTo(t, conn, packet), 1
		if len(packet) < wire.HeaderLen || wire.FlagsOf(packet)&wire.QR != 0 {
			want = 0
		}
		if len(replies) != want || promtest.ToFloat64(vars.Panic) != 0 {
			t.Fatalf("%d replies, want %d; %v panics", len(replies), want, promtest.ToFloat64(vars.Panic))
		}
		for _, reply := range replies {
			m, err := wire.Parse(reply)
			if err != nil || m.Flags&wire.QR == 0 || !bytes.Equal(reply[:2], packet[:2]) {
				t.Fatalf("the reply %x is malformed: %v", reply, err)
			}
			for _, r := range m.Answer {
				testkit.Check(t, r.Check())
			}
		}
	})
}

// FuzzDirect holds direct against the chain: over TCP for each packet, and over UDP for each that direct takes.
func FuzzDirect(f *testing.F) {
	addSeedPackets(f)
	addresses := startInProcess(f, usualPlugins+"bufsize 600\nnsid fuzz\nany", unreachedLimit+"reverse 10.0.0.0/8\ndirect", "reverse 10.0.0.0/8")
	direct := directAt(addresses[0])
	dial := func(network, address string) *dns.Conn {
		conn, err := dns.Dial(network, address)
		testkit.Check(f, err)
		f.Cleanup(func() { conn.Close() })
		conn.UDPSize = dns.MaxMsgSize
		return conn
	}
	directTCP, chainTCP, chainUDP := dial("tcp", addresses[0]), dial("tcp", addresses[1]), dial("udp", addresses[1])
	f.Fuzz(func(t *testing.T, packet []byte) {
		if len(packet) > dns.MaxMsgSize {
			t.Skip("longer than any message")
		}
		same := func(got, want []byte) {
			a, gotErr := legacy.Unpack(got)
			b, wantErr := legacy.Unpack(want)
			if !bytes.Equal(got, want) && (cmp.Or(gotErr, wantErr) != nil || testkit.Timeless(testkit.Sorted(a)) != testkit.Timeless(testkit.Sorted(b))) {
				t.Errorf("direct gives\n%v\nand the chain\n%v", a, b)
			}
		}
		same(slices.Concat(repliesTo(t, directTCP, packet)...), slices.Concat(repliesTo(t, chainTCP, packet)...))
		if written := direct(packet); written != nil {
			_, err := chainUDP.Write(packet)
			testkit.Check(t, errors.Join(err, chainUDP.SetDeadline(time.Now().Add(30*time.Second))))
			want, err := chainUDP.ReadMsgHeader(nil)
			testkit.Check(t, errors.Join(err, chainUDP.SetDeadline(time.Time{})))
			same(written, want)
		}
	})
}

func TestDirectDoesNotAllocate(t *testing.T) {
	direct := directAt(startInProcess(t, usualPlugins, unreachedLimit+"reverse 10.0.0.0/8\nfallthrough x.ARPA\ndirect")[0])
	for _, question := range []string{"F.ISI.ARPA MD +do", "isif.arpa A +cookie", "F.ISI.ARPA A", "x.MIT.ARPA A", "nothing.ARPA TXT", "52.0.2.10.in-addr.arpa PTR"} {
		packet, err := testkit.Query(question).Pack()
		testkit.Check(t, err)
		// The count is the whole process's, where the server may still be starting, and is rounded down.
		if count := testing.AllocsPerRun(10_000, func() {
			if len(direct(packet)) == 0 {
				t.Fatal("no reply")
			}
		}); count != 0 {
			t.Errorf("%s takes %v allocations", question, count)
		}
	}
}

// BenchmarkTargets answers, as direct does, questions that lead to other names.
func BenchmarkTargets(b *testing.B) {
	direct := directAt(startInProcess(b, "", "direct")[0])
	for _, question := range []string{"F.ISI.ARPA A", "isif.arpa A", "F.ISI.ARPA MAILA"} {
		packet, err := testkit.Query(question).Pack()
		testkit.Check(b, err)
		b.Run(question, func(b *testing.B) {
			for b.Loop() {
				if direct(packet) == nil {
					b.Fatal("no reply")
				}
			}
		})
	}
}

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
	authority := process.Console().Blocks[0]
	s := &config.Stanza{Source: life.Source{Hints: hints}, Recursion: zonedb.Networks{netip.MustParsePrefix("127.0.0.0/8")}}
	log := process.Console().Log
	cacher := block.New([]*config.Stanza{s}, lookup, block.NewShared(b.Context(), log))
	hinted := keeper.BlockConfig{Sources: []*life.Source{&s.Source}, DB: &cacher.DB}
	zones, err := keeper.Prepare(keeper.Config{Blocks: []keeper.BlockConfig{hinted}, Log: log}, nil)
	testkit.Check(b, err)
	defer zones.Close()
	testkit.Check(b, zones.Commit())
	cacher.Recursion.Resolver.Endpoint = func(netip.Addr) string { return address }

	for _, c := range []struct {
		name string
		*block.Block
	}{{"authoritative", authority}, {"cached", cacher}} {
		b.Run(c.name, func(b *testing.B) {
			s, query, w := &handler{Block: c.Block}, testkit.Query("F.ISI.ARPA A +rd"), &packingWriter{ResponseWriter: test.ResponseWriter{RemoteIP: "127.0.0.1"}}
			b.ReportAllocs()
			for b.Loop() {
				if _, err := s.ServeDNS(b.Context(), w, query); err != nil || len(w.last.Answer) != 1 {
					b.Fatal(err, w.last)
				}
			}
		})
	}
}
