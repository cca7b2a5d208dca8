package cookie

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"slices"
)

// This file lets a client carry what it may neither read nor forge. The servers that share their cookies can all open it.

const nonceLen, tagLen = 12, 16

// SealLen is what sealing adds to a text.
const SealLen = nonceLen + tagLen

// Seal encrypts a text, and binds it to a context. Equal texts give equal results, as the nonce is a hash of both.
func (all Secrets) Seal(text, context []byte) []byte {
	nonce := all[0].derive("nonce", binary.BigEndian.AppendUint32(nil, uint32(len(text))), text, context)[:nonceLen]
	return all[0].cipher().Seal(slices.Clone(nonce), nonce, text, context)
}

// Open reports false for anything that Seal has not made, with one of the secrets and that context.
func (all Secrets) Open(sealed, context []byte) (text []byte, ok bool) {
	if len(sealed) < SealLen {
		return nil, false
	}
	for _, s := range all {
		if text, err := s.cipher().Open(nil, sealed[:nonceLen], sealed[nonceLen:], context); err == nil {
			return text, true
		}
	}
	return nil, false
}

func (s secret) derive(purpose string, parts ...[]byte) []byte {
	mac := hmac.New(sha256.New, binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, s[0]), s[1]))
	mac.Write(append([]byte(purpose), slices.Concat(parts...)...))
	return mac.Sum(nil)
}

func (s secret) cipher() cipher.AEAD {
	block, _ := aes.NewCipher(s.derive("key")) // the key has a valid length
	aead, _ := cipher.NewGCM(block)            // and so has the block
	return aead
}
