package zone

import (
	"fmt"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
)

// This file is about data that we serve, and that a secondary would not take.

// BIND 9.18.28 and later drop the transfer of a zone that is over either of these, unless they are told otherwise.
const bindRecordsPerType, bindTypesPerName = 100, 100

func tooManyRecords(name dnsname.Name, rtype uint16) string {
	return fmt.Sprintf("%s has more than %d %s records, so a BIND secondary refuses the whole zone unless its max-records-per-type is raised",
		name, bindRecordsPerType, record.TypeString(rtype))
}

func tooManyTypes(name dnsname.Name) string {
	return fmt.Sprintf("%s has more than %d types, so a BIND secondary refuses the whole zone unless its max-types-per-name is raised",
		name, bindTypesPerName)
}

// FitsATransfer reports whether a message of a transfer has room for the record, whatever its key and options.
func FitsATransfer(r record.Record, origin dnsname.Name) bool {
	// The largest signature has a key's name of 255 bytes, and is one of SHA-512.
	const largestTSIG, expireOption = dnsname.MaxLen + record.FixedLen + len(dns.HmacSHA512) + 1 + 16 + 64, 8
	return wire.HeaderLen+len(origin)+wire.QuestionFixedLen+r.Size()+wire.OPTLen+expireOption+largestTSIG <= dns.MaxMsgSize
}

// Hazards describes what a step has added that common secondaries refuse the zone for. Both of its zones must exist.
func (s Step) Hazards() (hazards []string) {
	for node := range s.Nodes(s.To) {
		before := s.From.Find(node.Name())
		hazards = appendOverLimits(hazards, before, node)
		if hazard := knotsObjection(s.To, node); hazard != "" && knotsObjection(s.From, before) == "" {
			hazards = append(hazards, hazard+", so a Knot secondary refuses the whole zone")
		}
	}
	return hazards
}

func appendOverLimits(hazards []string, before, node Node) []string {
	const leastSizeOfMany = 2 * bindRecordsPerType // each record has its length
	for set := range node.Sets() {
		if len(set.Packed) < leastSizeOfMany {
			continue
		}
		if count := set.Len(); count > bindRecordsPerType && count > before.Set(set.Type).Len() {
			hazards = append(hazards, tooManyRecords(node.Name(), set.Type))
		}
	}
	if count := countSets(node); count > bindTypesPerName && count > countSets(before) {
		hazards = append(hazards, tooManyTypes(node.Name()))
	}
	return hazards
}

func countSets(node Node) (count int) {
	for range node.Sets() {
		count++
	}
	return count
}

// knotsObjection is "" for a node that passes the checks which Knot always makes.
func knotsObjection(z *Zone, node Node) string {
	if !node.Exists() || !node.HasRecords() || node.is(flagHashed) {
		return ""
	}
	name := node.Name()
	switch reached, outcome := z.Descend(name); {
	case outcome == Redirected && len(reached.Name()) < len(name):
		return fmt.Sprintf("%s has records below the DNAME of %s (RFC 6672 2.4)", name, reached.Name())
	case node.is(flagDNAME) && node.IsCut():
		return fmt.Sprintf("%s has a DNAME beside its NS records (RFC 6672 2.3)", name)
	}
	return ""
}
