package listener

import (
	"crypto/hmac"
	"encoding/hex"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/tsig"
	"github.com/authority/authority/internal/wire"
)

// tsigProvider is that of miekg/dns, but it sees through a mask, and takes a key's name in any case (RFC 4343).
type tsigProvider struct{ *server }

// keyOf fails with the errors that the tsig plugin tells apart.
func keyOf(s *dnsserver.Server, signature *dns.TSIG) (*tsig.Key, error) {
	secret, known := s.TsigSecret[signature.Hdr.Name]
	if !known {
		secret, known = s.TsigSecret[dns.CanonicalName(signature.Hdr.Name)]
	}
	if !known {
		return nil, dns.ErrSecret
	}
	key, err := tsig.NewKey(signature.Hdr.Name, signature.Algorithm, secret)
	if err != nil {
		return nil, dns.ErrKeyAlg
	}
	return key, nil
}

// Generate implements dns.TsigProvider.
func (p tsigProvider) Generate(signed []byte, signature *dns.TSIG) ([]byte, error) {
	key, err := keyOf(p.Server, signature)
	if err != nil {
		return nil, err
	}
	return key.Sum(signed), nil
}

// Verify implements dns.TsigProvider. What a query's signature covers starts with the query.
func (p tsigProvider) Verify(signed []byte, signature *dns.TSIG) error {
	if p.masks(wire.FlagsOf(signed).Opcode()) {
		unmaskPacket(signed)
	}
	want, err := p.Generate(signed, signature)
	if got, hexErr := hex.DecodeString(signature.MAC); err == nil && (hexErr != nil || !hmac.Equal(got, want)) {
		return dns.ErrSig
	}
	return err
}
