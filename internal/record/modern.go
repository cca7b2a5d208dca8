package record

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"
)

// appendModern has miekg/dns read the types that need no care of ours.
func (p *Parser) appendModern(dst []byte, rtype uint16, fields []Field) ([]byte, error) {
	if len(fields) == 0 {
		return dst, nil
	}
	if least := fewestFields[rtype]; len(fields) < least {
		return dst, fmt.Errorf("%s data has at least %d fields; this has %d", TypeString(rtype), least, len(fields))
	}
	line := strconv.AppendUint([]byte(". 0 IN TYPE"), uint64(rtype), 10)
	for i, field := range fields {
		if i == 0 || !field.Joined {
			line = append(line, ' ')
		}
		if field.Quoted {
			line = append(append(append(line, '"'), field.Text...), '"')
		} else {
			line = append(line, respell(rtype, i, field.Text)...)
		}
	}
	parser := dns.NewZoneParser(bytes.NewReader(line), p.dataOrigin().String(), "")
	rr, ok := parser.Next()
	if !ok {
		return dst, modernError(rtype, parser.Err())
	}
	sortTypeBitmap(rr)
	start := len(dst)
	dst, err := appendRRData(dst, rr)
	if err != nil {
		return dst, modernError(rtype, err)
	}
	return dst, Record{Type: rtype, Class: dns.ClassINET, Data: dst[start:]}.Check()
}

// fewestFields covers for miekg/dns, which takes a missing last field as empty.
var fewestFields = map[uint16]int{
	dns.TypeDS: 4, dns.TypeCDS: 4, dns.TypeDNSKEY: 4, dns.TypeCDNSKEY: 4, dns.TypeSSHFP: 3, dns.TypeTLSA: 4,
	dns.TypeSMIMEA: 4, dns.TypeCAA: 3, dns.TypeCERT: 4, dns.TypeRRSIG: 9, dns.TypeZONEMD: 4, dns.TypeURI: 3,
}

// respell turns the mnemonics that miekg/dns would not know into those that it does.
func respell(rtype uint16, index int, text []byte) []byte {
	switch {
	case rtype == dns.TypeRRSIG && index == 0, rtype == dns.TypeNSEC && index > 0,
		rtype == dns.TypeNSEC3 && index > 4, rtype == dns.TypeCSYNC && index > 1:
		if listed, ok := ParseType(text); ok {
			return strconv.AppendUint([]byte("TYPE"), uint64(listed), 10)
		}
	case (rtype == dns.TypeSVCB || rtype == dns.TypeHTTPS) && index > 1:
		key, _, _ := bytes.Cut(text, []byte("="))
		return append(bytes.ToLower(key), text[len(key):]...)
	case rtype == dns.TypeCERT && index < 3, rtype == dns.TypeRRSIG && index == 1:
		return bytes.ToUpper(text)
	case (rtype == dns.TypeDNSKEY || rtype == dns.TypeCDNSKEY) && index == 2:
		if algorithm, ok := dns.StringToAlgorithm[strings.ToUpper(string(text))]; ok {
			return strconv.AppendUint(nil, uint64(algorithm), 10)
		}
	}
	return text
}

// sortTypeBitmap lets a file list types in any order, which miekg/dns cannot pack.
func sortTypeBitmap(rr dns.RR) {
	switch rr := rr.(type) {
	case *dns.NSEC:
		slices.Sort(rr.TypeBitMap)
	case *dns.NSEC3:
		slices.Sort(rr.TypeBitMap)
	case *dns.CSYNC:
		slices.Sort(rr.TypeBitMap)
	}
}

func modernError(rtype uint16, err error) error {
	cause, _, _ := strings.Cut(strings.TrimPrefix(fmt.Sprint(err), "dns: "), " at line: ")
	return fmt.Errorf("cannot read the %s data: %.200s", TypeString(rtype), cause)
}
