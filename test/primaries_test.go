package test

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

// patient is a zone whose timers will not bring a change within the test.
func patient(serial uint32) []string {
	soa := fmt.Sprintf("example. SOA ns.other. admin.other. %d 3600 3600 86400 60", serial)
	return []string{soa, fmt.Sprint("a.example. A 192.0.2.", serial), soa}
}

func (x mockTransfer) answer(zone []string) {
	if x.query.Question[0].Qtype == dns.TypeSOA {
		zone = zone[:1]
	}
	x.send(zone...)
}

func signedNotify(t *testing.T, key string) []byte {
	packet, _, err := dns.TsigGenerate(new(dns.Msg).SetNotify("example.").SetTsig(key, dns.HmacSHA256, 300, time.Now().Unix()), secret, "", false)
	check(t, err)
	return packet
}

func TestAChangeAtASlowOrFailingPrimaryIsNotDropped(t *testing.T) {
	t.Parallel()
	for name, delay := range map[string]time.Duration{"slow": 1300 * time.Millisecond, "slower than UDP waits": 2500 * time.Millisecond, "failing at first": 0} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var changed atomic.Pointer[time.Time]
			lagging := serveMockAtBoth(t, func(w dns.ResponseWriter, query *dns.Msg) { mockTransfer{w, query}.answer(patient(1)) })
			ahead := serveMockAtBoth(t, func(w dns.ResponseWriter, query *dns.Msg) {
				switch since := changed.Load(); {
				case since == nil:
					mockTransfer{w, query}.answer(patient(1))
				case delay == 0 && time.Since(*since) < 2*time.Second:
					_ = w.WriteMsg(new(dns.Msg).SetRcode(query, dns.RcodeServerFailure)) // it is asked again
				default:
					time.Sleep(delay)
					mockTransfer{w, query}.answer(patient(2))
				}
			})
			s := prepareSecondary(t, "key key\nprimary "+loopback(lagging)+" "+loopback(ahead)).run()
			s.await("a.example A", "192.0.2.1")
			changed.Store(new(time.Now()))
			expectRcode(t, s.exchange(new(dns.Msg).SetNotify("example.")), dns.RcodeSuccess)
			s.await("a.example A", "192.0.2.2")
		})
	}
}

// sendSparselySigned signs the first and the last message alone, as RFC 8945 5.3.1 has it.
func (x mockTransfer) sendSparselySigned(t *testing.T, between int) {
	zone, signature := patient(2), x.query.IsTsig()
	message := func(text string) *dns.Msg { return testkit.Reply(x.query, "NOERROR aa | an "+text) }
	packet, firstMAC, err := dns.TsigGenerate(message(zone[0]).SetTsig("key.", dns.HmacSHA256, 300, time.Now().Unix()), secret, signature.MAC, false)
	check(t, err)
	key, _ := base64.StdEncoding.DecodeString(secret)
	mac := hmac.New(sha256.New, key)
	prior, _ := hex.DecodeString(firstMAC)
	mac.Write(append([]byte{0, sha256.Size}, prior...))
	for range between {
		_, _ = x.w.Write(packet) // the secondary may have hung up
		packet = pack(t, message(zone[1]))
		mac.Write(packet)
	}
	_, _ = x.w.Write(packet)
	last, now := message(zone[2]), time.Now().Unix()
	mac.Write(binary.BigEndian.AppendUint64(pack(t, last), uint64(now)<<16|300))
	signature = last.SetTsig("key.", dns.HmacSHA256, 300, now).IsTsig()
	signature.MAC, signature.MACSize = hex.EncodeToString(mac.Sum(nil)), sha256.Size
	_, _ = x.w.Write(pack(t, last))
}

