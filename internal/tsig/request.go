package tsig

import (
	"bytes"
	"crypto/hmac"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/wire"
)

// Request is a signed request as a server has received it. Which secret should have signed it may not be known yet.
type Request struct {
	// signature is a copy, as plugins edit the request's own.
	signature dns.TSIG
	// unsigned is the message as it was before it was signed. It is nil if miekg/dns has checked the request.
	unsigned []byte
	// checkedWith is the secret that miekg/dns used, and status what came of that.
	checkedWith string
	status      error
}

// NewRequest takes a request's TSIG record, and the bytes of the packet that come before it.
func NewRequest(signature *dns.TSIG, before []byte) *Request {
	unsigned := bytes.Clone(before)
	binary.BigEndian.PutUint16(unsigned, signature.OrigId)
	countAdditional(unsigned, -1)
	return &Request{signature: *signature, unsigned: unsigned}
}

// CheckedRequest is for a request whose bytes are gone, as miekg/dns has checked it with a secret. It can hold for no other.
func CheckedRequest(signature *dns.TSIG, secret string, status error) *Request {
	return &Request{signature: *signature, checkedWith: secret, status: status}
}

// KeyName is in lower case, with its final dot.
func (r *Request) KeyName() string { return dns.CanonicalName(r.signature.Hdr.Name) }

// Verdict is what a server makes of a signed request. It signs the replies, for one goroutine at a time.
type Verdict struct {
	// Code is zero if the signature holds. Otherwise it is FORMERR or a TSIG error, and Cause has words for the operator.
	Code  int
	Cause string
	// Key is nil unless the request was made with it.
	Key *Key

	request *Request
	// session is nil if the replies go unsigned.
	session *Session
}

// Check follows RFC 8945 5.2. The secret is empty if the server has none under the key's name.
func (r *Request) Check(secret string) *Verdict {
	v := &Verdict{request: r}
	if r.signature.Algorithm == "" {
		return v.fail(dns.RcodeFormatError, "its TSIG record has no data")
	}
	if secret == "" {
		return v.fail(dns.RcodeBadKey, "the tsig plugin of this server block has no secret of that name")
	}
	if hashes[dns.CanonicalName(r.signature.Algorithm)] == nil {
		return v.fail(dns.RcodeBadKey, fmt.Sprintf("its algorithm %s is unknown; use hmac-sha256", r.signature.Algorithm))
	}
	key, err := NewKey(r.signature.Hdr.Name, r.signature.Algorithm, secret)
	if err != nil {
		return v.fail(dns.RcodeBadKey, err.Error())
	}
	mac, _ := hex.DecodeString(r.signature.MAC) // miekg/dns wrote the digits
	size := key.hash().Size()
	switch {
	case r.signature.Hdr.Class != dns.ClassANY:
		return v.fail(dns.RcodeFormatError, "its TSIG record is not of class ANY")
	case len(mac) > size || len(mac) > 0 && len(mac) < max(shortestMAC, size/2):
		return v.fail(dns.RcodeFormatError, fmt.Sprintf("its MAC has %d bytes, and the algorithm gives %d", len(mac), size))
	case errors.Is(r.status, dns.ErrKeyAlg):
		return v.fail(dns.RcodeBadKey, "CoreDNS does not take hmac-md5 over this transport; use hmac-sha256")
	case errors.Is(r.status, dns.ErrSecret):
		return v.fail(dns.RcodeBadKey, "this connection does not know the key; connect again, and spell the key's name in lower case")
	case len(mac) == 0 || !r.wasMadeWith(key, secret, mac):
		return v.fail(dns.RcodeBadSig, "the client has another secret for that key")
	}
	v.Key, v.session = key, key.Answer(mac)
	skew := time.Now().Unix() - int64(r.signature.TimeSigned)
	switch {
	case max(skew, -skew) > int64(r.signature.Fudge):
		return v.fail(dns.RcodeBadTime, fmt.Sprintf("the client's clock is %d s from ours; set both clocks", max(skew, -skew)))
	case len(mac) < size:
		return v.fail(dns.RcodeBadTrunc, fmt.Sprintf("its MAC is cut to %d of %d bytes; have the client send all", len(mac), size))
	}
	return v
}

// shortestMAC is the limit of RFC 8945 5.2.2.1.
const shortestMAC = 10

func (v *Verdict) fail(code int, cause string) *Verdict {
	v.Code, v.Cause = code, cause
	return v
}

// wasMadeWith takes a MAC that is no longer than the key's, and may be shorter.
func (r *Request) wasMadeWith(key *Key, secret string, mac []byte) bool {
	if r.unsigned == nil {
		return SameSecret(secret, r.checkedWith) && (r.status == nil || errors.Is(r.status, dns.ErrTime))
	}
	other, _ := hex.DecodeString(r.signature.OtherData) // miekg/dns wrote the digits
	session := key.newSession()
	session.mac.Write(r.unsigned)
	want := session.sum(fields{r.signature.TimeSigned, r.signature.Fudge, r.signature.Error, other})
	return hmac.Equal(mac, want[:len(mac)])
}

// Status gives the verdict as the error that CoreDNS's plugins expect of a ResponseWriter.
func (v *Verdict) Status() error {
	switch v.Code {
	case dns.RcodeSuccess:
		return nil
	case dns.RcodeBadKey:
		return dns.ErrSecret
	case dns.RcodeBadTime:
		return dns.ErrTime
	}
	return dns.ErrSig
}

// Room is the number of bytes that Sign adds to a reply if the signature holds.
func (v *Verdict) Room() int { return v.session.Room() }

// Sign ends the next reply with the TSIG record that RFC 8945 5.3 calls for.
func (v *Verdict) Sign(packet []byte) []byte {
	asked := v.request.signature
	f := fieldsForNow()
	f.code = uint16(v.Code)
	switch v.Code {
	case dns.RcodeFormatError:
		binary.BigEndian.PutUint16(packet[2:], uint16(wire.FlagsOf(packet)&^0xf|dns.RcodeFormatError))
		f.code = dns.RcodeBadSig // as BIND has it
	case dns.RcodeBadTime: // the client can check the reply by its own clock, and learns ours
		f.other = binary.BigEndian.AppendUint64(nil, f.time)[2:]
		f.time = asked.TimeSigned
	}
	var mac []byte
	if v.session != nil {
		v.session.mac.Write(packet)
		mac = v.session.sum(f)
	}
	owner, ownerErr := dnsname.Parse(asked.Hdr.Name)
	algorithm, algorithmErr := dnsname.Parse(asked.Algorithm)
	if ownerErr != nil || algorithmErr != nil { // the record had no data
		return packet
	}
	return appendRecord(packet, owner, algorithm, f, mac)
}
