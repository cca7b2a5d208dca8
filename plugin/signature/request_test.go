package signature

import (
	"errors"
	"testing"
	"time"

	"github.com/coredns/coredns/plugin/pkg/dnstest"
	"github.com/coredns/coredns/plugin/test"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/inbound"
	"github.com/authority/authority/internal/testkit"
)

const secret, otherSecret = "c2VjcmV0LWZvci10ZXN0cy1hbG9uZQ==", "YW5vdGhlcg=="

func signedQuery(t *testing.T) (query *dns.Msg, signed *Request, mac string) {
	query = testkit.Query("example SOA").SetTsig("Key.", dns.HmacSHA256, 300, time.Now().Unix())
	packet, mac, err := dns.TsigGenerate(query, secret, "", false)
	testkit.Check(t, err)
	ctx, _ := With(t.Context(), inbound.Read(packet, inbound.Standard).Signed)
	return query, Of(ctx), mac
}

func TestEachBlockChecksWithItsOwnSecrets(t *testing.T) {
	_, signed, _ := signedQuery(t)
	for _, c := range []struct {
		secrets Secrets
		want    error
	}{
		{Secrets{"key.": otherSecret}, dns.ErrSig},
		{Secrets{"key.": secret}, nil},
		{Secrets{"other.": secret}, dns.ErrSecret},
	} {
		if got := WithStatus(nil, signed.VerdictBy(c.secrets)).TsigStatus(); !errors.Is(got, c.want) {
			t.Errorf("%v gives %v", c.secrets, got)
		}
	}
	if signed.Holds() || Of(t.Context()).Holds() {
		t.Error("a signature holds before its request has come to a block")
	}
}

func TestTheSigningWriterFillsInTheRecord(t *testing.T) {
	query, signed, mac := signedQuery(t)
	signed.Settle(Secrets{"key.": secret})
	client := dnstest.NewRecorder(new(test.ResponseWriter))
	testkit.Check(t, signed.Signing(client).WriteMsg(new(dns.Msg).SetReply(query).SetTsig("key.", dns.HmacSHA256, 300, 0)))
	packet, err := client.Msg.Pack()
	testkit.Check(t, err)
	testkit.Check(t, dns.TsigVerify(packet, secret, mac, false))
}

func TestARejectedRequestGetsItsErrorAndNoData(t *testing.T) {
	query, signed, _ := signedQuery(t)
	signed.Settle(nil)
	answer := new(dns.Msg).SetReply(query).SetEdns0(1232, true)
	answer.Authoritative, answer.Answer = true, []dns.RR{test.A("example. 60 A 192.0.2.1")}
	if m, wantsSigning := signed.TakeOff(answer); m != answer || wantsSigning {
		t.Errorf("another plugin's answer has become %v", m)
	}
	signed.Reject()
	client := dnstest.NewRecorder(new(test.ResponseWriter))
	testkit.Check(t, signed.Signing(client).WriteMsg(answer))
	m := client.Msg
	if m.Rcode != dns.RcodeNotAuth || m.Authoritative || len(m.Answer) > 0 || m.IsEdns0() == nil {
		t.Errorf("the reply is %v", m)
	}
	if signature := m.IsTsig(); signature == nil || signature.Error != dns.RcodeBadKey || signature.MACSize != 0 {
		t.Errorf("its signature is %v", signature)
	}
}
