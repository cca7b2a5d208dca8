package record

import (
	"slices"

	"github.com/miekg/dns"
)

// The types that miekg/dns has no constant for.
const (
	TypeWKS    uint16 = 11
	typeNSAP   uint16 = 22
	TypeA6     uint16 = 38
	typeSINK   uint16 = 40
	TypeDSYNC  uint16 = 66
	typeHHIT   uint16 = 67
	typeBRID   uint16 = 68
	typeDOA    uint16 = 259
	typeWALLET uint16 = 262
)

// TypeALIAS is our number for a record that no RFC has, from the range for private use. Secondaries and stored copies
// have it, so it must never change. It is not PowerDNS's, or a secondary with that software would look the target up itself.
const TypeALIAS uint16 = 65345

// row is a type of record. Adding a type is adding a row.
type row struct {
	name   string
	traits traits
	// fields is nil for a type that has no text form.
	fields  []*field
	example string
	// rule checks what the fields alone do not, in data that has their form.
	rule func(data []byte) error

	// The rest follows from the fields.
	leastWords, names int
	// nameStart is where the first name is, unless that depends on the data.
	nameStart int
}

type traits uint8

const (
	// common types are read by BIND and Knot alike. A file for others has the rest in RFC 3597's form.
	common traits = 1 << iota
	// vital types are of no use unless they have their form: a transfer or a file that gets one wrong fails.
	vital
	// lateNames marks a type that was once stored as opaque data, so its names need not be well-formed.
	lateNames
	// anyBytes marks a type that no RFC describes. Its fields are only a way to write it.
	anyBytes
)

func of(fields ...*field) []*field { return fields }

const (
	hostExample   = "host.example.org."
	routeExample  = "10 " + hostExample
	pairExample   = "one.example.org. two.example.org."
	textExample   = `"some text"`
	digestExample = "60485 13 2 HEX"
	keyExample    = "257 3 13 BASE64"
	signedExample = "A 13 2 3600 20300101000000 20200101000000 60485 example.org. BASE64"
	tlsaExample   = "3 1 1 HEX"
	svcbExample   = "1 . alpn=h2"
)

var (
	digestFields       = of(short, algorithm, digestType, hexBytes)
	keyFields          = of(keyFlags, keyProtocol, algorithm, keyBytes)
	signatureFields    = of(typeName, algorithm, octet, long, instant, instant, short, name, base64Bytes)
	oldSignatureFields = of(typeName, algorithm, octet, long, date, date, short, name, base64Bytes)
	hashingFields      = of(hashAlgorithm, octet, short, salt)
)

