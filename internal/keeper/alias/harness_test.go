package alias_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/keeper"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/servertest"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/transport"
)

const (
	head   = "$TTL 300\n@ SOA ns admin 1 3600 600 86400 60\n@ NS ns.other.\n"
	secret = "c2VjcmV0IGZvciB0aGUgdGVzdHM="
	// resolver and spare exist only in the world's own network.
	resolver, spare = "203.0.113.53", "203.0.113.54"
	outsider        = "198.51.100.1"
)

// world is a server with its files, and the resolvers that it can ask. No packet leaves it.
type world struct {
	*servertest.Server
	t   *testing.T
	dir string

	mu sync.Mutex
	// replies has one for testkit.Reply by "NAME TYPE", or by "ADDRESS" for all that a resolver is asked. "" is silence.
	// Without one, the name has no records of the type.
	replies map[string]string
	asked   []string
	log     []string
}

// inWorld gives each file the SOA and NS records.
func inWorld(t *testing.T, files testkit.Files, test func(*world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, dir: t.TempDir(), replies: map[string]string{}}
		for path, text := range files {
			w.write(path, text)
		}
		defer time.Sleep(time.Minute) // for the lookups under way
		defer func() { w.Stop() }()
		test(w)
	})
}

func (w *world) write(path, text string) { testkit.Files{path: head + text + "\n"}.Write(w.t, w.dir) }

func (w *world) inDir(corefile string) string { return strings.ReplaceAll(corefile, "~", w.dir) }

func (w *world) newServer() *servertest.Server {
	log := func(line string) {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.log = append(w.log, line)
		w.t.Log(line)
	}
	return servertest.New(keeper.Config{Context: transport.WithNetwork(w.t.Context(), w), Log: printable.NewLog(log, log, log)})
}

// start stops the server first, if there is one.
func (w *world) start(corefile string) {
	w.t.Helper()
	if w.Server != nil {
		w.Stop()
	}
	w.Server = w.newServer()
	testkit.Check(w.t, w.Start(w.inDir(corefile)))
}

func (w *world) reload(corefile string) {
	w.t.Helper()
	testkit.Check(w.t, w.Reload(w.inDir(corefile)))
}

// edit has the zone of a file read again.
func (w *world) edit(path, text string) {
	w.t.Helper()
	w.write(path, text)
	w.command(control.Request{Command: control.Reload, Zones: []string{strings.TrimPrefix(path, "db.")}})
}

func (w *world) command(request control.Request) []control.Message {
	w.t.Helper()
	messages, err := w.Command(w.t.Context(), request)
	testkit.Check(w.t, err)
	synctest.Wait()
	return messages
}

// change gives a command such as "set www.example A 192.0.2.1" or "delete www.example".
func (w *world) change(line string) (*control.Applied, error) {
	words := strings.Fields(line)
	request := control.Request{Command: control.Command(words[0]), Name: words[1]}
	if len(words) > 2 {
		request.Type, _ = record.ParseType([]byte(words[2]))
	}
	if len(words) > 3 {
		data, err := new(record.Parser).Append(nil, request.Type, dns.ClassINET, []record.Field{{Text: []byte(words[3])}})
		testkit.Check(w.t, err)
		request.Data = [][]byte{data}
	}
	messages, err := w.Command(w.t.Context(), request)
	synctest.Wait()
	if err != nil {
		return nil, err
	}
	return messages[len(messages)-1].Applied, nil
}

func (w *world) mustChange(line string) {
	w.t.Helper()
	if applied, err := w.change(line); err != nil || applied.Result != control.Changed {
		w.t.Fatalf("%s: %+v, %v", line, applied, err)
	}
}

func (w *world) exchange(client string, packet []byte) *dns.Msg {
	w.t.Helper()
	synctest.Wait()
	writer := &servertest.Writer{
		Local: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 53}, Remote: &net.TCPAddr{IP: net.ParseIP(client), Port: 4000},
	}
	if !w.Serve(writer, packet) || len(writer.Packets) != 1 {
		w.t.Fatalf("got %d replies", len(writer.Packets))
	}
	reply := new(dns.Msg)
	testkit.Check(w.t, reply.Unpack(writer.Packets[0]))
	return reply
}

func (w *world) askAs(client, question string) *dns.Msg {
	w.t.Helper()
	packet, err := testkit.Query(question).Pack()
	testkit.Check(w.t, err)
	return w.exchange(client, packet)
}

func (w *world) ask(question string) *dns.Msg { return w.askAs(outsider, question) }

