package test

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"encoding/pem"
	"io"
	"net"
	"net/http"
	"net/netip"
	"testing"
	"time"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"
	"github.com/pires/go-proxyproto"
	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"

	"github.com/authority/authority/internal/testkit"
)

// withCertificate adds the files "cert" and "key", and returns the settings of a client that trusts them.
func withCertificate(t *testing.T, zones files) *tls.Config {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	check(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	check(t, err)
	zones["cert"] = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}))
	zones["key"] = string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}))
	trusted := x509.NewCertPool()
	trusted.AppendCertsFromPEM([]byte(zones["cert"]))
	return &tls.Config{RootCAs: trusted}
}

func dialQUIC(t *testing.T, address string, config *tls.Config) (ask func(question string) *dns.Msg) {
	send := connectQUIC(t, address, config)
	return func(question string) *dns.Msg {
		t.Helper()
		m := query(question)
		m.Id = 0
		return unpack(t, send(pack(t, m)))
	}
}

// connectQUIC returns what sends a packet, whose id must be zero, over one connection.
func connectQUIC(t *testing.T, address string, config *tls.Config) (send func(packet []byte) []byte) {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	t.Cleanup(cancel)
	config = config.Clone()
	config.NextProtos = []string{"doq"}
	conn, err := quic.DialAddr(ctx, address, config, &quic.Config{KeepAlivePeriod: time.Second})
	check(t, err)
	t.Cleanup(func() { check(t, conn.CloseWithError(0, "")) })
	return func(packet []byte) []byte {
		t.Helper()
		stream, err := conn.OpenStreamSync(ctx)
		check(t, err)
		_, err = stream.Write(dnsserver.AddPrefix(packet))
		check(t, err)
		check(t, stream.Close())
		reply, err := io.ReadAll(stream)
		check(t, err)
		return reply[2:]
	}
}

// postTo returns what sends a packet to a server of DNS over HTTP.
func postTo(t *testing.T, address string, transport http.RoundTripper) (send func(packet []byte) []byte) {
	return func(packet []byte) []byte {
		t.Helper()
		web := &http.Client{Transport: transport, Timeout: time.Minute}
		response, err := web.Post("https://"+address+"/dns-query", "application/dns-message", bytes.NewReader(packet))
		check(t, err)
		defer response.Body.Close()
		reply, err := io.ReadAll(response.Body)
		check(t, err)
		return reply
	}
}

// callGRPC returns what sends a packet to a server of DNS over gRPC, whose messages have the packet as their one field.
func callGRPC(t *testing.T, address string, transport http.RoundTripper) (send func(packet []byte) []byte) {
	const frameHead, fieldTag = 5, 1<<3 | 2
	return func(packet []byte) []byte {
		t.Helper()
		message := append(binary.AppendUvarint([]byte{fieldTag}, uint64(len(packet))), packet...)
		frame := append(binary.BigEndian.AppendUint32([]byte{0}, uint32(len(message))), message...)
		web := &http.Client{Transport: transport, Timeout: time.Minute}
		response, err := web.Post("https://"+address+"/coredns.dns.DnsService/Query", "application/grpc", bytes.NewReader(frame))
		check(t, err)
		defer response.Body.Close()
		frame, err = io.ReadAll(response.Body)
		if check(t, err); len(frame) <= frameHead {
			return nil
		}
		_, lengthSize := binary.Uvarint(frame[frameHead+1:])
		return frame[frameHead+1+lengthSize:]
	}
}

// connectBy returns what sends a packet by one of CoreDNS's transports. It keeps its connection, and returns nil once that is closed.
func connectBy(t *testing.T, scheme, address string, config *tls.Config) (send func(packet []byte) []byte) {
	switch scheme {
	case "quic":
		return connectQUIC(t, address, config)
	case "https", "grpc":
		transport := &http.Transport{TLSClientConfig: config.Clone(), ForceAttemptHTTP2: true}
		t.Cleanup(transport.CloseIdleConnections)
		if scheme == "grpc" {
			return callGRPC(t, address, transport)
		}
		return postTo(t, address, transport)
	}
	conn, err := (&dns.Client{Net: map[string]string{"dns": "tcp", "tls": "tcp-tls"}[scheme], TLSConfig: config, Timeout: time.Minute}).Dial(address)
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	return func(packet []byte) []byte {
		check(t, conn.SetDeadline(time.Now().Add(time.Minute)))
		if _, err := conn.Write(packet); err != nil {
			return nil
		}
		reply, _ := conn.ReadMsgHeader(nil) // nil if the server has hung up
		return reply
	}
}

