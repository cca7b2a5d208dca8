package test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/synth"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/tsig"
	"github.com/authority/authority/internal/wire"
)

// messagesOfAXFR also returns their size.
func (c client) messagesOfAXFR() (messages []*wire.Message, size int) {
	c.tb.Helper()
	conn, err := c.tcp().dial()
	check(c.tb, err)
	defer conn.Close()
	check(c.tb, conn.WriteMsg(query("example AXFR")))
	for soas := 0; soas < 2; {
		packet, err := conn.ReadMsgHeader(nil)
		check(c.tb, err)
		m, err := wire.Parse(packet)
		if check(c.tb, err); m.Rcode() != dns.RcodeSuccess {
			c.tb.Fatalf("it gives %s", dns.RcodeToString[m.Rcode()])
		}
		for _, r := range m.Answer {
			if r.Type == dns.TypeSOA {
				soas++
			}
		}
		messages, size = append(messages, m), size+len(packet)
	}
	return messages, size
}

func TestATransferIsWholeWhateverElseIsInTheBlock(t *testing.T) {
	t.Parallel()
	zone := head + "big TXT" + strings.Repeat(` "`+strings.Repeat(`\200`, 255)+`"`, 70) + "\n" + lines(10_000, "h# 900 A 10.0.%")
	var want []string
	for _, plugins := range []string{"", "minimal", "cache 5\nloadbalance\nlog\nheader {\nresponse set ra\n}", "bufsize 512\nminimal\n" + tsigBlock, "hosts"} {
		s := start(t, "example:{PORT} {\n"+plugins+"\ntransfer {\nto 127.0.0.1\n}\nauthority db\n}", files{"db": zone})
		got := transferOf(t, s.address, "example.")
		if want == nil {
			want = got
		}
		if len(got) != 10_004 || !slices.Equal(got, want) {
			t.Errorf("with %q, %d records came, or others", plugins, len(got))
		}
		expectRcode(t, s.tcp().from("127.0.0.2").ask("example AXFR"), dns.RcodeRefused)
		if strings.Contains(plugins, "log") {
			s.awaitLog(`"AXFR IN example. tcp`, 2)
		} else if strings.Contains(plugins, "tsig") {
			out := s.dig("-y", "hmac-sha256:key.:"+secret, "example", "AXFR")
			if contains(t, out, "XFR size: 10004 records", "ANY\tTSIG"); strings.Contains(out, "verify") {
				t.Errorf("dig doubts the signatures: %.600s", out)
			}
			// Unlike dig, miekg/dns sends a key's name as it was written.
			transfer := dns.Transfer{TsigSecret: map[string]string{"KEY.": secret, "key.": secret}}
			messages, err := transfer.In(query("example AXFR").SetTsig("KEY.", dns.HmacSHA256, 300, time.Now().Unix()), s.address)
			check(t, err)
			for message := range messages {
				check(t, message.Error)
			}
		}
	}
}

func TestEachMessageOfATransferHasEDNSAndRoomForIt(t *testing.T) {
	t.Parallel()
	// Each name's two records are a byte more than the last one's. One pair fills a signed message to the last byte.
	const names, leastSize = 20, 55_385
	zone := head
	for i := range names {
		for j, size := range []int{10_000, leastSize + i} {
			zone += fmt.Sprintf("n%02d TYPE%d \\# %d %s\n", i, 65280+j, size, strings.Repeat("00", size))
		}
	}
	key, err := tsig.NewKey("key.", dns.HmacSHA256, secret)
	check(t, err)
	conn, err := preparePrimary(t, zone).run().tcp().dial()
	check(t, err)
	defer conn.Close()
	for _, request := range []*dns.Msg{query("example AXFR"), new(dns.Msg).SetIxfr("example.", 0, ".", ".")} {
		packet, session := key.Ask(pack(t, request.SetEdns0(1232, true)))
		_, err = conn.Write(packet)
		check(t, err)
		largest := 0
		for records := 0; records < 2*names+3; {
			packet, err := conn.ReadMsgHeader(nil)
			check(t, err)
			m, err := wire.Parse(packet)
			check(t, err)
			check(t, session.Verify(m, packet))
			if len(m.Additional) != 2 || m.Additional[0].Type != dns.TypeOPT || m.Additional[0].TTL != wire.DO {
				t.Fatalf("after %d records, a message ends with %v", records, m.Additional)
			}
			records, largest = records+len(m.Answer), max(largest, len(packet))
		}
		if largest != dns.MaxMsgSize {
			t.Errorf("the largest message has %d bytes", largest)
		}
	}
}