func (w *world) update(lines string) string {
	w.t.Helper()
	m := testkit.Update("example", lines).SetTsig("key.", dns.HmacSHA256, 300, time.Now().Unix())
	packet, _, err := dns.TsigGenerate(m, secret, "", false)
	testkit.Check(w.t, err)
	return dns.RcodeToString[w.exchange(outsider, packet).Rcode]
}

// expect takes the addresses that a name is to have, or else the code of the replies.
func (w *world) expect(name, want string) {
	w.t.Helper()
	w.expectAs(outsider, name, want)
}

func (w *world) expectAs(client, name, want string) {
	w.t.Helper()
	var got []string
	for _, qtype := range []string{"A", "AAAA"} {
		reply := w.askAs(client, name+" "+qtype)
		if reply.Rcode != dns.RcodeSuccess {
			got = append(got, dns.RcodeToString[reply.Rcode])
		}
		for _, rr := range reply.Answer {
			got = append(got, dns.Field(rr, 1))
		}
	}
	if text := strings.Join(slices.Compact(got), " "); text != want {
		w.t.Fatalf("%s has %q, not %q", name, text, want)
	}
}

func (w *world) serial() uint32 { return w.ask("example SOA").Answer[0].(*dns.SOA).Serial }

// expectCause takes a part of what the status says is wrong, or "" for nothing.
func (w *world) expectCause(want string) {
	w.t.Helper()
	got := ""
	for _, m := range w.command(control.Request{Command: control.Status}) {
		if m.Zone != nil {
			got += m.Zone.Cause
		}
	}
	if !strings.Contains(got, want) || want == "" && got != "" {
		w.t.Fatalf("the status has %q, not %q", got, want)
	}
}

func (w *world) countLogged(part string) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return strings.Count(strings.Join(w.log, "\n"), part)
}

func (w *world) reply(to, text string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.replies[to] = text
}

func (w *world) mendResolver() {
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.replies, resolver)
}

// host has the resolvers give a name one IPv4 address.
func (w *world) host(name string, ttl int, address string) {
	w.reply(name+" A", fmt.Sprintf("NOERROR ra | an $ %d A %s", ttl, address))
}

// takeAsked returns the queries for A records since the last call, each as "NETWORK ADDRESS NAME".
func (w *world) takeAsked() (asked []string) {
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	asked, w.asked = w.asked, nil
	return asked
}

func (*world) LookUp(context.Context, string) ([]netip.Addr, error) {
	return nil, errors.New("the system's resolver has been asked")
}

func (w *world) Dial(_ context.Context, network string, _ netip.Addr, address string) (net.Conn, error) {
	near, far := net.Pipe()
	go w.serve(far, network, strings.TrimSuffix(address, ":53"))
	return near, nil
}

func (w *world) serve(conn net.Conn, network, server string) {
	defer conn.Close()
	packet, query := make([]byte, dns.MinMsgSize), new(dns.Msg)
	size, err := conn.Read(packet)
	if packet = packet[:size]; network == "tcp" && err == nil {
		packet = packet[2:]
	}
	if query.Unpack(packet) != nil {
		return
	}
	if reply := w.replyTo(query, network, server); reply != nil {
		if packet, _ = reply.Pack(); network == "tcp" { // an empty packet fails the lookup
			packet = append(binary.BigEndian.AppendUint16(nil, uint16(len(packet))), packet...)
		}
		_, _ = conn.Write(packet)
	}
	_, _ = conn.Read(packet) // until the server hangs up
}

func (w *world) replyTo(query *dns.Msg, network, server string) *dns.Msg {
	w.mu.Lock()
	defer w.mu.Unlock()
	q := query.Question[0]
	name := strings.TrimSuffix(q.Name, ".")
	if q.Qtype == dns.TypeA {
		w.asked = append(w.asked, network+" "+server+" "+name)
	}
	text, isSet := w.replies[server]
	if !isSet {
		text, isSet = w.replies[name+" "+dns.TypeToString[q.Qtype]]
	}
	switch {
	case !isSet:
		text = "NOERROR ra | ns . 86400 SOA . . 1 1 1 1 86400"
	case text == "":
		return nil
	}
	reply := testkit.Reply(query, text)
	if network == "udp" {
		reply.Truncate(int(query.IsEdns0().UDPSize()))
	}
	return reply
}

// stanza serves a file that is named for its zone, with more lines.
func stanza(origin string, lines ...string) string {
	return fmt.Sprintf("authority ~/db.%s %s {\n%s\n}\n", origin, origin, strings.Join(lines, "\n"))
}

func block(first string, parts ...string) string {
	return first + " {\n" + strings.Join(parts, "\n") + "\n}\n"
}

const (
	asking  = "alias " + resolver
	storing = "storage ~/data"
	tsig    = "tsig {\nsecret key. " + secret + "\n}"
)