func TestUpTo99MessagesInARowMayBeUnsigned(t *testing.T) {
	t.Parallel()
	for between, want := range map[int]string{99: "serial 2, 2 records", 100: "message 101 follows 99 unsigned ones"} {
		address, goOn := startMockPrimary(t, func(x mockTransfer) { x.sendSparselySigned(t, between) })
		s := prepareSecondary(t, "primary "+address+"\nkey key").run()
		s.await("a.example A", "192.0.2.1")
		goOn()
		s.awaitLog(want, 1)
		s.await("a.example A", fmt.Sprint("192.0.2.", 101-between))
		if between == 99 { // and the mock is right, by BIND's reading
			out := mustRun(t, s.dir, tool(t, "dig"), "-r", "@127.0.0.1", "-p", address[len("127.0.0.1:"):], "-y", "hmac-sha256:key.:"+secret, "example", "AXFR")
			if contains(t, out, "(messages 101,"); strings.Contains(out, "verify") {
				t.Error(out)
			}
		}
	}
}

func TestPrimariesThatRefuseQueriesOrEDNS(t *testing.T) {
	t.Parallel()
	for name, rcodeFor := range map[string]func(*dns.Msg) bool{
		"REFUSED": func(m *dns.Msg) bool { return m.Question[0].Qtype == dns.TypeSOA },
		"NOTIMP":  func(m *dns.Msg) bool { return m.Question[0].Qtype != dns.TypeAXFR },
		"FORMERR": func(m *dns.Msg) bool { return m.IsEdns0() != nil },
	} {
		var serial atomic.Uint32
		serial.Store(1)
		port := serveMockAtBoth(t, func(w dns.ResponseWriter, query *dns.Msg) {
			if from := w.RemoteAddr().String(); !strings.HasPrefix(from, "127.0.0.2:") {
				t.Errorf("a query came from %s", from)
			} else if rcodeFor(query) {
				_ = w.WriteMsg(new(dns.Msg).SetRcode(query, dns.StringToRcode[name])) // it is asked again
			} else {
				mockTransfer{w, query}.answer([]string{fmt.Sprint("SOA ", serial.Load()), fmt.Sprint("SOA ", serial.Load())})
			}
		})
		s := prepareSecondary(t, "key key\nsource ::1 "+clientOf(t, 0).local("127.0.0.2")+"\nprimary "+loopback(port)).run()
		s.await("example SOA", " 1 1 1 600")
		eventually(t, "the copy is confirmed", func() bool { _, err := os.Stat(s.path("copies/example.refreshed")); return err == nil })
		serial.Store(2)
		s.await("example SOA", " 2 1 1 600")
		s.expectMetric(2, "coredns_authority_secondary_transfers_total")
		s.expectMetric(0, "coredns_authority_secondary_failures_total")
	}
}

func TestASignedNotifyCountsFromAnyAddress(t *testing.T) {
	t.Parallel()
	primary := preparePrimary(t, head).run()
	s := start(t, strings.Replace(secondaryCorefile("key key\nprimary "+primary.address), "secret ", "secret other. "+secret+"\nsecret ", 1), files{"copies/.keep": ""})
	s.await("example SOA", "NOERROR aa")
	primary.write("db", withSerial(2))
	primary.await("example SOA", " 2 3600")
	stranger := s.from("127.0.0.2")
	expectRcode(t, unpack(t, stranger.raw(signedNotify(t, "other."))), dns.RcodeRefused)
	for range 100 {
		expectRcode(t, stranger.exchange(new(dns.Msg).SetNotify("example.")), dns.RcodeRefused)
	}
	contains(t, s.says("example SOA"), " 1 3600")
	expectRcode(t, unpack(t, stranger.raw(signedNotify(t, "key."))), dns.RcodeSuccess)
	s.awaitLog("serial 2", 1)
	s.expectLogCount("Refused a NOTIFY for example. from 127.0.0.2: that is no primary of the zone, and it did not sign with the key key.", 10)
}

