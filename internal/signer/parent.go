package signer

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// SourceKeys is the data of the records about keys that a zone's source has at its apex.
type SourceKeys struct {
	DNSKEY  [][]byte `json:"dnskey,omitempty"`
	CDS     [][]byte `json:"cds,omitempty"`
	CDNSKEY [][]byte `json:"cdnskey,omitempty"`
}

// SourceKeysOf returns copies, which do not keep the zone in memory.
func SourceKeysOf(z *zone.Zone) *SourceKeys {
	apex := z.Apex()
	return &SourceKeys{dataOf(apex.Set(dns.TypeDNSKEY)), dataOf(apex.Set(dns.TypeCDS)), dataOf(apex.Set(dns.TypeCDNSKEY))}
}

func dataOf(set record.Set) (all [][]byte) {
	for r := range set.Records() {
		all = append(all, slices.Clone(r.Data))
	}
	return all
}

// Equal takes the records in their order.
func (s *SourceKeys) Equal(other *SourceKeys) bool {
	same := func(a, b [][]byte) bool { return slices.EqualFunc(a, b, bytes.Equal) }
	return same(s.DNSKEY, other.DNSKEY) && same(s.CDS, other.CDS) && same(s.CDNSKEY, other.CDNSKEY)
}

func (s *SourceKeys) has(id KeyID) bool {
	return slices.ContainsFunc(s.DNSKEY, func(data []byte) bool { return idOf(data) == id })
}

// The records that ask a parent to remove the DS (RFC 8078 4).
var (
	deleteCDS     = []byte{0, 0, 0, 0, 0}
	deleteCDNSKEY = []byte{0, 0, 3, 0, 0}
)

// AsksToGoUnsigned reports whether the source has either record with the algorithm 0.
func (p Plan) AsksToGoUnsigned() bool {
	return slices.ContainsFunc(p.source.CDS, func(data []byte) bool { return len(data) > 2 && data[2] == 0 }) ||
		slices.ContainsFunc(p.source.CDNSKEY, func(data []byte) bool { return len(data) > 3 && data[3] == 0 })
}

// LeavesCDSOut reports whether another signer's DS may be at the parent, which our records alone would take away.
func (p Plan) LeavesCDSOut() bool {
	return p.source.CDS == nil && p.source.CDNSKEY == nil &&
		slices.ContainsFunc(p.published, func(k *Key) bool { return k.isGuest })
}

// HoldsRequests reports whether CDS and CDNSKEY wait for the caches to forget the unsigned zone.
func (p Plan) HoldsRequests() bool { return p.holdsRequests && !p.AsksToGoUnsigned() }

// publishedRequests returns the data of the CDS and CDNSKEY sets that the zone is to have now.
func (p Plan) publishedRequests() (cds, cdnskey [][]byte) {
	if (p.holdsRequests || p.isOutOfSync) && !p.AsksToGoUnsigned() {
		return nil, nil
	}
	return p.requests()
}

// requests returns the data of the CDS and CDNSKEY sets: ours and the source's. The two must name the same keys (RFC 7344 4).
func (p Plan) requests() (cds, cdnskey [][]byte) {
	switch {
	case p.AsksToGoUnsigned():
		return [][]byte{deleteCDS}, [][]byte{deleteCDNSKEY}
	case p.LeavesCDSOut():
		return nil, nil
	}
	keys := slices.Clone(p.forParent)
	for _, data := range p.source.CDNSKEY {
		if k := publicKey(p.published[0].origin, idOf(data)); !has(keys, k) {
			keys = append(keys, k)
		}
	}
	for _, k := range keys {
		cds, cdnskey = append(cds, k.ds()), append(cdnskey, k.data)
	}
	for _, data := range p.source.CDS {
		if !slices.ContainsFunc(keys, func(k *Key) bool { return k.hasTagOf(data) }) {
			cds, cdnskey = append(cds, data), nil
		}
	}
	return cds, cdnskey
}

// WantedDS returns the data of all DS records that the parent should have. It reports false if that is not known.
func (p Plan) WantedDS() (ds [][]byte, isKnown bool) {
	if p.AsksToGoUnsigned() {
		return nil, true
	}
	ds, _ = p.requests()
	return ds, ds != nil
}

