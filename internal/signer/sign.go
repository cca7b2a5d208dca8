package signer

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"iter"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

const (
	day = 24 * time.Hour
	// A signature lasts until it is due and then for longestUse less up to spread, by a hash of its set and the time,
	// so that those made together are not renewed together.
	longestUse, spread = 18 * day, 8 * day
	// A signature is due when it has a reserve between these left. Those that are due within lookAhead go with it.
	leastReserve, longestReserve = 14 * day, 120 * day
	lookAhead                    = time.Hour
	// clockSkew is how far a validator's clock may be behind.
	clockSkew = time.Hour
	// signatureHeadLen is the part of an RRSIG before the signer's name.
	signatureHeadLen = 18
)

// Signer signs by one plan.
type Signer struct {
	Plan
	NSEC3 bool
	// Need is how long a signature may be handed out after the server has last served it.
	Need time.Duration
}

// NeedOf returns the time for which a cut-off secondary, and then a cache, may have a zone with that longest TTL.
func NeedOf(z *zone.Zone, longestTTL uint32) time.Duration {
	return seconds(z.SOA().First().SOA().Expire) + seconds(longestTTL)
}

// Reserve is the life that a signature has left when it is due.
func (s *Signer) Reserve() time.Duration { return min(max(s.Need, leastReserve), longestReserve) }

// run is one use of a signer.
type run struct {
	*Signer
	now    uint32
	origin dnsname.Name // in lower case
	// data has the records to sign, and old the signatures that may be kept. That may be nil.
	data, old *zone.Zone
	denialTTL uint32
	apexSets  []record.Set
	// known has the keys that old's signatures can be from.
	known []*Key
}

func (s *Signer) start(data, old *zone.Zone, now time.Time) *run {
	r := &run{Signer: s, now: uint32(now.Unix()), origin: dnsname.Name(data.Origin().Key()), data: data, old: old, denialTTL: denialTTL(data)}
	var dnskey [][]byte
	for _, k := range s.published {
		dnskey = append(dnskey, k.data)
	}
	cds, cdnskey := s.publishedRequests()
	r.addApexSet(dns.TypeDNSKEY, dnskey)
	r.addApexSet(dns.TypeCDNSKEY, cdnskey)
	r.addApexSet(dns.TypeCDS, cds)
	if s.NSEC3 {
		r.apexSets = append(r.apexSets, record.Record{Owner: data.Origin(), Type: dns.TypeNSEC3PARAM, Class: dns.ClassINET, TTL: r.denialTTL, Data: hashing}.AsSet())
	}
	if old != nil {
		held := old.Apex().Set(dns.TypeDNSKEY).Data()
		r.known = those(s.published, func(k *Key) bool {
			return slices.ContainsFunc(held, func(data []byte) bool { return bytes.Equal(data, k.data) })
		})
	}
	return r
}

func (r *run) addApexSet(rtype uint16, all [][]byte) {
	set := record.Set{Owner: r.data.Origin(), Type: rtype, Class: dns.ClassINET, TTL: r.keyTTL()}
	for _, data := range all {
		set.Packed = record.AppendPacked(set.Packed, data)
	}
	if !set.Empty() {
		r.apexSets = append(r.apexSets, set)
	}
}

func (r *run) isApex(name dnsname.Name) bool { return len(name) == len(r.origin) }

// denialTTL is that of RFC 9077.
func denialTTL(z *zone.Zone) uint32 { return min(z.SOA().TTL, z.SOA().First().SOA().Minimum) }

// owner is the work for one name.
type owner struct {
	name     dnsname.Name
	node     zone.Node
	standing zone.Outcome
	// link is the data of its NSEC or NSEC3 record, if it is to have one.
	link []byte
	// made has that record and all the name's signatures, once it is signed.
	made []record.Record
}

func (r *run) ownerAt(name dnsname.Name, node zone.Node) *owner {
	o := &owner{name: name, node: node, standing: zone.Missing}
	if node.Exists() {
		o.standing = r.data.Standing(node)
	}
	return o
}

// ownSets yields those that the zone is the authority for, which at a cut is DS alone.
func (r *run) ownSets(o *owner) iter.Seq[record.Set] {
	return func(yield func(record.Set) bool) {
		for set := range o.node.Sets() {
			isOwn := o.standing == zone.Found || o.standing == zone.Delegated && set.Type == dns.TypeDS
			if isOwn && !record.IsSignersOwn(set.Type, r.isApex(o.name)) && !yield(set) {
				return
			}
		}
		if r.isApex(o.name) {
			slices.Values(r.apexSets)(yield)
		}
	}
}