func TestAQUICConnectionFollowsReloads(t *testing.T) {
	t.Parallel()
	zones := files{"one": head + "a A 192.0.2.1\n", "two": head + "a A 192.0.2.2\n"}
	config := withCertificate(t, zones)
	corefile := func(lines string) string {
		return "quic://example:{PORT} {\ntls cert key\ntimeouts {\nidle 2m\nread 2m\n}\n" + lines + "\n}"
	}
	for lines, want := range map[string]string{
		"authority two":                  "NOERROR aa | an a.example. 300 A 192.0.2.2",
		"file two":                       "NOERROR aa | an a.example. 300 A 192.0.2.2 | ns example. 300 NS ns.other.",
		"acl {\nblock\n}\nauthority one": "REFUSED",
	} {
		s := start(t, corefile("authority one"), zones)
		ask := dialQUIC(t, s.address, config)
		expect(t, ask("a.example A"), "NOERROR aa | an a.example. 300 A 192.0.2.1")
		s.write("Corefile", corefile(lines))
		s.reloadCorefile()
		expect(t, ask("a.example A"), want)
	}
}

func TestALargeSetIsWholeOverQUIC(t *testing.T) {
	t.Parallel()
	const count = 1000
	zones := files{"db": head + "www CNAME big.test.\n" + lines(count, "big A 10.0.%")}
	config := withCertificate(t, zones)
	corefile := func(scheme string) string {
		return scheme + "://example:{PORT} {\ntls cert key\ncache\nauthority db\n}\n" + scheme + "://test:{PORT} {\ntls cert key\nauthority db\n}"
	}
	overHTTP := &http3.Transport{TLSClientConfig: config}
	defer func() { check(t, overHTTP.Close()) }()
	send := postTo(t, start(t, corefile("https3"), zones).address, overHTTP)
	post := func(question string) *dns.Msg { return unpack(t, send(pack(t, query(question)))) }
	for name, ask := range map[string]func(string) *dns.Msg{"DoQ": dialQUIC(t, start(t, corefile("quic"), zones).address, config), "DoH3": post} {
		for _, question := range []string{"big.example A", "big.example A +edns", "big.test A"} { // the second from the cache
			if m := ask(question); m.Truncated || len(m.Answer) != count {
				t.Errorf("%s, %s: %d records, TC %v", name, question, len(m.Answer), m.Truncated)
			}
		}
	}
}

func TestTheClientBehindAProxyIsKnown(t *testing.T) {
	t.Parallel()
	primary := preparePrimary(t, head+"a A 192.0.2.1\n").run()
	s := start(t, "example:{PORT} {\nproxyproto {\nallow 127.0.0.2/32\n}\nauthority {\nprimary "+primary.address+"\ninverse 192.0.2.0/24\n}\n}", nil)
	s.await("a.example A", "192.0.2.1")
	onBehalfOf := func(client string, m *dns.Msg) *dns.Msg {
		source := net.UDPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(client), 1053))
		header, err := proxyproto.HeaderProxyFromAddrs(2, source, source).Format()
		check(t, err)
		return unpack(t, s.from("127.0.0.2").raw(append(header, pack(t, m)...)))
	}
	expectNames(t, onBehalfOf("192.0.2.7", inverseQuery(t, "A 192.0.2.1")), "a.example.")
	expectRcode(t, onBehalfOf("198.51.100.7", inverseQuery(t, "A 192.0.2.1")), dns.RcodeRefused)
	expectRcode(t, onBehalfOf("127.0.0.1", new(dns.Msg).SetNotify("example.")), dns.RcodeSuccess)
	expectRcode(t, onBehalfOf("192.0.2.7", new(dns.Msg).SetNotify("example.")), dns.RcodeRefused)
}

func TestOldQueriesAndUpdatesWorkOverTLS(t *testing.T) {
	t.Parallel()
	zones := files{"db": head}
	config := withCertificate(t, zones)
	s := start(t, "tls://example:{PORT} {\ntls cert key\n"+tsigBlock+"authority db {\ninverse\nstorage data\nupdate key * *\n}\n}", zones)
	send := connectBy(t, "tls", s.address, config)
	expectText(t, "the update", signedExchange(t, send, "key.", secret, testkit.Update("example", "add a 60 A 192.0.2.1")), "NOERROR signed")
	expectNames(t, unpack(t, send(pack(t, inverseQuery(t, "A 192.0.2.1")))), "a.example.")
}
