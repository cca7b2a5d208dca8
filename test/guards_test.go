package test

import (
	"bytes"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/wire"
)

func TestNoOpcodeGetsAroundTheRateLimit(t *testing.T) {
	t.Parallel()
	primary := preparePrimary(t, head).run()
	stanza := "authority copy sub.example {\nprimary " + primary.address + "\n}"
	zones := files{"db": head, "hosts": lines(25, "10.0.% many.example")}
	s := start(t, blockWith("hosts hosts {\nfallthrough\n}\nnsid "+strings.Repeat("x", 200)+"\n"+stanza, "rate_limit 5 0\nstorage data\nupdate key * *"), zones)
	asNotify := func(question string) *dns.Msg {
		m := query(question)
		m.Opcode = dns.OpcodeNotify
		return m
	}
	for i, c := range []struct {
		m        *dns.Msg
		isExempt bool
	}{
		{asNotify("many.example A"), false},
		{asNotify("sub.example SOA +nsid"), false},
		{asNotify("sub.example SOA +cookie"), true},
		{testkit.Update("example", "add a 60 TXT x"), true},
	} {
		source := fmt.Sprintf("127.0.%d.1", i+1)
		if strings.HasPrefix(c.m.Question[0].Name, "sub") {
			source = "127.0.0.1"
		}
		whole, _ := s.from(source).burst(func(int) []byte { return pack(t, c.m) })
		if c.isExempt && whole != 60 || !c.isExempt && whole > 20 {
			t.Errorf("opcode %d, %v: %d of 60 were answered", c.m.Opcode, c.m.Question, whole)
		}
	}
	signedUpdate, err := signedWith("key.", testkit.Update("example", "add a 60 TXT x"))
	check(t, err)
	if whole, _ := s.from("127.0.9.1").burst(func(int) []byte { return signedUpdate }); whole != 60 {
		t.Errorf("%d of 60 signed updates were answered", whole)
	}
}

// pointerFlood is a packet of many questions, each a pointer to the longest of names, and then a cut record.
func pointerFlood(opcode, questions int) []byte {
	packet := binary.BigEndian.AppendUint16([]byte{0, 1, byte(opcode << 3), 0}, uint16(questions))
	packet = append(packet, 0, 1, 0, 0, 0, 0)
	packet = append(append(packet, bytes.Repeat([]byte{1, 1}, 127)...), 0, 0, 1, 0, 1)
	return append(append(packet, bytes.Repeat([]byte{0xc0, wire.HeaderLen, 0, 1, 0, 1}, questions-1)...), 0, 0)
}

func TestAPacketOfManyNamesGetsAShortError(t *testing.T) {
	bothWays(t, func(t *testing.T, direct string) {
		off, on := start(t, blockWith("", direct), files{"db": head}), start(t, blockWith("", "inverse\ncompletion\nstorage data\nupdate key * *\n"+direct), files{"db": head})
		for opcode := range 16 {
			for s, isOn := range map[*server]bool{off: opcode == 0 || opcode == 4, on: opcode <= 5} {
				want := map[bool]int{true: dns.RcodeFormatError, false: dns.RcodeNotImplemented}[isOn]
				for _, c := range []client{s.client, s.tcp()} {
					reply := c.raw(pointerFlood(opcode, 100))
					if flags := wire.FlagsOf(reply); len(reply) != wire.HeaderLen || flags.Rcode() != want || flags.Opcode() != opcode {
						t.Errorf("opcode %d over %s gives %x", opcode, c.network, reply)
					}
				}
			}
		}
	})
}

