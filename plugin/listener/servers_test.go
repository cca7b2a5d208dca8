package listener_test

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/keeper"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/servertest"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/transport"
	"github.com/authority/authority/legacy"
)

const head = "$TTL 60\n@ SOA ns.other. admin.other. 1 86400 86400 864000 60\n@ NS ns.other.\n"

// secretOf makes a secret from a word.
func secretOf(word string) string { return base64.StdEncoding.EncodeToString([]byte(word)) }

// keys gives a tsig plugin with a secret for each word, named after it, and further options.
func keys(words string, options ...string) string {
	for word := range strings.FieldsSeq(words) {
		options = append(options, "secret "+word+". "+secretOf(word))
	}
	return "tsig {\n" + strings.Join(options, "\n") + "\n}"
}

func view(name, expression string) string { return "view " + name + " {\nexpr " + expression + "\n}" }

// byKey gives a view that has the name of its key.
func byKey(name string) string {
	return "metadata\n" + view(name, "metadata('authority/key') == '"+name+".'")
}

func block(zone string, plugins ...string) string {
	return zone + " {\nroot {DIR}\n" + strings.Join(plugins, "\n") + "\n}\n"
}

// server has no sockets. It is also the network of its secondaries.
type server struct {
	*servertest.Server
	t testing.TB

	mu  sync.Mutex
	log strings.Builder
}

// start serves a Corefile over the files in dir. All its connections lead to primary, which may be nil.
func start(t testing.TB, dir, corefile string, primary *server) *server {
	t.Helper()
	s := &server{t: t}
	note := func(line string) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.log.WriteString(line + "\n")
	}
	ctx := transport.WithNetwork(t.Context(), primary)
	s.Server = servertest.New(keeper.Config{Context: ctx, Log: printable.NewLog(note, note, note)})
	t.Cleanup(s.Stop)
	testkit.Check(t, s.Start(strings.ReplaceAll(corefile, "{DIR}", dir)))
	return s
}

func (s *server) logged() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.log.String()
}

func (s *server) serve(sender string, packet []byte) [][]byte {
	w := &servertest.Writer{Local: &net.TCPAddr{Port: 53}, Remote: &net.TCPAddr{IP: net.ParseIP(sender), Port: 4000}}
	s.Serve(w, packet)
	return w.Packets
}

func (*server) LookUp(context.Context, string) ([]netip.Addr, error) {
	return nil, errors.ErrUnsupported
}

func (s *server) Dial(_ context.Context, network string, _ netip.Addr, _ string) (net.Conn, error) {
	if s == nil {
		return nil, errors.ErrUnsupported
	}
	near, far := net.Pipe()
	conn := &dns.Conn{Conn: far, UDPSize: dns.MaxMsgSize}
	if network == "udp" {
		conn.Conn = datagrams{Conn: far}
	}
	go func() {
		defer conn.Close()
		for query, err := conn.ReadMsgHeader(nil); err == nil; query, err = conn.ReadMsgHeader(nil) {
			for _, reply := range s.serve("127.0.0.1", query) {
				_, _ = conn.Write(reply) // the next read fails too
			}
		}
	}()
	return near, nil
}

// datagrams has the methods by which miekg/dns knows UDP. It does not call them.
type datagrams struct{ net.Conn }

func (datagrams) ReadFrom([]byte) (int, net.Addr, error) { return 0, nil, errors.ErrUnsupported }
func (datagrams) WriteTo([]byte, net.Addr) (int, error)  { return 0, errors.ErrUnsupported }

// client sends from 127.0.0.1 unless it has an address, and signs if it has a key.
type client struct {
	address string
	// key and secret are words, and the secret is the key's own unless it is given.
	key, secret string
	skew        time.Duration
}

// exchange returns the reply in one line, which ends with what became of its signature.
func (s *server) exchange(c client, m *dns.Msg) string {
	s.t.Helper()
	secret := secretOf(cmp.Or(c.secret, c.key))
	var mac string
	packet, err := m.Pack()
	if c.key != "" {
		signed := m.Copy().SetTsig(c.key+".", dns.HmacSHA256, 300, time.Now().Add(c.skew).Unix())
		packet, mac, err = dns.TsigGenerate(signed, secret, "", false)
	}
	testkit.Check(s.t, err)
	packets := s.serve(cmp.Or(c.address, "127.0.0.1"), packet)
	if len(packets) != 1 {
		s.t.Fatalf("got %d replies", len(packets))
	}
	reply, err := legacy.Unpack(packets[0])
	testkit.Check(s.t, err)
	text := strings.Join(strings.Fields(testkit.Summary(reply)), " ")
	switch signature := reply.IsTsig(); {
	case signature == nil:
		return text + " unsigned"
	case signature.Error != 0:
		return text + " " + dns.RcodeToString[int(signature.Error)]
	case dns.TsigVerify(packets[0], secret, mac, false) != nil:
		return text + " forged"
	}
	return text + " verified"
}

func (s *server) expect(c client, m *dns.Msg, parts ...string) {
	s.t.Helper()
	reply := s.exchange(c, m)
	for _, part := range parts {
		if !strings.Contains(reply, part) {
			s.t.Errorf("%+v gets for %v\n%s\nwhich lacks %q", c, m.Question, reply, part)
		}
	}
}
