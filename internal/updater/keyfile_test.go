package updater

import (
	"fmt"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/testkit"
)

const (
	secret  = "c2Vj//V0LXRvLXRlc3Q="
	keyFile = "key \"Admin.example\" {\n\talgorithm hmac-sha256;\n\tsecret \"" + secret + "\";\n};\n"
)

var goodKeyFiles = []string{
	keyFile,
	strings.ReplaceAll(keyFile, "\n", "\r\n"),
	"# a \"key\n// {\n/* ;\n*/" + strings.ReplaceAll(keyFile, ";", "; # so\n"),
	`KEY admin.example.{Secret ` + secret + `;algorithm "HMAC-SHA256";};`,
	strings.Replace(keyFile, "LXRv", "\n  LXRv", 1),
}

func TestAKeyFileSignsAsItSays(t *testing.T) {
	files := map[string]string{}
	for _, text := range goodKeyFiles {
		files[text] = dns.HmacSHA256
	}
	for _, algorithm := range []string{dns.HmacSHA1, dns.HmacSHA224, dns.HmacSHA384, dns.HmacSHA512} {
		files[strings.Replace(keyFile, "hmac-sha256", strings.TrimSuffix(algorithm, "."), 1)] = algorithm
	}
	for text, algorithm := range files {
		key, err := ParseKey(text)
		testkit.Check(t, err)
		query, err := testkit.Query("example SOA").Pack()
		testkit.Check(t, err)
		signed, _ := key.Ask(query)
		m := new(dns.Msg)
		testkit.Check(t, m.Unpack(signed))
		testkit.Check(t, dns.TsigVerify(signed, secret, "", false))
		if got := m.IsTsig(); got.Hdr.Name != "admin.example." || got.Algorithm != algorithm {
			t.Errorf("%s signs with %v", text, got)
		}
	}
}

func TestABadKeyFileIsExplainedWithoutItsSecret(t *testing.T) {
	edited := func(old, next string) string { return strings.Replace(keyFile, old, next, 1) }
	for text, want := range map[string]string{
		"":                                "as tsig-keygen writes it",
		"hmac-sha256:admin:" + secret:     "as tsig-keygen writes it",
		edited("};", ""):                  "as tsig-keygen writes it",
		edited("algorithm", "secret"):     "as tsig-keygen writes it",
		edited(secret, ""):                "as tsig-keygen writes it",
		keyFile + keyFile:                 "more than one statement",
		edited("=", "!"):                  "not base64",
		edited("hmac-sha256", secret):     "the algorithm is not one of",
		edited("Admin", secret+"..Admin"): "not a domain name",
	} {
		_, err := ParseKey(text)
		if got := fmt.Sprint(err); !strings.Contains(got, want) || strings.Contains(got, secret[:8]) {
			t.Errorf("%s gives %s, want %q", text, got, want)
		}
	}
}

func FuzzParseKey(f *testing.F) {
	for _, text := range goodKeyFiles {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		key, err := ParseKey(text)
		if err != nil {
			if strings.Contains(err.Error(), secret[:8]) {
				t.Fatalf("the error has the secret: %v", err)
			}
			return
		}
		signed, _ := key.Ask(make([]byte, 12))
		if m := new(dns.Msg); m.Unpack(signed) != nil || m.IsTsig() == nil {
			t.Fatalf("the key %s signs as %x", key.Name, signed)
		}
	})
}
