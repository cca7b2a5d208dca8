package signer

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/sha256"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
)

const (
	timeLayout = "20060102150405"
	// DefaultKeyTTL is for a key file that has none.
	DefaultKeyTTL = 3600
)

// always stands for a time long past.
var always = time.Unix(1, 0).UTC()

// ParseKey takes the content of both files, with nil for a private one that cannot be read. No error quotes that one.
// A key whose Delete time has passed may have any flaw, as BIND leaves such keys behind; it then cannot sign.
func ParseKey(name string, origin dnsname.Name, public, private []byte, now time.Time) (*Key, error) {
	parser := dns.NewZoneParser(bytes.NewReader(public), "", "")
	parser.SetDefaultTTL(DefaultKeyTTL)
	rr, _ := parser.Next()
	dnskey, _ := rr.(*dns.DNSKEY)
	if dnskey == nil {
		return nil, fmt.Errorf("%s.key holds no DNSKEY record", name)
	}
	r, err := record.FromRR(rr)
	if err != nil || !r.Owner.Equal(origin) {
		return nil, fmt.Errorf("%s.key is no key of %s", name, origin)
	}
	k := &Key{Name: name, origin: origin, public: dnskey, data: r.Data, id: idOf(r.Data), tag: dnskey.KeyTag()}
	times := private
	if private == nil { // BIND repeats them in the comments of the other file
		times = bytes.ReplaceAll(public, []byte("; "), nil)
	}
	if err := k.readTimes(times); err != nil {
		return nil, err
	}
	if err := k.readPrivate(private); err != nil && !reached(k.remove, now) {
		return nil, err
	}
	return k, nil
}

// readPrivate leaves the key without one if it has a flaw.
func (k *Key) readPrivate(text []byte) error {
	switch _, isKnown := digests[k.Algorithm()]; {
	case !isKnown:
		return fmt.Errorf("%s has the algorithm %d; use ECDSA, Ed25519, RSASHA256 or RSASHA512", k.Name, k.Algorithm())
	case k.public.Flags&^dns.SEP != dns.ZONE:
		return fmt.Errorf("%s has the flags %d; a key has 256 or 257, and revoked ones are not supported", k.Name, k.public.Flags)
	}
	if k.private = k.tryOut(text); k.private == nil {
		return fmt.Errorf("%s.private is damaged, or is not the other half of %[1]s.key", k.Name)
	}
	return nil
}

// tryOut returns nil unless the text has the key's private half.
func (k *Key) tryOut(text []byte) crypto.Signer {
	read, err := k.public.ReadPrivateKey(bytes.NewReader(text), "")
	if err != nil {
		return nil
	}
	switch key := read.(type) {
	case *rsa.PrivateKey:
		if key.D == nil || slices.Contains(key.Primes, nil) {
			return nil
		}
		key.Precompute()
	case ed25519.PrivateKey:
		if len(key) != ed25519.PrivateKeySize {
			return nil
		}
	}
	private, _ := read.(crypto.Signer)
	trial := &dns.RRSIG{Algorithm: k.Algorithm(), KeyTag: k.tag, SignerName: k.public.Hdr.Name}
	if private == nil || trial.Sign(private, []dns.RR{k.public}) != nil || trial.Verify(k.public, []dns.RR{k.public}) != nil {
		return nil
	}
	return private
}

// readTimes gives them the meaning that they have for dnssec-signzone -S.
func (k *Key) readTimes(text []byte) (err error) {
	fields := map[string]*time.Time{
		"Created": &k.created, "Publish": &k.publish, "Activate": &k.activate, "Inactive": &k.inactive, "Delete": &k.remove,
		"SyncPublish": &k.syncPublish, "SyncDelete": &k.syncDelete,
	}
	for line := range strings.Lines(string(text)) {
		label, value, _ := strings.Cut(line, ":")
		value, _, _ = strings.Cut(strings.TrimSpace(value), " ")
		if label == "Successor" {
			tag, _ := strconv.ParseUint(value, 10, 16) // anything else is no successor
			k.successor = uint16(tag)
		} else if field := fields[label]; field != nil {
			if *field, err = time.Parse(timeLayout, value); err != nil {
				return fmt.Errorf("%s.private has a bad time for %s; set it with dnssec-settime", k.Name, label)
			}
		}
	}
	// A key without any time is older than them, or from ldns. One that has only an end was given that later.
	if k.publish.IsZero() && k.activate.IsZero() && (k.created.IsZero() || !k.end().IsZero()) {
		k.activate = always
	}
	if k.publish.IsZero() && !k.activate.IsZero() {
		k.publish = always
	} else if !k.activate.IsZero() && k.activate.Before(k.publish) {
		k.publish = k.activate
	}
	return nil
}