var table = map[uint16]*row{
	dns.TypeA:          {name: "A", traits: common | vital, fields: of(ipv4), example: "192.0.2.1"},
	dns.TypeNS:         {name: "NS", traits: common | vital, fields: of(name), example: hostExample},
	dns.TypeMD:         {name: "MD", traits: vital, fields: of(name), example: hostExample},
	dns.TypeMF:         {name: "MF", traits: vital, fields: of(name), example: hostExample},
	dns.TypeCNAME:      {name: "CNAME", traits: common | vital, fields: of(name), example: hostExample},
	dns.TypeSOA:        {name: "SOA", traits: common | vital, fields: of(name, mailbox, long, period, period, period, period), example: "ns.example.org. admin.example.org. 1 1h 10m 1w 5m"},
	dns.TypeMB:         {name: "MB", traits: vital, fields: of(name), example: hostExample},
	dns.TypeMG:         {name: "MG", traits: vital, fields: of(name), example: hostExample},
	dns.TypeMR:         {name: "MR", traits: vital, fields: of(name), example: hostExample},
	dns.TypeNULL:       {name: "NULL"},
	TypeWKS:            {name: "WKS", traits: vital, fields: of(ipv4, protocol, ports), example: "192.0.2.1 tcp smtp 53", rule: checkPorts},
	dns.TypePTR:        {name: "PTR", traits: common | vital, fields: of(name), example: hostExample},
	dns.TypeHINFO:      {name: "HINFO", traits: common | vital, fields: of(text, text), example: `"DEC-2060" "TOPS20"`},
	dns.TypeMINFO:      {name: "MINFO", traits: common | vital, fields: of(name, name), example: pairExample},
	dns.TypeMX:         {name: "MX", traits: common | vital, fields: of(short, name), example: routeExample},
	dns.TypeTXT:        {name: "TXT", traits: common | vital, fields: of(texts), example: textExample},
	dns.TypeRP:         {name: "RP", traits: common | vital, fields: of(name, name), example: pairExample},
	dns.TypeAFSDB:      {name: "AFSDB", traits: common | vital, fields: of(short, name), example: routeExample},
	dns.TypeX25:        {name: "X25", fields: of(text), example: "311061700956", rule: checkX25},
	dns.TypeISDN:       {name: "ISDN", fields: of(text, optional(text)), example: "150862028003217 004"},
	dns.TypeRT:         {name: "RT", traits: common | vital, fields: of(short, name), example: routeExample},
	typeNSAP:           {name: "NSAP", fields: of(nsap), example: "0x47.0005.80"},
	dns.TypeNSAPPTR:    {name: "NSAP-PTR", fields: of(name), example: hostExample},
	dns.TypeSIG:        {name: "SIG", fields: oldSignatureFields, example: signedExample, rule: checkSignatureBytes},
	dns.TypeKEY:        {name: "KEY", traits: common, fields: keyFields, example: keyExample, rule: checkOldKey},
	dns.TypePX:         {name: "PX", fields: of(short, name, name), example: "10 " + pairExample},
	dns.TypeGPOS:       {name: "GPOS", fields: of(text, text, text), example: "-32.6882 116.8652 10.0"},
	dns.TypeAAAA:       {name: "AAAA", traits: common | vital, fields: of(ipv6), example: "2001:db8::1"},
	dns.TypeLOC:        {name: "LOC", traits: common, fields: of(location), example: "52 22 23 N 4 53 32 E -2m", rule: checkLocation},
	dns.TypeNXT:        {name: "NXT", fields: of(name, oldTypeSet), example: hostExample + " A MX"},
	dns.TypeEID:        {name: "EID", fields: of(hexBytes), example: "HEX"},
	dns.TypeNIMLOC:     {name: "NIMLOC", fields: of(hexBytes), example: "HEX"},
	dns.TypeSRV:        {name: "SRV", traits: common | vital, fields: of(short, short, short, name), example: "0 5 443 " + hostExample},
	dns.TypeATMA:       {name: "ATMA", fields: of(atmAddress), example: "+358.400.1234567"},
	dns.TypeNAPTR:      {name: "NAPTR", traits: common, fields: of(short, short, text, text, text, name), example: `10 0 "S" "SIP+D2U" "" _sip._udp.example.org.`, rule: checkNAPTR},
	dns.TypeKX:         {name: "KX", traits: common | vital, fields: of(short, name), example: routeExample},
	dns.TypeCERT:       {name: "CERT", traits: common, fields: of(certificateType, short, certificateAlgorithm, base64Bytes), example: "PKIX 1 RSASHA256 BASE64"},
	TypeA6:             {name: "A6", traits: lateNames, fields: of(octet, addressSuffix, prefixName), example: "64 ::1 " + hostExample},
	dns.TypeDNAME:      {name: "DNAME", traits: common | vital, fields: of(name), example: hostExample},
	typeSINK:           {name: "SINK", fields: of(octet, octet, octet, optional(base64Bytes)), example: "1 0 0 BASE64"},
	dns.TypeAPL:        {name: "APL", traits: common, fields: of(prefixes), example: "1:192.0.2.0/24 !2:2001:db8::/32"},
	dns.TypeDS:         {name: "DS", traits: common, fields: digestFields, example: digestExample, rule: checkDigest},
	dns.TypeSSHFP:      {name: "SSHFP", traits: common, fields: of(octet, octet, optional(hexBytes)), example: "4 2 HEX", rule: checkFingerprint},
	dns.TypeIPSECKEY:   {name: "IPSECKEY", traits: common, fields: of(octet, octet, octet, gateway, optional(base64Bytes)), example: "10 1 2 192.0.2.1 BASE64", rule: checkIPSECKEY},
	dns.TypeRRSIG:      {name: "RRSIG", traits: common, fields: signatureFields, example: signedExample, rule: checkSignature},
	dns.TypeNSEC:       {name: "NSEC", traits: common, fields: of(name, typeSet), example: hostExample + " A RRSIG NSEC"},
	dns.TypeDNSKEY:     {name: "DNSKEY", traits: common, fields: keyFields, example: keyExample, rule: checkKey},
	dns.TypeDHCID:      {name: "DHCID", traits: common, fields: of(base64Bytes), example: "BASE64"},
	dns.TypeNSEC3:      {name: "NSEC3", traits: common, fields: slices.Concat(hashingFields, of(hashedName, optional(typeSet))), example: "1 0 0 - BASE32 A RRSIG", rule: checkNSEC3},
	dns.TypeNSEC3PARAM: {name: "NSEC3PARAM", traits: common, fields: hashingFields, example: "1 0 0 -"},
	dns.TypeTLSA:       {name: "TLSA", traits: common, fields: of(octet, octet, octet, hexBytes), example: tlsaExample, rule: checkAssociation},
	dns.TypeSMIMEA:     {name: "SMIMEA", traits: common, fields: of(octet, octet, octet, hexBytes), example: tlsaExample, rule: checkAssociation},
	dns.TypeHIP:        {name: "HIP", traits: lateNames, fields: of(hostIdentity, names), example: "2 HEX BASE64 " + hostExample},
	dns.TypeNINFO:      {name: "NINFO", fields: of(texts), example: textExample},
	dns.TypeRKEY:       {name: "RKEY", fields: keyFields, example: "0 3 13 BASE64", rule: checkRKEY},
	dns.TypeTALINK:     {name: "TALINK", fields: of(name, name), example: pairExample},
	dns.TypeCDS:        {name: "CDS", traits: common, fields: digestFields, example: digestExample, rule: checkDigest},
	dns.TypeCDNSKEY:    {name: "CDNSKEY", traits: common, fields: keyFields, example: keyExample, rule: checkKey},
	dns.TypeOPENPGPKEY: {name: "OPENPGPKEY", traits: common, fields: of(base64Bytes), example: "BASE64"},
	dns.TypeCSYNC:      {name: "CSYNC", traits: common, fields: of(long, short, optional(typeSet)), example: "66 3 A NS AAAA"},
	dns.TypeZONEMD:     {name: "ZONEMD", traits: common, fields: of(long, octet, octet, hexBytes), example: "7 1 1 HEX", rule: checkZoneDigest},
	dns.TypeSVCB:       {name: "SVCB", traits: common, fields: of(short, name, parameters), example: svcbExample, rule: checkBinding},
	dns.TypeHTTPS:      {name: "HTTPS", traits: common, fields: of(short, name, parameters), example: svcbExample, rule: checkBinding},
	TypeDSYNC:          {name: "DSYNC", traits: lateNames, fields: of(typeName, scheme, short, name), example: "CDS NOTIFY 5359 " + hostExample},
	typeHHIT:           {name: "HHIT", fields: of(base64Bytes), example: "BASE64"},
	typeBRID:           {name: "BRID", fields: of(base64Bytes), example: "BASE64"},
	dns.TypeSPF:        {name: "SPF", traits: common | vital, fields: of(texts), example: `"v=spf1 -all"`},
	dns.TypeUINFO:      {name: "UINFO", traits: anyBytes, fields: of(text), example: textExample},
	dns.TypeUID:        {name: "UID", traits: anyBytes, fields: of(long), example: "1000"},
	dns.TypeGID:        {name: "GID", traits: anyBytes, fields: of(long), example: "1000"},
	dns.TypeUNSPEC:     {name: "UNSPEC"},
	dns.TypeNID:        {name: "NID", traits: common, fields: of(short, locator), example: "10 0014:4fff:ff20:ee64"},
	dns.TypeL32:        {name: "L32", traits: common, fields: of(short, ipv4), example: "10 10.1.2.0"},
	dns.TypeL64:        {name: "L64", traits: common, fields: of(short, locator), example: "10 2001:0db8:1140:1000"},
	dns.TypeLP:         {name: "LP", traits: common, fields: of(short, name), example: routeExample},
	dns.TypeEUI48:      {name: "EUI48", traits: common, fields: of(hexGroups(6, 1, '-')), example: "00-00-5e-00-53-2a"},
	dns.TypeEUI64:      {name: "EUI64", traits: common, fields: of(hexGroups(8, 1, '-')), example: "00-00-5e-ef-10-00-00-2a"},
	dns.TypeURI:        {name: "URI", traits: common, fields: of(short, short, uri), example: `10 1 "https://example.org/"`},
	dns.TypeCAA:        {name: "CAA", traits: common, fields: of(octet, tag, longText), example: `0 issue "ca.example.net"`, rule: checkCAA},
	dns.TypeAVC:        {name: "AVC", fields: of(texts), example: textExample},
	typeDOA:            {name: "DOA", fields: of(long, long, octet, text, base64OrDash), example: `0 1 2 "text/plain" BASE64`},
	dns.TypeAMTRELAY:   {name: "AMTRELAY", fields: of(octet, relayKind, relay), example: "10 0 1 192.0.2.1"},
	dns.TypeRESINFO:    {name: "RESINFO", fields: of(texts), example: "qnamemin exterr=15-17"},
	typeWALLET:         {name: "WALLET", fields: of(texts), example: `"BTC" "ADDRESS"`},
	dns.TypeTA:         {name: "TA", fields: digestFields, example: digestExample, rule: checkDigest},
	dns.TypeDLV:        {name: "DLV", fields: digestFields, example: digestExample, rule: checkDigest},
	TypeALIAS:          {name: "ALIAS", traits: vital, fields: of(name), example: hostExample},
}

