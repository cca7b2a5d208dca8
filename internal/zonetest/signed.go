package zonetest

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
)

// KeyFiles makes those of a key for example.
func KeyFiles(t testing.TB, algorithm uint8, flags uint16, times map[string]time.Time) (name, public, private string) {
	key := &dns.DNSKEY{Hdr: dns.RR_Header{Name: "example.", Rrtype: dns.TypeDNSKEY, Class: dns.ClassINET, Ttl: 3600}, Flags: flags, Protocol: 3, Algorithm: algorithm}
	secret, err := key.Generate(cmp.Or(map[uint8]int{dns.RSASHA256: 1024, dns.RSASHA512: 1024, dns.ECDSAP384SHA384: 384}[algorithm], 256))
	if testkit.Check(t, err); key.KeyTag() == 0 {
		return KeyFiles(t, algorithm, flags, times)
	}
	private = key.PrivateKeyString(secret)
	for label, at := range times {
		private += label + ": " + at.UTC().Format("20060102150405") + "\n"
	}
	return fmt.Sprintf("Kexample.+%03d+%05d", algorithm, key.KeyTag()), key.String(), private
}

// Keys returns those of a type at the apex.
func Keys(z *zone.Zone, rtype uint16) (keys []*dns.DNSKEY) {
	for r := range z.Apex().Set(rtype).Records() {
		r.Type = dns.TypeDNSKEY
		keys = append(keys, r.RR().(*dns.DNSKEY))
	}
	return keys
}

// Validates reports whether, by miekg/dns, a set has a signature by one of the keys that holds at that time.
func Validates(node zone.Node, set record.Set, keys []*dns.DNSKEY, now time.Time) bool {
	for r := range node.Signatures(set.Type).Records() {
		signature := r.RR().(*dns.RRSIG)
		if signature.ValidityPeriod(now) && slices.ContainsFunc(keys, func(key *dns.DNSKEY) bool { return signature.Verify(key, record.RRs([]record.Set{set})) == nil }) {
			return true
		}
	}
	return false
}

// SignedSets yields those that must have signatures, by a walk of its own.
func SignedSets(z *zone.Zone) iter.Seq2[zone.Node, record.Set] {
	isHidden := func(name dnsname.Name) bool {
		for len(name) > len(z.Origin()) {
			name = name.Parent()
			if above := z.Find(name); above.IsCut() || !above.Set(dns.TypeDNAME).Empty() {
				return true
			}
		}
		return false
	}
	return func(yield func(zone.Node, record.Set) bool) {
		for node := range z.Nodes() {
			for set := range node.Sets() {
				isOwn := set.Type == dns.TypeNSEC3 || !isHidden(node.Name()) && (!node.IsCut() || set.Type == dns.TypeDS || set.Type == dns.TypeNSEC)
				if isOwn && set.Type != dns.TypeRRSIG && !yield(node, set) {
					return
				}
			}
		}
	}
}
