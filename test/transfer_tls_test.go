package test

import (
	"fmt"
	"strings"
	"testing"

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

func TestTransfersFromBINDOverTLS(t *testing.T) {
	t.Parallel()
	bind, zones, port, tlsPort := peers["bind"], makeCertificates(t), testkit.Port(t), testkit.Port(t)
	bind.config = strings.Replace(bind.config, "/* OPTIONS */", fmt.Sprintf("listen-on port %d tls own { 127.0.0.1; };", tlsPort), 1) +
		`tls own { cert-file "{DIR}/ns.pem"; key-file "{DIR}/ns.key"; };` + "\n"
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
	s := start(t, "tls://"+strings.Replace(primaryCorefile(loopback(port)), "{\n", "{\ntls ns.pem ns.key\n", 1), zones)
	bind.config += `tls trusting { ca-file "{DIR}/ca.pem"; remote-hostname "ns.example"; };` + "\n"
	role := strings.Replace(bind.secondary, `key "key."`, `key "key." tls trusting`, 1)
	_, secondary, _ := bind.start(t, role, port, s.port, files{"ca.pem": zones["ca.pem"]})
	s.write("db", peerZone(2))
	secondary.await("a.example A", "192.0.2.2")
	s.awaitLog("Outgoing transfer of 6 records", 1)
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
