// Package catalogzone reads and makes catalog zones (RFC 9432).
package catalogzone

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/coredns/coredns/plugin/pkg/catalog"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

const labelLen = 16

// LongestName leaves room in a catalog zone's name for the labels of a member.
const LongestName = dnsname.MaxLen - 1 - labelLen - len(".zones")

// Member is a zone that a catalog zone lists.
type Member struct {
	Origin dnsname.Name
	// Label is the member's own. Under another, it is a new zone.
	Label string
	// MovesTo is the catalog zone that its "coo" property names, or nil.
	MovesTo dnsname.Name
}

// Parse returns the members, or an error for a zone that is no valid catalog.
func Parse(z *zone.Zone) ([]Member, error) {
	var records []dns.RR
	for r := range z.Records() {
		records = append(records, r.RR())
	}
	parsed, err := catalog.Parse(z.Origin().String(), records)
	if err != nil {
		return nil, err
	}
	members := make([]Member, len(parsed.Members))
	for i, listed := range parsed.Members {
		members[i].Label = listed.ID
		members[i].Origin, err = dnsname.Parse(listed.Zone)
		if err == nil && listed.ChangeOfOwnership != "" {
			members[i].MovesTo, err = dnsname.Parse(listed.ChangeOfOwnership)
		}
		if err != nil {
			return nil, err
		}
	}
	return members, nil
}

// Build returns a catalog zone in which each member's label follows from its name.
func Build(origin dnsname.Name, serial uint32, members []dnsname.Name) *zone.Zone {
	const refresh, retry, expire = 60, 10, math.MaxInt32 - 1
	invalid := dnsname.MustParse("invalid")
	soa := slices.Concat(invalid, invalid)
	for _, number := range []uint32{serial, refresh, retry, expire, 0} {
		soa = binary.BigEndian.AppendUint32(soa, number)
	}
	b := zone.NewBuilder(origin, dns.ClassINET, zone.RFC1034, func(zone.Problem) {}) // these records have none
	add := func(labels string, rtype uint16, data []byte) {
		b.Add(record.Record{Owner: append([]byte(labels), origin...), Type: rtype, Class: dns.ClassINET, Data: data}, 0)
	}
	add("", dns.TypeSOA, soa)
	add("", dns.TypeNS, invalid)
	add("\x07version", dns.TypeTXT, []byte("\x012"))
	for _, member := range members {
		key := []byte(member.Key())
		add(fmt.Sprintf("%c%.*x\x05zones", labelLen, labelLen/2, sha256.Sum256(key)), dns.TypePTR, key)
	}
	return b.Finish()
}

// MembersOf is a quick Parse for a zone that Build has made. The names point into the zone.
func MembersOf(z *zone.Zone) (members []dnsname.Name) {
	for r := range z.Records() {
		if r.Type == dns.TypePTR {
			members = append(members, r.Target())
		}
	}
	return members
}