func TestIdleClientsLeaveDescriptorsForTheZones(t *testing.T) {
	bothWays(t, func(t *testing.T, direct string) {
		const descriptors, clients, batch = 256, 450, 15
		zones, tlsPort, otherPort := files{"db": head}, testkit.Port(t), testkit.Port(t)
		config := withCertificate(t, zones)
		const patient = "timeouts {\nread 5m\nidle 5m\n}\n"
		others := fmt.Sprintf("\ntls://test:%d {\ntls cert key\n%sauthority db\n}\n.:%d {\n%[2]swhoami\n}", tlsPort, patient, otherPort)
		s := prepare(t, updatedCorefile(patient, direct)+others, zones)
		s.argv = []string{"sh", "-c", fmt.Sprintf("ulimit -n %d && exec %s", descriptors, corednsPath)}
		s.run()
		busy := connectBy(t, "dns", s.address, nil)
		ports, question := []int{s.port, tlsPort, otherPort}, pack(t, query("example SOA"))
		// A dial returns before the server accepts. It accepts in turn, so a reply to a new client shows that it has caught up.
		awaitAccepts := func() {
			for i, scheme := range []string{"dns", "tls", "dns"} {
				if connectBy(t, scheme, loopback(ports[i]), config)(question) == nil {
					t.Fatalf("a new client of port %d got no reply", ports[i])
				}
			}
		}
		var idle []net.Conn
		for i := range clients {
			conn, err := net.Dial("tcp", loopback(ports[i%len(ports)]))
			check(t, err)
			defer conn.Close()
			idle = append(idle, conn)
			if len(idle)%batch != 0 {
				continue
			}
			awaitAccepts()
			if busy(question) == nil {
				t.Fatalf("a client that keeps asking was dropped after %d others", len(idle))
			}
		}
		s.awaitLog("Closed the longest idle of 128 TCP connections", 1)
		s.update("add udp 60 TXT x")
		s.tcp().update("add tcp 60 TXT x")
		s.write("db", head+"edited TXT x\n")
		s.await("edited.example TXT", `"x"`)
		encrypted, err := tls.Dial("tcp", loopback(tlsPort), config)
		check(t, err)
		check(t, encrypted.Close())
		for i, wantOpen := range map[int]bool{0: false, 1: false, 2: false, clients - 1: true} {
			check(t, idle[i].SetReadDeadline(time.Now().Add(500*time.Millisecond)))
			if _, err := idle[i].Read(make([]byte, 1)); errors.Is(err, os.ErrDeadlineExceeded) != wantOpen {
				t.Errorf("idle client %d: %v", i, err)
			}
		}
		opened := clients + clients/batch*len(ports) // with those of awaitAccepts
		eventually(t, "the closed connections are counted", func() bool {
			return s.metric("coredns_authority_connections_shed_total") >= float64(opened-descriptors/2)
		})
	})
}

// failCalls has strace make a running server's system calls fail, until the function that it returns is called.
func (s *server) failCalls(calls, errno string) (stop func() (count int)) {
	tracer := s.trace(calls, "-e", "inject="+calls+":error="+errno)
	return func() int {
		tracer.stop(syscall.SIGTERM)
		return strings.Count(tracer.log(), "INJECTED")
	}
}

func TestServiceOutlastsFailingSystemCalls(t *testing.T) {
	bothWays(t, func(t *testing.T, direct string) {
		for _, fault := range []struct{ network, calls, errno, line string }{
			{"udp", "recvmmsg,recvmsg", "ENOMEM", "Cannot read from the UDP socket"},
			{"tcp", "accept4", "EMFILE", "Cannot take a TCP connection, and will try again: accept tcp"},
			{"tcp", "accept4", "ENOBUFS", "no buffer space available"},
		} {
			s := start(t, blockWith("", direct), files{"db": head})
			c := s.client
			c.network = fault.network
			began, stop := time.Now(), s.failCalls(fault.calls, fault.errno)
			eventually(t, "the failure is logged", func() bool {
				c.says("example SOA")
				return strings.Contains(s.log(), fault.line)
			})
			c.says("example SOA")
			// The pauses grow to a tenth of a second. A loop that spins would make thousands of calls a second.
			if calls, most := stop(), 20+int(20*time.Since(began).Seconds()); calls == 0 || calls > most {
				t.Errorf("%s failed %d times, want 1 to %d", fault.calls, calls, most)
			}
			c.await("example SOA", "NOERROR aa")
		}
	})
}
