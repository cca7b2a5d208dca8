package test

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

// forwarderCorefile is a secondary's that knows no key, unless its plugins have one.
func forwarderCorefile(plugins string, primaries ...string) string {
	return "example:{PORT} {\nprometheus {METRICS}\ntransfer {\nto *\n}\n" + plugins +
		"\nauthority {\nforward_updates\ntransfer from " + strings.Join(primaries, " ") + "\n}\n}"
}

func TestASecondaryForwardsASignedUpdateAndRefreshes(t *testing.T) {
	t.Parallel()
	starters := map[string]func(t *testing.T) string{
		"ours": func(t *testing.T) string { return start(t, updatedCorefile("", ""), files{"db": head}).address },
		"bind": func(t *testing.T) string {
			_, c, _ := peers["bind"].start(t, `type primary; allow-update { key "key."; };`, testkit.Port(t), 1, files{"db": head})
			return c.address
		},
	}
	for name, startPrimary := range starters {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			primary := startPrimary(t)
			for i, plugins := range []string{"", tsigBlock, "tsig {\nsecret unrelated. " + secret + "\n}\ncache\nlog\nloadbalance"} {
				s := start(t, forwarderCorefile(plugins, loopback(testkit.Port(t)), primary), nil)
				for j, transport := range []string{"-4", "-v"} {
					host := fmt.Sprintf("h%d-%d.example.", i, j)
					s.write("script", fmt.Sprintf("server 127.0.0.1 %d\nzone example.\nprereq nxdomain %s\nupdate add %[2]s 60 TXT x\nsend\n", s.port, host))
					nsupdate := func(secret string) result {
						return runIn(t, s.dir, tool(t, "nsupdate"), transport, "-y", "hmac-sha256:key.:"+secret, "script")
					}
					nsupdate("d3Jvbmc=").expectLines(t, 2, "BADSIG")
					nsupdate(secret).expect(t, 0, "") // it would print any fault of the reply's signature
					s.await(host+" TXT", `"x"`)
					nsupdate(secret).expectLines(t, 2, "YXDOMAIN")
				}
				expectRcode(t, s.exchange(testkit.Update("example", "add unsigned 60 TXT x")), dns.RcodeRefused)
				s.awaitLog("only signed updates that come by", 1)
				s.expectMetric(1, "coredns_authority_updates_total", `"refused"`)
			}
		})
	}
}

// serveStreams calls a function with each message that comes over TCP, and sends what that returns unless it is nil.
func serveStreams(t *testing.T, answer func(packet []byte) []byte) (address string) {
	listener, err := net.Listen("tcp", loopback(testkit.Port(t)))
	check(t, err)
	t.Cleanup(func() { listener.Close() })
	serve := func(conn *dns.Conn) {
		defer conn.Close()
		packet, err := conn.ReadMsgHeader(nil)
		if err != nil || packet[2]>>3&0xf != dns.OpcodeUpdate {
			return
		}
		if reply := answer(packet); reply != nil {
			_, _ = conn.Write(reply)
			_, _ = io.Copy(io.Discard, conn.Conn)
		}
	}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go serve(&dns.Conn{Conn: conn})
		}
	}()
	return listener.Addr().String()
}

func TestAForwardedUpdateAndItsReplyKeepTheirBytes(t *testing.T) {
	t.Parallel()
	s := start(t, forwarderCorefile(tsigBlock, serveStreams(t, func(packet []byte) []byte {
		packet[2] |= 0x80 // so the reply is the request, as a response
		return packet
	})), nil)
	request, err := signedWith("key.", testkit.Update("example", "add WwW 60 MX 1 Mail.example.").SetEdns0(4096, true))
	check(t, err)
	for _, c := range []client{s.client, s.tcp()} {
		reply := c.raw(request)
		reply[2] &^= 0x80
		if !bytes.Equal(reply, request) {
			t.Errorf("sent %x, and got %x", request, reply)
		}
	}
}

func TestAnUpdateGoesToTheNextPrimaryWhenOneFails(t *testing.T) {
	t.Parallel()
	failing := start(t, forwarderCorefile("", loopback(testkit.Port(t))), nil) // whose own primary is down
	failing.expectUpdate("add a 60 TXT x", "SERVFAIL")
	failing.awaitLog("it could not be passed on: primary 127.0.0.1:", 1)
	silent := serveStreams(t, func([]byte) []byte {
		<-t.Context().Done()
		return nil
	})
	for name, first := range map[string]string{"failing": failing.address, "silent": silent} {
		second := start(t, updatedCorefile("", ""), files{"db": head})
		s := start(t, forwarderCorefile("", first, second.address), nil)
		m := testkit.Update("example", "add a 60 TXT x")
		expectText(t, name, signedExchange(t, s.raw, "key.", secret, m), "NOERROR signed")
		second.expect("a.example TXT", `NOERROR aa | an a.example. 60 TXT "x"`)
	}
}

func TestForwardedUpdatesAreBounded(t *testing.T) {
	t.Parallel()
	var held atomic.Int32
	release := make(chan struct{})
	s := start(t, forwarderCorefile("", serveStreams(t, func([]byte) []byte {
		held.Add(1)
		<-release
		return nil
	})), files{})
	var clients sync.WaitGroup
	for i := range 256 {
		clients.Go(func() { s.tcp().tryUpdate("key.", testkit.Update("example", fmt.Sprint("add a 60 TXT ", i))) })
	}
	eventually(t, "all are on their way", func() bool { return held.Load() == 256 })
	s.expectUpdate("add one-more 60 TXT x", "SERVFAIL")
	s.awaitLog("256 others are on their way", 1)
	close(release)
	clients.Wait()
}

func TestForwardingCannotLoop(t *testing.T) {
	t.Parallel()
	a, b, primary := prepare(t, "", nil), prepare(t, "", nil), start(t, updatedCorefile("", ""), files{"db": head})
	a.write("Corefile", forwarderCorefile("", b.address))
	b.write("Corefile", forwarderCorefile("", a.address, primary.address))
	a.run()
	b.run()
	a.expectUpdate("add a 60 TXT x", "NOERROR")
	a.awaitLog("check for servers that are each other's primary", 1)
	b.await("a.example TXT", `"x"`)
	primary.stop(syscall.SIGTERM)
	b.expectUpdate("add b 60 TXT x", "REFUSED")
}

func TestForwardUpdatesIsForASecondary(t *testing.T) {
	t.Parallel()
	contains(t, failToStart(t, updatedCorefile("", "forward_updates"), files{"db": head}), "forward_updates is for a secondary")
}