func TestARewrittenTransferIsWholeOrFails(t *testing.T) {
	t.Parallel()
	block := func(more string) string {
		return ".:{PORT} {\nrewrite name suffix .outer. .inner. answer auto\ntransfer {\nto *\n}\nauthority db z.inner\n" + more + "\n}"
	}
	zone := files{"db": head + lines(5000, "h# A 10.0.%")}
	if got := transferOf(t, start(t, block(""), zone).address, "z.outer."); len(got) != 5003 || !slices.Contains(got, "h7.z.outer. 300 A 10.0.0.7") {
		t.Errorf("got %d records, from %s", len(got), got[0])
	}
	start(t, block("minimal"), zone).tcp().expect("z.outer AXFR", "SERVFAIL")
}

func TestAReplyIsCutByItsTrueSize(t *testing.T) {
	t.Parallel()
	var zone strings.Builder
	kinds := map[string]string{"TXT": `"$" "$"`, "CAA": `0 issue "$$"`, "HINFO": `"$" "$"`, "URI": `1 1 "$$"`, "NAPTR": `1 1 "u" "$" "" .`, "SPF": `"$" "$"`}
	for rtype, data := range kinds {
		fmt.Fprintln(&zone, "a", rtype, strings.ReplaceAll(data, "$", strings.Repeat(`\200\"`, 100)))
	}
	// Together these fill 512 bytes exactly, and each has padding in base64.
	zone.WriteString(lines(9, "k DNSKEY 25# 3 13 "+strings.Repeat("A", 42)+"==") + "k DNSKEY 1 3 13 " + strings.Repeat("A", 62) + "==\n")
	for _, plugins := range []string{"", "cache"} {
		s := start(t, "example:{PORT} {\n"+plugins+"\nauthority db\n}", files{"db": head + zone.String()})
		for rtype := range kinds {
			for _, c := range []client{s.tcp(), s.client} {
				if m := c.ask("a.example " + rtype); m.Truncated || len(m.Answer) != 1 {
					t.Errorf("with %q, a %s record that fits was cut", plugins, rtype)
				}
			}
		}
		if m := s.ask("k.example DNSKEY"); m.Truncated || len(m.Answer) != 10 {
			t.Errorf("with %q, %d of 10 keys came", plugins, len(m.Answer))
		}
	}
}

func TestIXFROverUDPAndFromSerialZero(t *testing.T) {
	t.Parallel()
	s := preparePrimary(t, withSerial(0)+"keep A 192.0.2.9\n").run()
	if got := transferOf(t, s.address, "example.", 0); len(got) != 1 {
		t.Errorf("a client that is up to date got %q", got)
	}
	s.write("db", withSerial(1)+"keep A 192.0.2.9\na A 192.0.2.1\n")
	s.await("a.example A", "192.0.2.1")
	if got := transferOf(t, s.address, "example.", 0); len(got) != 5 || got[3] != "a.example. 300 A 192.0.2.1" {
		t.Errorf("the differences from serial 0 are %q", got)
	}
	expect(t, s.exchange(new(dns.Msg).SetIxfr("example.", 0, ".", ".")), "NOERROR aa | an example. 300 SOA ns.other. admin.other. 1 3600 600 86400 60")
	s.expect("example AXFR", "REFUSED")
	s.tcp().expect("example IXFR", "FORMERR")
}

func TestOurTransferIsAsSmallAsKnots(t *testing.T) {
	t.Parallel()
	var zone strings.Builder
	check(t, synth.Zone{Origin: "example.", Records: 20_000}.Write(&zone))
	for _, text := range []string{zone.String(), peerZone(1) + lines(3000, "a.b.c#.deep MX 1 mail.b.c#.deep")} {
		_, knot, _ := peers["knot"].start(t, "", testkit.Port(t), testkit.Port(t), files{"db": text})
		_, theirs := knot.messagesOfAXFR()
		if _, ours := preparePrimary(t, text).run().messagesOfAXFR(); float64(ours) > 1.1*float64(theirs) {
			t.Errorf("ours has %d bytes, Knot's %d", ours, theirs)
		} else {
			t.Logf("%.2f of Knot's size", float64(ours)/float64(theirs))
		}
	}
}