func TestAPrimarysNameIsLookedUpAgain(t *testing.T) {
	t.Parallel()
	testkit.Need(t, "the right to a mount namespace", exec.Command("unshare", "--mount", "true").Run())
	first := start(t, strings.Replace(primaryCorefile(), "{\n", "{\nbind 127.0.0.1\n", 1), files{"db": head})
	second := prepare(t, "", files{"db": withSerial(2)})
	second.port = first.port
	second.write("Corefile", strings.Replace(primaryCorefile(), "{\n", "{\nbind "+first.local("127.0.0.2")+"\n", 1))
	second.run()
	// The secondary's names come from its own hosts file alone.
	s := prepareSecondary(t, fmt.Sprint("primary primary.test:", first.port))
	files{"hosts": "", "nsswitch.conf": "hosts: files\n", "resolv.conf": "nameserver 127.0.0.1\n"}.Write(t, s.dir)
	s.argv = []string{"unshare", "--mount", "sh", "-c", `for f in hosts nsswitch.conf resolv.conf; do mount --bind $f /etc/$f || exit; done; exec "$0"`, corednsPath}
	s.run().awaitLog("lookup primary.test", 1)
	s.write("hosts", "127.0.0.1 primary.test\n127.0.0.3 primary.test\n")
	s.await("example SOA", " 1 3600")
	notifyFrom := func(host string) int { return s.from(host).exchange(new(dns.Msg).SetNotify("example.")).Rcode }
	if notifyFrom("127.0.0.1") != dns.RcodeSuccess || notifyFrom("127.0.0.2") != dns.RcodeRefused {
		t.Error("NOTIFY does not go by the name's addresses")
	}
	s.write("hosts", "127.0.0.2 primary.test\n")
	eventually(t, "the new address counts", func() bool { return notifyFrom("127.0.0.2") == dns.RcodeSuccess })
	s.await("example SOA", " 2 3600")
	if strings.Contains(s.log(), "127.0.0.3") {
		t.Error("a second address of a host that answers was blamed")
	}
	s.stop(syscall.SIGTERM)
	second.stop(syscall.SIGTERM)
	contains(t, s.run().says("example SOA"), " 2 3600")
}

func (c client) secondsLeft(t *testing.T) int {
	m := query("example SOA +edns")
	m.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_EXPIRE{Code: dns.EDNS0EXPIRE, Empty: true}}
	for _, option := range c.exchange(m).IsEdns0().Option {
		if expire, ok := option.(*dns.EDNS0_EXPIRE); ok && !expire.Empty {
			return int(expire.Expire)
		}
	}
	t.Fatalf("%s does not tell when it expires", c.address)
	return 0
}

func TestASecondaryOfASecondaryExpiresWithIt(t *testing.T) {
	t.Parallel()
	zone := timed(1, "1 1 6000")
	primary := start(t, strings.Replace(primaryCorefile(), "{\n", "{\ncache\nminimal\n", 1), files{"db": zone})
	primary.ask("example SOA +edns")
	if left := primary.secondsLeft(t); left != 6000 {
		t.Errorf("a primary has %d seconds left", left)
	}
	middle := prepareSecondary(t, "primary "+primary.address).run()
	middle.await("example SOA", "NOERROR aa")
	primary.stop(syscall.SIGTERM)
	eventually(t, "its time runs", func() bool { return middle.secondsLeft(t) < 5995 })

	last := prepareSecondary(t, "primary "+middle.address).run()
	last.await("example SOA", "NOERROR aa")
	_, knot, _ := peers["knot"].start(t, peers["knot"].secondary, testkit.Port(t), middle.port, nil)
	behindKnot := prepareSecondary(t, "primary "+knot.address).run()
	behindKnot.await("example SOA", "NOERROR aa")
	for range 2 { // as transferred, and as refreshed
		for _, c := range []client{last.client, knot, behindKnot.client} {
			if allowed, left := middle.secondsLeft(t), c.secondsLeft(t); left > allowed+3 {
				t.Errorf("%s has %d seconds left, and its primary %d", c.address, left, allowed)
			}
		}
		time.Sleep(3 * time.Second)
	}
}
