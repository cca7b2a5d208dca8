package test

import (
	"crypto/tls"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

// makeCertificates returns the files of a CA, and of a certificate that it has given ns.example and 127.0.0.1.
func makeCertificates(t *testing.T) files {
	dir, made := t.TempDir(), files{}
	request := []string{tool(t, "openssl"), "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"}
	mustRun(t, dir, append(request, "-subj", "/CN=ca", "-keyout", "ca.key", "-out", "ca.pem")...)
	mustRun(t, dir, append(request, "-subj", "/CN=ns", "-keyout", "ns.key", "-out", "ns.pem", "-CA", "ca.pem", "-CAkey", "ca.key",
		"-addext", "subjectAltName=DNS:ns.example,IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE")...)
	for _, name := range []string{"ca.pem", "ns.pem", "ns.key"} {
		made[name] = testkit.ReadFile(t, dir+"/"+name)
	}
	return made
}

// bindOverTLS is a BIND that also listens for TLS, with the files of makeCertificates.
func bindOverTLS(port int, options string) peer {
	bind := peers["bind"]
	bind.config = strings.Replace(bind.config, "/* OPTIONS */", fmt.Sprintf("listen-on port %d tls own { 127.0.0.1; };", port), 1) +
		`tls own { cert-file "{DIR}/ns.pem"; key-file "{DIR}/ns.key"; ` + options + " };\n"
	return bind
}

func TestTransfersFromBINDOverTLS(t *testing.T) {
	t.Parallel()
	zones, port, tlsPort := makeCertificates(t), testkit.Port(t), testkit.Port(t)
	bind := bindOverTLS(tlsPort, "")
	zones["db"], zones["copies/.keep"] = peerZone(1), ""
	from := "key key\nprimary tls://" + loopback(tlsPort) + "\n"
	s := prepare(t, secondaryCorefile(from+"tls ca.pem"), zones)
	running, primary, dir := bind.start(t, bind.primary, port, s.port, zones)
	s.run().await("a.example A", "192.0.2.1")
	editPeer(t, running, dir, files{"db": peerZone(2)})
	s.awaitLog("by IXFR", 1)
	s.await("a.example A", "192.0.2.2")
	sameZone(t, s.address, primary.address)

	start(t, secondaryCorefile(from+"tls ca.pem\ntls_servername ns.example"), zones).await("a.example A", "192.0.2.2")
	for options, want := range map[string]string{"": "unknown authority", "tls ca.pem\ntls_servername other.example": "not other.example"} {
		doubting := start(t, secondaryCorefile(from+options), zones)
		doubting.awaitLog(want, 1)
		doubting.expect("a.example A", "SERVFAIL")
	}
}

func TestTransfersToBINDOverTLS(t *testing.T) {
	t.Parallel()
	bind, zones, port := peers["bind"], makeCertificates(t), testkit.Port(t)
	zones["db"] = peerZone(1)
	s := start(t, overTLS(primaryCorefile(loopback(port))), zones)
	bind.config += `tls trusting { ca-file "{DIR}/ca.pem"; remote-hostname "ns.example"; };` + "\n"
	role := strings.Replace(bind.secondary, `key "key."`, `key "key." tls trusting`, 1)
	_, secondary, _ := bind.start(t, role, port, s.port, files{"ca.pem": zones["ca.pem"]})
	s.write("db", peerZone(2))
	secondary.await("a.example A", "192.0.2.2")
	s.awaitLog("Outgoing transfer of 6 records", 1)
}

// overTLS moves a Corefile of one block to tls://, with the files of makeCertificates.
func overTLS(corefile string) string {
	return "tls://" + strings.Replace(corefile, "{\n", "{\ntls ns.pem ns.key\n", 1)
}

func TestDigAndKdigTakeATransferOverTLS(t *testing.T) {
	t.Parallel()
	zones := makeCertificates(t)
	zones["db"] = head + lines(3000, "h# TXT text-#")
	s := start(t, overTLS(primaryCorefile()), zones)
	for program, edns := range map[string]string{"dig": "-r", "kdig": "+edns"} {
		for _, key := range [][]string{nil, {"-y", "hmac-sha256:key.:" + secret}} {
			argv := []string{tool(t, program), edns, "@127.0.0.1", "-p", strconv.Itoa(s.port), "+tls-ca=ca.pem", "+tls-hostname=ns.example"}
			got := runIn(t, s.dir, slices.Concat(argv, key, []string{"example", "AXFR"})...)
			if got.code != 0 || got.stderr != "" || !strings.Contains(got.stdout, "3003 records") || strings.Contains(got.stdout, "verify") {
				t.Errorf("%s %q: %s%s", program, key, got.stderr, got.stdout[max(0, len(got.stdout)-500):])
			}
		}
	}
}

func TestTLS12CarriesQueriesButNoTransfer(t *testing.T) {
	t.Parallel()
	for name, plugins := range map[string]string{"example.": "", "outer.example.": "rewrite name exact outer.example. example."} {
		zones := files{"db": head}
		config := withCertificate(t, zones)
		s := start(t, "tls://"+blockWith("tls cert key\ntransfer {\nto *\n}\n"+plugins, ""), zones)
		for version, want := range map[uint16]string{tls.VersionTLS12: "REFUSED", tls.VersionTLS13: "NOERROR"} {
			config.MaxVersion = version
			send := connectBy(t, "tls", s.address, config.Clone())
			for _, m := range []*dns.Msg{query(name + " AXFR"), new(dns.Msg).SetIxfr(name, 0, ".", ".")} {
				expectText(t, plugins, dns.RcodeToString[unpack(t, send(pack(t, m))).Rcode], want)
				expectText(t, plugins, signedExchange(t, send, "key.", secret, m), want+" signed")
			}
			expectText(t, "a query", signedExchange(t, send, "key.", secret, query(name+" SOA")), "NOERROR signed")
			if version == tls.VersionTLS12 {
				contains(t, unpack(t, send(pack(t, query(name+" AXFR +edns")))).String(), "transfers need TLS 1.3")
			}
		}
		s.awaitLog("Refused a transfer of example. to 127.0.0.1: transfers need TLS 1.3, and the client has connected with TLS 1.2", 1)
	}
}

func TestASecondaryTakesNothingOverTLS12(t *testing.T) {
	t.Parallel()
	zones, tlsPort := makeCertificates(t), testkit.Port(t)
	bind := bindOverTLS(tlsPort, "protocols { TLSv1.2; };")
	zones["db"], zones["copies/.keep"] = head, ""
	bind.start(t, "type primary;", testkit.Port(t), testkit.Port(t), zones)
	s := start(t, secondaryCorefile("primary tls://"+loopback(tlsPort)+"\ntls ca.pem"), zones)
	s.awaitLog("check that it offers TLS 1.3", 1)
	s.expect("example SOA", "SERVFAIL")
}

func TestAnUpdateIsForwardedOverTLSWithAClientsCertificate(t *testing.T) {
	t.Parallel()
	zones := makeCertificates(t)
	zones["db"] = head
	corefile := updatedCorefile("tls ns.pem ns.key ca.pem {\nclient_auth require_and_verify\n}", "")
	primary := start(t, "tls://"+strings.Replace(corefile, " 2.0.192.in-addr.arpa:{PORT}", "", 1), zones)
	s := start(t, forwarderCorefile("", "tls://"+primary.address+"\ntls ns.pem ns.key ca.pem"), zones)
	s.update("add a 60 TXT x")
	s.await("a.example TXT", `"x"`)
	start(t, forwarderCorefile("", "tls://"+primary.address+"\ntls ca.pem"), zones).awaitLog("certificate required", 1)
}

func TestMistakesInTheOptionsForTLS(t *testing.T) {
	t.Parallel()
	for options, want := range map[string]string{
		"primary 127.0.0.1:1\ntls":                  "the stanza has none",
		"primary tls://127.0.0.1:1\ntls missing":    "missing",
		"primary tls://127.0.0.1:1\ntls Corefile":   "Corefile holds no certificate",
		"primary tls://127.0.0.1:1\ntls_servername": "want the name",
		"primary https://127.0.0.1:1":               "is not an address",
	} {
		contains(t, failToStart(t, secondaryCorefile(options), files{"copies/.keep": ""}), want)
	}
}

func TestATLSAddressWithoutACertificateDrawsAWarning(t *testing.T) {
	t.Parallel()
	const warning = "transfers are not encrypted"
	contains(t, start(t, "tls://"+blockWith("", ""), files{"db": head}).log(), warning)

	zones := files{"db": head}
	withCertificate(t, zones)
	if log := start(t, "tls://"+blockWith("tls cert key", ""), zones).log(); strings.Contains(log, warning) {
		t.Errorf("a block with a certificate gets:\n%s", log)
	}
}