// KeyFiles is what a new key's two files hold.
type KeyFiles struct {
	Name            string
	Tag             uint16
	Public, Private []byte
}

// keyBits has the size of a new key for each algorithm.
var keyBits = map[uint8]int{dns.RSASHA256: 2048, dns.RSASHA512: 2048, dns.ECDSAP256SHA256: 256, dns.ECDSAP384SHA384: 384,
	dns.ED25519: 256}

// ParseAlgorithm takes the name or number of one that keys can be made for.
func ParseAlgorithm(text string) (uint8, error) {
	for algorithm := range keyBits {
		if strings.EqualFold(text, dns.AlgorithmToString[algorithm]) || text == fmt.Sprint(algorithm) {
			return algorithm, nil
		}
	}
	return 0, fmt.Errorf("%q is none of ECDSAP256SHA256, ECDSAP384SHA384, ED25519, RSASHA256 and RSASHA512", text)
}

// NewKey makes the files of a key that signs everything from now on.
func NewKey(origin dnsname.Name, algorithm uint8, ttl uint32, now time.Time) (files KeyFiles, err error) {
	key := &dns.DNSKEY{
		Hdr:   dns.RR_Header{Name: origin.String(), Rrtype: dns.TypeDNSKEY, Class: dns.ClassINET, Ttl: ttl},
		Flags: dns.ZONE | dns.SEP, Protocol: 3, Algorithm: algorithm,
	}
	var secret crypto.PrivateKey
	for secret == nil || key.KeyTag() == 0 { // which miekg/dns takes for none
		if secret, err = key.Generate(keyBits[algorithm]); err != nil {
			return files, err
		}
	}
	r, err := record.FromRR(key)
	files = KeyFiles{Name: keyName(origin, key), Tag: key.KeyTag(), Public: []byte(r.String() + "\n")}
	files.Private = fmt.Appendf(nil, "%sCreated: %s\nPublish: %[2]s\nActivate: %[2]s\n",
		key.PrivateKeyString(secret), now.UTC().Format(timeLayout))
	return files, err
}

// WithSuccessor returns a private file that names the key which is to replace it, as dnssec-keygen -S does.
func WithSuccessor(private []byte, tag uint16) []byte {
	return withField(private, "Successor", fmt.Sprint(tag))
}

// WithoutSuccessor undoes WithSuccessor.
func WithoutSuccessor(private []byte) []byte { return withoutField(private, "Successor") }

// WithEnd returns a private file whose key has ended now.
func WithEnd(private []byte, now time.Time) []byte {
	at := now.UTC().Format(timeLayout)
	return withField(withField(private, "Inactive", at), "Delete", at)
}

func withField(private []byte, label, value string) []byte {
	return fmt.Appendf(withoutField(private, label), "%s: %s\n", label, value)
}

func withoutField(private []byte, label string) (edited []byte) {
	for line := range strings.Lines(string(private)) {
		switch {
		case strings.HasPrefix(line, label+":"):
		case strings.HasPrefix(line, "Private-key-format: v1.2"): // BIND takes that for a file without times
			edited = append(edited, "Private-key-format: v1.3\n"...)
		default:
			edited = append(append(edited, strings.TrimSuffix(line, "\n")...), '\n')
		}
	}
	return edited
}

func keyName(origin dnsname.Name, key *dns.DNSKEY) string {
	return fmt.Sprintf("%s+%03d+%05d", FilePrefix(origin), key.Algorithm, key.KeyTag())
}

// FilePrefix is what the names of a zone's key files have before the first +. As in BIND, no byte of the origin can
// make it a path.
func FilePrefix(origin dnsname.Name) string {
	const longest = 200
	name := []byte("K")
	for rest := dnsname.Name(origin.Key()); !rest.IsRoot(); rest = rest.Parent() {
		for _, c := range rest.Label() {
			if 'a' <= c && c <= 'z' || '0' <= c && c <= '9' || c == '-' || c == '_' {
				name = append(name, c)
			} else {
				name = fmt.Appendf(name, "%%%02X", c)
			}
		}
		name = append(name, '.')
	}
	switch {
	case origin.IsRoot():
		return "K."
	case len(name) > longest:
		return fmt.Sprintf("K%x", sha256.Sum256(name))
	}
	return string(name)
}
