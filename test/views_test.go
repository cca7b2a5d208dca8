package test

import (
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

// saysSigned is says for a query that is signed with the tests' secret.
func (c client) saysSigned(key, question string) string {
	c.timeout = time.Second
	packet, err := signedWith(key, query(question))
	if err == nil {
		packet, err = c.tryRaw(packet)
	}
	if err != nil {
		return err.Error()
	}
	return testkit.Summary(unpack(c.tb, packet))
}

func (c client) awaitSigned(key, question, part string) {
	c.tb.Helper()
	eventually(c.tb, question+" with "+key+" gives "+part+" at "+c.address, func() bool {
		return strings.Contains(c.saysSigned(key, question), part)
	})
}

func TestTheExampleOfTwoViews(t *testing.T) {
	t.Parallel()
	const insideKey, outsideKey = "hmac-sha256:inside:aW5zaWRlLXRvLXJlcGxhY2U=", "hmac-sha256:outside:b3V0c2lkZS10by1yZXBsYWNl"
	corefile := strings.NewReplacer("example.org {", "example.org:{PORT} {", "10.0.0.0/8", "127.0.0.9/32").
		Replace(fileOfPage(t, "views.md", "Corefile"))
	s := start(t, corefile, files{"db.inside": head + "@ TXT inside\n", "db.outside": head + "@ TXT outside\n"})
	contains(t, s.from("127.0.0.9").says("example.org TXT"), `"inside"`)
	contains(t, s.says("example.org TXT"), `"outside"`)
	contains(t, s.dig("-y", insideKey, "example.org", "AXFR"), `"inside"`)
	contains(t, s.dig("-y", outsideKey, "-b", "127.0.0.9", "example.org", "AXFR"), `"outside"`)
	if strings.Contains(s.log(), "WARNING") {
		t.Error("the example draws warnings")
	}
}

const viewByKey = "metadata\nview in {\nexpr metadata('authority/key') == 'key.'\n}\n" + tsigBlock

var viewZones = files{"in": head + "host A 192.0.2.1\n", "out": head + "host A 192.0.2.2\n", "shared": head + "to CNAME host.example.\n"}

func TestAKeyChoosesTheViewOnEachTransport(t *testing.T) {
	t.Parallel()
	for _, scheme := range []string{"dns", "tls", "quic", "https"} {
		zones := maps.Clone(viewZones)
		config := withCertificate(t, zones)
		first := scheme + "://example:{PORT} {\ntls cert key\n"
		s := start(t, first+viewByKey+"authority in\n}\n"+first+"authority shared\n}", zones)
		send := connectBy(t, scheme, s.address, config)
		// Only the inside has that name.
		m := query("host.example A")
		expectText(t, scheme, signedExchange(t, send, "key.", secret, m), "NOERROR signed")
		expectText(t, scheme, signedExchange(t, send, "key.", otherSecret, m), "NOTAUTH BADSIG")
		m.Id = 0 // for QUIC
		expectRcode(t, unpack(t, send(pack(t, m))), dns.RcodeNameError)
	}
}

func TestNoCacheHandsOnWhatAKeyHasOpened(t *testing.T) {
	t.Parallel()
	const alias = "template IN A {\nanswer \"{{.Name}} 60 CNAME host.example.\"\n}\n"
	s := start(t, "example:{PORT} {\n"+viewByKey+"cache\nauthority in\n}\nexample:{PORT} {\ncache\nauthority out\n}\n"+
		"shared:{PORT} {\ncache\n"+tsigBlock+"authority shared {\nupstream\n}\n}\n"+
		"direct:{PORT} {\n"+tsigBlock+"authority shared {\nupstream\ndirect\n}\n}\n"+
		"keyed:{PORT} {\ncache\n"+tsigBlock+alias+"}\nkeyless:{PORT} {\ncache\n"+alias+"}", viewZones)
	for range 2 {
		for question, withKey := range map[string]string{
			"host.example A": "192.0.2.1", "to.shared A": "192.0.2.1", "to.direct A": "192.0.2.1",
			"to.keyed A": "192.0.2.2", "to.keyless A": "192.0.2.2",
		} {
			contains(t, s.saysSigned("key.", question), withKey)
			contains(t, s.says(question), "192.0.2.2")
		}
	}
}

func TestTheLogShowsTheKeyOfItsOwnBlock(t *testing.T) {
	t.Parallel()
	const log = "log . \"{type} {rcode} by [{/authority/key}]\"\n"
	s := start(t, "example:{PORT} {\n"+viewByKey+log+"whoami\n}\nexample:{PORT} {\nmetadata\n"+log+"authority out\n}", viewZones)
	s.saysSigned("key.", "example A")
	s.saysSigned("key.", "sub.example DS")
	s.saysSigned("other.", "example MX")
	s.says("example NS")
	s.expectLog("A NOERROR by [key.]", "DS NOERROR by [key.]", "MX NOTAUTH by []", "NS NOERROR by []")
}
