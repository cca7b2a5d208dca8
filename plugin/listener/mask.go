package listener

import (
	"encoding/binary"
	"math"
	"slices"
	"strconv"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
)

// maskedType stands in while miekg/dns unpacks data that it would reject or alter,
// such as an address of class CH. IANA reserves the number.
const maskedType = dns.TypeReserved

func needsMask(r record.Record) bool {
	_, isOpaque := r.RR().(*dns.RFC3597)
	return isOpaque && len(r.Data) > 0 && (r.Type == maskedType || dns.TypeToRR[r.Type] != nil)
}

// maskInverse takes a well-formed packet that starts with a record, and puts the true type after the data.
func maskInverse(packet []byte) []byte {
	_, at, err := dns.UnpackDomainName(packet, wire.HeaderLen)
	if err != nil {
		return packet
	}
	head := packet[at : at+record.FixedLen]
	rtype, size := [2]byte(head), binary.BigEndian.Uint16(head[8:])
	binary.BigEndian.PutUint16(head, maskedType)
	binary.BigEndian.PutUint16(head[8:], size+uint16(len(rtype)))
	return slices.Insert(packet, at+len(head)+int(size), rtype[:]...)
}

func unmaskInverse(r *dns.Msg) {
	const typeDigits = 4
	if len(r.Question) != 0 || len(r.Answer) != 1 {
		return
	}
	if rr, ok := r.Answer[0].(*dns.RFC3597); ok && rr.Hdr.Rrtype == maskedType && len(rr.Rdata) > typeDigits {
		end := len(rr.Rdata) - typeDigits
		rtype, _ := strconv.ParseUint(rr.Rdata[end:], 16, 16) // miekg/dns wrote the digits
		rr.Hdr.Rrtype, rr.Hdr.Rdlength, rr.Rdata = uint16(rtype), uint16(end/2), rr.Rdata[:end]
	}
}

// removalTTL stands for class NONE in a masked update, whose true type has the place of the class.
const removalTTL = math.MaxUint32

// maskUpdate keeps each byte in its place, so that compression holds and a signature can be checked after unmaskPacket.
func maskUpdate(packet []byte) {
	for head, r := range wire.Heads(packet) {
		switch {
		case r.Class == dns.ClassNONE && r.TTL == 0:
			r.TTL = removalTTL
		case r.Class != dns.ClassINET || r.TTL == removalTTL:
			continue
		}
		isCompressed := int(binary.BigEndian.Uint16(head[8:])) != len(r.Data)
		if r.Class = dns.ClassINET; !isCompressed && needsMask(r) {
			putHead(head, maskedType, r.Type, r.TTL)
		}
	}
}

func putHead(head []byte, rtype, class uint16, ttl uint32) {
	binary.BigEndian.PutUint64(head, uint64(rtype)<<48|uint64(class)<<32|uint64(ttl))
}

func unmasked(class uint16, ttl uint32) (rtype, trueClass uint16, trueTTL uint32) {
	if ttl == removalTTL {
		return class, dns.ClassNONE, 0
	}
	return class, dns.ClassINET, ttl
}

func unmaskPacket(packet []byte) {
	for head, r := range wire.Heads(packet) {
		if r.Type == maskedType {
			rtype, class, ttl := unmasked(r.Class, r.TTL)
			putHead(head, rtype, class, ttl)
		}
	}
}

// unmaskUpdate leaves the records opaque.
func unmaskUpdate(r *dns.Msg) {
	for _, section := range [...][]dns.RR{r.Answer, r.Ns} {
		for _, rr := range section {
			if h := rr.Header(); h.Rrtype == maskedType {
				h.Rrtype, h.Class, h.Ttl = unmasked(h.Class, h.Ttl)
			}
		}
	}
}