// OwnDS returns the DS records of the keys that are offered to the parent.
func (p Plan) OwnDS() (records []record.Record) {
	for _, k := range p.forParent {
		records = append(records,
			record.Record{Owner: k.origin, Type: dns.TypeDS, Class: dns.ClassINET, TTL: p.keyTTL(), Data: k.ds()})
	}
	return records
}

// Spare returns the KSKs that sign the DNSKEY set, and are not offered to the parent.
func (p Plan) Spare() []*Key {
	return those(p.keySigners, func(k *Key) bool { return k.isKSK() && !has(p.forParent, k) })
}

// ds returns the data of the key's DS, with SHA-256.
func (k *Key) ds() []byte {
	digest := sha256.Sum256(slices.Concat([]byte(k.origin.Key()), k.data))
	return append(append(binary.BigEndian.AppendUint16(nil, k.tag), k.Algorithm(), dns.SHA256), digest[:]...)
}

// hasTagOf reports whether the data of a DS may be for the key.
func (k *Key) hasTagOf(ds []byte) bool {
	return len(ds) > 4 && binary.BigEndian.Uint16(ds) == k.tag && ds[2] == k.Algorithm()
}

// IsNamedBy reports whether a DS is for the key. With a type of digest that is not known, it goes by the tag.
func (k *Key) IsNamedBy(ds record.Record) bool {
	if !k.hasTagOf(ds.Data) {
		return false
	}
	own := k.public.ToDS(ds.Data[3])
	return own == nil || strings.EqualFold(own.Digest, hex.EncodeToString(ds.Data[4:]))
}

// isSurelyNamedBy is IsNamedBy for the digests that all validators take.
func (k *Key) isSurelyNamedBy(ds record.Record) bool {
	return k.IsNamedBy(ds) && (ds.Data[3] == dns.SHA256 || ds.Data[3] == dns.SHA384)
}

// IsEnteredBy reports whether one of the DS records is for a key that signs the DNSKEY set.
func (p Plan) IsEnteredBy(ds []record.Record) bool {
	return slices.ContainsFunc(p.keySigners, func(k *Key) bool { return slices.ContainsFunc(ds, k.IsNamedBy) })
}

// EntriesIn returns the keys that sign a zone's DNSKEY set, of which it takes the records and their signatures.
// It does not verify those.
func EntriesIn(origin dnsname.Name, records []record.Record) (entries []*Key) {
	for _, r := range records {
		if r.Type != dns.TypeDNSKEY {
			continue
		}
		k := publicKey(origin, idOf(r.Data))
		isItsOwn := func(signature record.Record) bool { return signature.Type == dns.TypeRRSIG && k.hasMade(signature) }
		if slices.ContainsFunc(records, isItsOwn) {
			entries = append(entries, k)
		}
	}
	return entries
}

// LeadsToAKey reports whether one of the DS records is for a key that signs a zone's DNSKEY set.
func LeadsToAKey(ds record.Set, z *zone.Zone) bool {
	return slices.ContainsFunc(rolesIn(z).with(SignsKeys), func(id KeyID) bool {
		return slices.ContainsFunc(slices.Collect(ds.Records()), publicKey(z.Origin(), id).IsNamedBy)
	})
}

// Judge tells whether a parent's DS records have one for a key that is offered, and one for a former key.
// Those for keys that are not ours do not count, as another signer may have them.
func (d Decision) Judge(ds []record.Record) (hasOffered, hasFormer bool) {
	for _, r := range ds {
		hasOffered = hasOffered || slices.ContainsFunc(d.forParent, func(k *Key) bool { return k.isSurelyNamedBy(r) })
		hasFormer = hasFormer || slices.ContainsFunc(d.Former, func(k *Key) bool { return k.hasTagOf(r.Data) })
	}
	return hasOffered, hasFormer
}

// SetDSEnd notes when the DS records of the former keys will have left all caches.
// The zero time says that the parent has them.
func (h *History) SetDSEnd(end, now time.Time) {
	h.DSChanged = time.Time{}
	if !end.IsZero() {
		h.DSChanged = now
	}
	for id, facts := range h.Keys {
		if facts.MayHaveDS && h.Current.Roles[id]&Offered == 0 {
			facts.DSEnd = end
			h.Keys[id] = facts
		}
	}
}
