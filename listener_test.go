package authority

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
	"weak"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metrics/vars"
	"github.com/miekg/dns"
	promtest "github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/legacy"
	"github.com/authority/authority/plugin/listener"
)

var addDirective = sync.OnceFunc(func() {
	dnsserver.Directives = slices.Insert(dnsserver.Directives, slices.Index(dnsserver.Directives, "file"), pluginName, "stranger")
	plugin.Register("stranger", func(*caddy.Controller) error { return nil })
	caddy.Quiet, dnsserver.Quiet = true, true
})

// startInProcess runs CoreDNS inside the test, where the fuzzer sees its coverage.
func startInProcess(t testing.TB, options string) (address string) {
	t.Helper()
	addDirective()
	port := testkit.Port(t)
	corefile := fmt.Sprintf("ARPA:%d {\nauthority examples/zones/arpa.zone ARPA {\n%s\n}\nauthority examples/zones/isi.arpa.zone ISI.ARPA {\n%[2]s\n}\n}", port, options)
	instance, err := caddy.Start(caddy.CaddyfileInput{Contents: []byte(corefile), Filepath: "Corefile", ServerTypeName: "dns"})
	testkit.Check(t, err)
	t.Cleanup(func() { testkit.Check(t, errors.Join(append(instance.ShutdownCallbacks(), instance.Stop())...)) })
	return fmt.Sprintf("127.0.0.1:%d", port)
}

func responderAt(address string) listener.Responder {
	return newResponder(runningHandlers()[0], "dns://"+strings.TrimPrefix(address, "127.0.0.1"))
}

func addSeedPackets(f *testing.F) {
	seeds := []*dns.Msg{
		testkit.Query("F.ISI.ARPA MAILA"), testkit.Query("isif.arpa A +do"), testkit.Query("x.MIT.ARPA A ANY +edns"),
		testkit.Query("nothing.ARPA TXT +rd"), new(dns.Msg).SetNotify("ARPA."), new(dns.Msg).SetUpdate("ARPA."),
		legacy.NewCompletion(legacy.Completion{Partial: "B", Target: "ARPA"}),
		legacy.NewCompletion(legacy.Completion{Partial: "S", Type: dns.TypeMAILB, Best: true}).SetEdns0(600, false),
	}
	for class, text := range map[uint16]string{dns.ClassINET: "10.2.0.52", dns.ClassCHAOS: "ch-addr.net. 3141"} {
		rr, err := legacy.ParseData(class, dns.TypeA, text)
		testkit.Check(f, err)
		seeds = append(seeds, legacy.NewInverse(rr))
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
	conn, err := dns.Dial("tcp", startInProcess(f, "inverse\ncompletion"))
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

// FuzzDirect holds the reader and writer of direct against the chain, for each packet that direct takes.
func FuzzDirect(f *testing.F) {
	addSeedPackets(f)
	address := startInProcess(f, "reverse 10.0.0.0/8\ndirect")
	responder := responderAt(address)
	conn, err := dns.Dial("tcp", address)
	testkit.Check(f, err)
	f.Cleanup(func() { conn.Close() })
	f.Fuzz(func(t *testing.T, packet []byte) {
		var q wire.Query
		if len(packet) > dns.MaxMsgSize || !q.ParsePlain(packet) {
			return
		}
		responder.Expect(&q)
		written := responder.Respond(&q, netip.IPv6Loopback(), nil)
		if responder.EndBatch(); written == nil {
			return
		}
		var got, want dns.Msg
		testkit.Check(t, errors.Join(got.Unpack(written), want.Unpack(repliesTo(t, conn, packet)[0])))
		if got.String() != want.String() {
			t.Errorf("direct gives\n%v\nand the chain\n%v", &got, &want)
		}
	})
}

func TestDirectDoesNotAllocate(t *testing.T) {
	responder, buf := responderAt(startInProcess(t, "reverse 10.0.0.0/8\nfallthrough x.ARPA\ndirect")), make([]byte, dns.MinMsgSize)
	for _, question := range []string{"F.ISI.ARPA MAILA +do", "isif.arpa A", "x.MIT.ARPA A", "nothing.ARPA TXT", "52.0.2.10.in-addr.arpa PTR"} {
		packet, err := testkit.Query(question).Pack()
		testkit.Check(t, err)
		var q wire.Query
		// The count is the whole process's, where the server may still be starting, and is rounded down.
		if count := testing.AllocsPerRun(10_000, func() {
			q.ParsePlain(packet)
			if responder.Expect(&q); responder.Respond(&q, netip.IPv6Loopback(), buf) == nil {
				t.Fatal("no reply")
			}
			responder.EndBatch()
		}); count != 0 {
			t.Errorf("%s takes %v allocations", question, count)
		}
	}
}

func TestDirectRefusesAPluginThatItDoesNotKnow(t *testing.T) {
	addDirective()
	corefile := "ARPA:0 {\nauthority examples/zones/arpa.zone {\ndirect\n}\nstranger\n}"
	_, err := caddy.Start(caddy.CaddyfileInput{Contents: []byte(corefile), Filepath: "Corefile", ServerTypeName: "dns"})
	testkit.Contains(t, fmt.Sprint(err), `without the plugin "stranger" (Corefile:5)`)
}

func TestAReloadLetsGoOfTheOldZones(t *testing.T) {
	addDirective()
	corefile := caddy.CaddyfileInput{Contents: []byte("ARPA:0 {\nauthority examples/zones/arpa.zone\n}"), ServerTypeName: "dns"}
	first, err := caddy.Start(corefile)
	testkit.Check(t, err)
	old := weak.Make(runningHandlers()[0].catalog.Load().At(dnsname.MustParse("ARPA")).Zone)
	corefile.Contents = []byte("ISI.ARPA:0 {\nauthority examples/zones/isi.arpa.zone\n}")
	second, err := first.Restart(corefile)
	testkit.Check(t, err)
	testkit.Eventually(t, "the old zone is collected", func() bool { runtime.GC(); return old.Value() == nil })
	runtime.KeepAlive(first) // as CoreDNS's main does
	testkit.Check(t, errors.Join(append(second.ShutdownCallbacks(), second.Stop())...))
}

// BenchmarkTargets answers, as direct does, questions that lead to other names.
func BenchmarkTargets(b *testing.B) {
	address := startInProcess(b, "direct")
	responder, buf := responderAt(address), make([]byte, dns.MinMsgSize)
	for _, question := range []string{"F.ISI.ARPA A", "isif.arpa A", "F.ISI.ARPA MAILA"} {
		packet, err := testkit.Query(question).Pack()
		testkit.Check(b, err)
		var q wire.Query
		q.ParsePlain(packet)
		b.Run(question, func(b *testing.B) {
			for b.Loop() {
				if responder.Respond(&q, netip.IPv6Loopback(), buf) == nil {
					b.Fatal("no reply")
				}
			}
		})
	}
}
