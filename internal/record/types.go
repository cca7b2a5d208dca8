package record

import (
	"cmp"
	"net/netip"
	"strconv"
	"strings"

	"github.com/miekg/dns"
)

// Matches reports whether a question of type qtype asks for records of type rtype.
func Matches(qtype, rtype uint16) bool {
	switch qtype {
	case dns.TypeANY:
		return true
	case dns.TypeMAILA:
		return rtype == dns.TypeMD || rtype == dns.TypeMF
	case dns.TypeMAILB:
		return rtype == dns.TypeMB || rtype == dns.TypeMG || rtype == dns.TypeMR || rtype == dns.TypeMINFO
	}
	return qtype == rtype
}

// IsDataType reports whether a zone can hold records of the type (RFC 6895 3.1).
func IsDataType(rtype uint16) bool {
	return rtype != 0 && rtype != dns.TypeOPT && rtype != dns.TypeReserved && (rtype < 128 || rtype > 255)
}

// IsSignersOwn reports whether records of the type are made in the signing of a zone, or would be made wrong by it.
// Below the apex, those about keys are data like any other (RFC 9615).
func IsSignersOwn(rtype uint16, isApex bool) bool {
	switch rtype {
	case dns.TypeRRSIG, dns.TypeNSEC, dns.TypeNSEC3, dns.TypeNSEC3PARAM:
		return true
	case dns.TypeDNSKEY, dns.TypeCDS, dns.TypeCDNSKEY, dns.TypeZONEMD:
		return isApex
	}
	return false
}

// IsSingleton reports whether a name can have only one record of the type.
func IsSingleton(rtype uint16) bool {
	return rtype == dns.TypeSOA || rtype == dns.TypeCNAME || rtype == dns.TypeDNAME || rtype == TypeALIAS
}

// IsDataClass reports whether a zone can be of the class.
func IsDataClass(class uint16) bool {
	return class != 0 && class != dns.ClassNONE && class != dns.ClassANY
}

// NamesHost reports whether records of the type bring their target's addresses
// into the additional section.
func NamesHost(rtype uint16) bool {
	switch rtype {
	case dns.TypeNS, dns.TypeMX, dns.TypeSRV, dns.TypeMD, dns.TypeMF, dns.TypeMB:
		return true
	}
	return false
}

// ParseType reads a type's mnemonic or its TYPEnnn form, in any case.
func ParseType(text []byte) (uint16, bool) {
	switch string(text) { // most of a large zone, spared the map
	case "A":
		return dns.TypeA, true
	case "AAAA":
		return dns.TypeAAAA, true
	case "CNAME":
		return dns.TypeCNAME, true
	case "MX":
		return dns.TypeMX, true
	case "TXT":
		return dns.TypeTXT, true
	case "RRSIG":
		return dns.TypeRRSIG, true
	case "NSEC3":
		return dns.TypeNSEC3, true
	}
	if rtype, ok := typesByName[string(text)]; ok {
		return rtype, true
	}
	if rtype, ok := dns.StringToType[string(text)]; ok { // stored copies may list the types None and Reserved
		return rtype, true
	}
	upper := strings.ToUpper(string(text))
	if upper == "*" {
		return dns.TypeANY, true
	}
	if rtype := cmp.Or(typesByName[upper], dns.StringToType[upper]); rtype != 0 {
		return rtype, true
	}
	return numbered(upper, "TYPE")
}

// ParseClass reads the mnemonic of a class that holds data, or its CLASSnnn form, in any case.
func ParseClass(text []byte) (uint16, bool) {
	if len(text) == 2 {
		const caseBit = 0x20
		switch [2]byte{text[0] &^ caseBit, text[1] &^ caseBit} {
		case [2]byte{'I', 'N'}:
			return dns.ClassINET, true
		case [2]byte{'C', 'S'}:
			return dns.ClassCSNET, true
		case [2]byte{'C', 'H'}:
			return dns.ClassCHAOS, true
		case [2]byte{'H', 'S'}:
			return dns.ClassHESIOD, true
		}
	}
	switch {
	case len(text) < len("CHAOS") || string(text) == "CNAME":
		return 0, false
	case strings.EqualFold(string(text), "CHAOS"):
		return dns.ClassCHAOS, true
	case strings.EqualFold(string(text), "HESIOD"):
		return dns.ClassHESIOD, true
	}
	class, ok := numbered(strings.ToUpper(string(text)), "CLASS")
	return class, ok && IsDataClass(class)
}

func numbered(text, prefix string) (uint16, bool) {
	digits, ok := strings.CutPrefix(text, prefix)
	if !ok {
		return 0, false
	}
	value, err := strconv.ParseUint(digits, 10, 16)
	return uint16(value), err == nil
}

// TypeString gives a type's mnemonic, or its TYPEnnn form.
func TypeString(rtype uint16) string {
	if t := rows[rtype]; t != nil {
		return t.name
	}
	return dns.Type(rtype).String()
}

// appendType gives what ParseType reads or, forOthers, what any server does.
func appendType(dst []byte, rtype uint16, forOthers bool) []byte {
	if t := rowOf(rtype, dns.ClassINET); t.name != "" && (t.traits&common != 0 || !forOthers) {
		return append(dst, t.name...)
	}
	return strconv.AppendUint(append(dst, "TYPE"...), uint64(rtype), 10)
}

// ClassString gives a class's mnemonic, or its CLASSnnn form.
func ClassString(class uint16) string {
	if class == dns.ClassANY {
		return "ANY"
	}
	return dns.Class(class).String()
}

// AddressType returns the type of the record that holds addr.
func AddressType(addr netip.Addr) uint16 {
	if addr.Is4() {
		return dns.TypeA
	}
	return dns.TypeAAAA
}