// signAll signs the owners on all processors.
func (r *run) signAll(owners []*owner) error {
	const worthAGoroutine = 8
	var next atomic.Int64
	var workers sync.WaitGroup
	errs := make([]error, min(runtime.GOMAXPROCS(0), 1+len(owners)/worthAGoroutine))
	work := func() error {
		w := worker{run: r}
		for i := next.Add(1) - 1; i < int64(len(owners)); i = next.Add(1) - 1 {
			if err := w.sign(owners[i]); err != nil {
				return err
			}
		}
		return nil
	}
	for i := range errs[1:] {
		workers.Go(func() { errs[1+i] = contain.Run("signing", work) })
	}
	errs[0] = contain.Run("signing", work)
	workers.Wait()
	return cmp.Or(errs...)
}

type worker struct {
	*run
	message []byte
}

func (w *worker) sign(o *owner) error {
	var old zone.Node
	if w.old != nil {
		old = w.old.Find(o.name)
	}
	for set := range w.ownSets(o) {
		if err := w.signSet(o, set, old); err != nil {
			return err
		}
	}
	if o.link == nil {
		return nil
	}
	link := record.Record{Owner: o.name, Type: w.linkType(), Class: dns.ClassINET, TTL: w.denialTTL, Data: o.link}
	o.made = append(o.made, link)
	return w.signSet(o, link.AsSet(), old)
}

// keysFor returns those that sign a set.
func (r *run) keysFor(set record.Set) []*Key {
	if r.isApex(set.Owner) && (set.Type == dns.TypeDNSKEY || set.Type == dns.TypeCDS || set.Type == dns.TypeCDNSKEY) {
		return r.keySigners
	}
	return r.zoneSigners
}

// signSet keeps the signatures of a set that has not changed, unless they are due.
func (w *worker) signSet(o *owner, set record.Set, old zone.Node) error {
	before := old.Set(set.Type)
	var kept record.Set
	if !before.Empty() && before.TTL == set.TTL && (bytes.Equal(before.Packed, set.Packed) || slices.EqualFunc(before.Canonical(), set.Canonical(), bytes.Equal)) {
		kept = old.Signatures(set.Type)
	}
	for _, k := range w.keysFor(set) {
		data := w.freshIn(kept, k)
		if data == nil {
			var err error
			if data, err = w.newSignature(set, k); err != nil {
				return fmt.Errorf("cannot sign with %s: %w", k.Name, err)
			}
		}
		o.made = append(o.made, record.Record{Owner: o.name, Type: dns.TypeRRSIG, Class: dns.ClassINET, TTL: set.TTL, Data: data})
	}
	return nil
}

func (r *run) freshIn(signatures record.Set, k *Key) []byte {
	for s := range signatures.Records() {
		isBy := k.hasMade(s) && slices.Contains(r.known, k)
		if isBy && !r.isDue(s, r.now) {
			return s.Data
		}
	}
	return nil
}

// newSignature is RFC 4034 3.1.8.1.
func (w *worker) newSignature(set record.Set, k *Key) ([]byte, error) {
	labels := set.Owner.Labels()
	if set.Owner.IsWildcard() {
		labels--
	}
	m := append(binary.BigEndian.AppendUint16(w.message[:0], set.Type), k.public.Algorithm, byte(labels))
	const scatter = 2654435761 // Knuth's multiplicative hash
	hash := (crc32.ChecksumIEEE(set.Owner) + uint32(set.Type) + w.now) * scatter
	life := w.Reserve() + longestUse - spread>>32*time.Duration(hash)
	for _, number := range [...]uint32{set.TTL, w.now + uint32(life/time.Second), w.now - uint32(clockSkew/time.Second)} {
		m = binary.BigEndian.AppendUint32(m, number)
	}
	m = append(binary.BigEndian.AppendUint16(m, k.tag), w.origin...)
	for _, data := range set.Canonical() {
		m = binary.BigEndian.AppendUint64(dnsname.AppendLower(m, set.Owner), uint64(set.Type)<<48|dns.ClassINET<<32|uint64(set.TTL))
		m = record.AppendPacked(m, data)
	}
	w.message = m
	signature, err := k.sign(m)
	return slices.Concat(m[:signatureHeadLen+len(w.origin)], signature), err
}