// Type A is the one whose form depends on the class.
var (
	chaosAddress = &row{name: "A", traits: common | vital, fields: of(name, octal), example: "ch-addr.net. 3141"}
	phoneNumber  = &row{name: "A", traits: common | vital, fields: of(phone), example: "302-555-0000"}
	unknownType  = &row{}
)

var (
	// rows is the table, for the code that its own fields call.
	rows map[uint16]*row
	// lowRows spares most records the map.
	lowRows     [typeWALLET + 1]*row
	typesByName = map[string]uint16{"ANAME": TypeALIAS}
)

func init() {
	for i := range lowRows {
		lowRows[i] = unknownType
	}
	rows = table
	for rtype, r := range rows {
		r.derive()
		if typesByName[r.name] = rtype; int(rtype) < len(lowRows) {
			lowRows[rtype] = r
		}
	}
	chaosAddress.derive()
	phoneNumber.derive()
}

// varies is the nameStart of a row whose names must be looked for in each record.
const varies = -1

func (r *row) derive() {
	for _, f := range r.fields {
		if !f.optional {
			r.leastWords++
		}
		switch {
		case f.holdsNames && (f.size != oneName || r.traits&lateNames != 0):
			r.names, r.nameStart = r.names+1, varies
		case f.holdsNames:
			r.names++
		case r.names == 0 && r.nameStart != varies && f.size > 0:
			r.nameStart += f.size
		case r.names == 0:
			r.nameStart = varies
		}
	}
}

func rowOf(rtype, class uint16) *row {
	switch {
	case rtype == dns.TypeA && class == dns.ClassCHAOS:
		return chaosAddress
	case rtype == dns.TypeA && class == dns.ClassCSNET:
		return phoneNumber
	case rtype == dns.TypeA && class != dns.ClassINET && class != dns.ClassHESIOD:
		return unknownType
	case int(rtype) < len(lowRows):
		return lowRows[rtype]
	case rows[rtype] != nil:
		return rows[rtype]
	}
	return unknownType
}