func TestOneAnswerIsForTheClientsNamed(t *testing.T) {
	t.Parallel()
	s := start(t, "example:{PORT} {\ntransfer {\nto *\n}\nauthority db {\none_answer 127.0.0.2\n}\n}", files{"db": head + lines(20, "h# A 10.0.%")})
	old, _ := s.from("127.0.0.2").messagesOfAXFR()
	if modern, _ := s.messagesOfAXFR(); len(modern) != 1 || len(old) != 23 || slices.ContainsFunc(old, func(m *wire.Message) bool { return len(m.Answer) != 1 }) {
		t.Errorf("got %d and %d messages", len(modern), len(old))
	}
	contains(t, s.dig("-b", "127.0.0.2", "example", "AXFR"), "23 records (messages 23,")
}

func TestClassCHIsTransferredBothWaysWithBIND(t *testing.T) {
	t.Parallel()
	zone := func(serial int) string { // with short timers, as BIND has no NOTIFY outside class IN
		return fmt.Sprintf("$TTL 300\n@ CH SOA ns.other. admin.other. %d 1 1 86400 60\n CH NS ns.other.\nhost CH A net.example. 244%[1]d\n", serial)
	}
	bind := peers["bind"]
	inCH := func(role string) string {
		return `view "chaos" CH { allow-query { any; }; ` + strings.Replace(bind.zoneAs(role, "example", "db"), " { file", " CH { file", 1) + "};"
	}
	t.Run("from BIND", func(t *testing.T) {
		t.Parallel()
		port := testkit.Port(t)
		s := prepareSecondary(t, "primary "+loopback(port)+"\nkey key\nclass CH")
		running, dir := bind.launchWith(t, inCH(bind.primary), port, s.port, files{"db": zone(1)})
		s.run().await("host.example A CH", "net.example. 2441")
		editPeer(t, running, dir, files{"db": zone(2)})
		s.await("host.example A CH", "net.example. 2442")
		s.expect("example SOA", "REFUSED")
		running.stop(syscall.SIGTERM)
		s.stop(syscall.SIGTERM)
		contains(t, s.run().says("host.example A CH"), "net.example. 2442")
	})
	t.Run("to BIND", func(t *testing.T) {
		t.Parallel()
		port := testkit.Port(t)
		s := preparePrimary(t, head+zone(1), loopback(port)).run()
		bind.launchWith(t, inCH(bind.secondary+" min-refresh-time 1; min-retry-time 1;"), port, s.port, nil)
		clientOf(t, port).await("host.example A CH", "net.example. 2441")
		s.write("db", head+zone(2))
		clientOf(t, port).await("host.example A CH", "net.example. 2442")
		s.tcp().expect("example AXFR ANY", "REFUSED")
	})
}

func TestEachSecondaryIsNotifiedOnItsOwnAndAgain(t *testing.T) {
	t.Parallel()
	const count = 100
	var mu sync.Mutex
	heard := map[string]map[string]int{}
	listen := func(address string, answers bool) {
		serveMockPackets(t, address, func(w dns.ResponseWriter, m *dns.Msg) {
			if from := w.RemoteAddr().String(); m.IsTsig() == nil || w.TsigStatus() != nil || !strings.HasPrefix(from, "127.0.0.2:") {
				t.Errorf("from %s came %v", from, m)
			}
			if m.Opcode != dns.OpcodeNotify { // the query for its serial
				return
			}
			mu.Lock()
			defer mu.Unlock()
			if heard[address] == nil {
				heard[address] = map[string]int{}
			}
			if heard[address][m.Question[0].Name]++; answers {
				_ = w.WriteMsg(new(dns.Msg).SetReply(m).SetTsig("key.", dns.HmacSHA256, 300, time.Now().Unix())) // it is asked again
			}
		})
	}
	zonesAt := func(address string) int {
		mu.Lock()
		defer mu.Unlock()
		return len(heard[address])
	}
	silent, quick, late := loopback(testkit.Port(t)), loopback(testkit.Port(t)), loopback(testkit.Port(t))
	listen(silent, false)
	listen(quick, true)
	source := clientOf(t, 0).local("127.0.0.2")
	s := start(t, fmt.Sprintf(".:{PORT} {\n%stransfer {\nto %s %s %s\nsource %s\n}\nauthority db %s{\nnotify_key key\n}\n}",
		tsigBlock, silent, late, quick, source, strings.ReplaceAll(lines(count, "z#"), "\n", " ")), files{"db": head})
	eventually(t, "the quick one has heard of all", func() bool { return zonesAt(quick) == count })
	if zonesAt(silent) == count {
		t.Error("it had to wait for the silent one")
	}
	s.awaitLog("to "+late+" is tried again", 1)
	listen(late, true)
	eventually(t, "the late one has heard of all", func() bool { return zonesAt(late) == count })
	if said := strings.Count(s.log(), "to "+late); said > 10 {
		t.Errorf("%d warnings are too many", said)
	}
}
