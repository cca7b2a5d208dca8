package test

import (
	"encoding/binary"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

// taskBlock returns the first code block that has a text, from a heading of the manual on. Its server is 127.0.0.1.
func taskBlock(t *testing.T, heading, text string) string {
	t.Helper()
	_, section, _ := strings.Cut(testkit.ReadFile(t, testkit.Root()+"/docs/tasks.md"), "## "+heading)
	for i, part := range strings.Split(section, "```") {
		if _, code, _ := strings.Cut(part, "\n"); i%2 == 1 && strings.Contains(code, text) {
			return strings.NewReplacer("c2VjcmV0LXRvLXJlcGxhY2U=", secret, "/data", "data", "192.0.2.53", "127.0.0.1").Replace(code)
		}
	}
	t.Fatalf("the manual has no code with %q under %q", text, heading)
	return ""
}

// taskCorefile is the one under a heading of the manual.
func taskCorefile(t *testing.T, heading string) string { return taskBlock(t, heading, "authority") }

func TestNsupdateAndKnsupdate(t *testing.T) {
	t.Parallel()
	if !isolate(t) {
		return
	}
	s := start(t, updatedCorefile("", ""), files{"db": head})
	for _, program := range []string{"nsupdate", "knsupdate"} {
		for i, transport := range [][]string{nil, {"-v"}} {
			name := fmt.Sprint(program, i, ".example.")
			s.write("script", fmt.Sprintf("server 127.0.0.1 %d\nzone example.\nprereq nxdomain %s\nupdate add %[2]s 60 TXT \"caf\\195\\169\"\nupdate add %[2]s 60 HTTPS 1 . alpn=h2\nsend\n", s.port, name))
			argv := slices.Concat([]string{tool(t, program), "-y", "hmac-sha256:key.:" + secret}, transport, []string{"script"})
			mustRun(t, s.dir, argv...)
			contains(t, s.says(name+" ANY"), `TXT "caf\195\169"`, "HTTPS 1 . alpn=")
			if again := runIn(t, s.dir, argv...); again.code == 0 || !strings.Contains(again.stdout+again.stderr, "YXDOMAIN") {
				t.Errorf("%s took a second run well: %+v", program, again)
			}
		}
	}
}

// startWithPebble serves the manual's Corefile for ACME beside a CA that asks it. It is for a test that is isolated.
func startWithPebble(t *testing.T) *server {
	s := start(t, taskCorefile(t, "Get certificates"), files{"db.example.org": head})
	mustRun(t, s.dir, tool(t, "openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=pebble", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", "tls.key", "-out", "tls.crt")
	s.write("pebble.json", `{"pebble": {"listenAddress": "127.0.0.1:14000", "certificate": "tls.crt", "privateKey": "tls.key", "httpPort": 5002, "tlsPort": 5001}}`)
	launch(t, s.dir, "env", "PEBBLE_VA_NOSLEEP=1", "PEBBLE_WFE_NONCEREJECT=0", tool(t, "pebble"), "-config", "pebble.json", "-dnsserver", "127.0.0.1:53").awaitLog("ACME directory available", 1)
	eventually(t, "pebble listens", func() bool {
		conn, err := net.Dial("tcp", "127.0.0.1:14000")
		return err == nil && conn.Close() == nil
	})
	return s
}

func TestCertbotGetsACertificateFromPebble(t *testing.T) {
	t.Parallel()
	if !isolate(t) {
		return
	}
	s := startWithPebble(t)
	s.write("rfc2136.ini", taskBlock(t, "Get certificates", "dns_rfc2136_server"))
	mustRun(t, s.dir, "env", "REQUESTS_CA_BUNDLE=tls.crt", tool(t, "certbot"), "certonly", "--server", "https://127.0.0.1:14000/dir",
		"--config-dir", "certbot", "--work-dir", "certbot", "--logs-dir", "certbot", "-n", "--agree-tos", "--register-unsafely-without-email",
		"--dns-rfc2136", "--dns-rfc2136-credentials", "rfc2136.ini", "--dns-rfc2136-propagation-seconds", "0",
		"-d", "www.example.org", "-d", "a.b.example.org", "-d", "example.org")
	certificate := mustRun(t, s.dir, tool(t, "openssl"), "x509", "-noout", "-text", "-in", "certbot/live/www.example.org/cert.pem")
	contains(t, certificate, "DNS:www.example.org", "DNS:a.b.example.org")
	s.authq("diff", "data").expect(t, 1, "", "no zone there differs")
}

func TestLegoGetsAWildcardCertificateFromPebble(t *testing.T) {
	t.Parallel()
	if !isolate(t) {
		return
	}
	s := startWithPebble(t)
	// Debian's lego does not know its own version. The zone's name server is not there to be asked.
	command, unchecked := "lego --email", "--dns.disable-cp"
	if strings.Contains(mustRun(t, s.dir, tool(t, "lego"), "run", "--help"), "--email") {
		command, unchecked = "lego run", "--dns.propagation.disable-ans"
	}
	flags := "--server https://127.0.0.1:14000/dir --accept-tos --dns.resolvers 127.0.0.1:53 " + unchecked
	script := taskBlock(t, "Get certificates", "export RFC2136") +
		strings.Replace(taskBlock(t, "Get certificates", command), "--email", flags+" --email", 1)
	mustRun(t, s.dir, "env", "LEGO_CA_CERTIFICATES=tls.crt", "RFC2136_SEQUENCE_INTERVAL=1", "RFC2136_POLLING_INTERVAL=1",
		"RFC2136_PROPAGATION_TIMEOUT=10", "sh", "-ec", script)
	contains(t, mustRun(t, s.dir, tool(t, "openssl"), "x509", "-noout", "-text", "-in", ".lego/certificates/_.example.org.crt"), "DNS:*.example.org")
	s.authq("diff", "data").expect(t, 1, "", "no zone there differs")
}

func TestKeaNamesAHostAndForgetsIt(t *testing.T) {
	t.Parallel()
	if !isolate(t) {
		return
	}
	s := start(t, taskCorefile(t, "Let DHCP name the hosts"), files{"db.example.org": head, "db.192.0.2": head})
	domain := func(name string) string {
		return `{"ddns-domains": [{"name": "` + name + `", "key-name": "dhcp.", "dns-servers": [{"ip-address": "127.0.0.1"}]}]}`
	}
	s.write("kea.json", `{"DhcpDdns": {"ip-address": "127.0.0.1", "port": 53001, "dns-server-timeout": 10000, "tsig-keys": [{"name": "dhcp.", "algorithm": "HMAC-SHA256", "secret": "`+secret+`"}],
		"forward-ddns": `+domain("example.org.")+`, "reverse-ddns": `+domain("2.0.192.in-addr.arpa.")+`,
		"loggers": [{"name": "kea-dhcp-ddns", "severity": "INFO", "output_options": [{"output": "stdout"}]}]}}`)
	kea := launch(t, s.dir, "env", "KEA_PIDFILE_DIR="+s.dir, "KEA_LOCKFILE_DIR="+s.dir, tool(t, "kea-dhcp-ddns"), "-c", "kea.json")
	kea.awaitLog("DHCP_DDNS_STARTED", 1)
	eventually(t, "Kea listens", func() bool {
		return strings.Contains(testkit.ReadFile(t, "/proc/self/net/udp"), fmt.Sprintf(":%04X ", 53001))
	})
	// This is what Kea's DHCP server sends for a lease.
	lease := func(ends int, clientID string) {
		conn, err := net.Dial("udp", "127.0.0.1:53001")
		check(t, err)
		defer conn.Close()
		request := fmt.Sprintf(`{"change-type": %d, "forward-change": true, "reverse-change": true, "fqdn": "laptop.dhcp.example.org.", "ip-address": "192.0.2.10",
			"dhcid": "000101%s", "lease-expires-on": "20990101000000", "lease-length": 600, "use-conflict-resolution": true}`, ends, strings.Repeat(clientID, 32))
		_, err = conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(request))), request...))
		check(t, err)
	}
	c := clientOf(t, 53)
	lease(0, "AA")
	kea.awaitLog("DHCP_DDNS_ADD_SUCCEEDED", 1)
	contains(t, c.says("laptop.dhcp.example.org ANY")+c.says("10.2.0.192.in-addr.arpa ANY"), "A 192.0.2.10", "DHCID", "PTR laptop.dhcp.example.org.")
	lease(0, "BB")
	kea.awaitLog("DHCP_DDNS_ADD_FAILED", 1)
	lease(0, "AA")
	kea.awaitLog("DHCP_DDNS_ADD_SUCCEEDED", 2)
	lease(1, "AA")
	kea.awaitLog("DHCP_DDNS_REMOVE_SUCCEEDED", 1)
	s.authq("diff", "data").expect(t, 1, "", "no zone there differs")
}
