package record

import (
	"bytes"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"
)

// Earlier releases had miekg/dns read the types that are not vital. Files that
// they started with must still start the server, and their stored copies must
// open, so that reader has the last word on text which ours refuses.

// fewestWords covers for miekg/dns, which takes a missing last field as empty.
var fewestWords = map[uint16]int{
	dns.TypeDS: 4, dns.TypeCDS: 4, dns.TypeDNSKEY: 4, dns.TypeCDNSKEY: 4, dns.TypeSSHFP: 3, dns.TypeTLSA: 4,
	dns.TypeSMIMEA: 4, dns.TypeCAA: 3, dns.TypeCERT: 4, dns.TypeRRSIG: 9, dns.TypeZONEMD: 4, dns.TypeURI: 3,
}

// appendTolerated reports false if miekg/dns cannot read the words either.
func (p *Parser) appendTolerated(dst []byte, rtype uint16, words []Field) ([]byte, bool) {
	if len(words) < max(1, fewestWords[rtype]) || dns.TypeToRR[rtype] == nil {
		return dst, false
	}
	line := strconv.AppendUint([]byte(". 0 IN TYPE"), uint64(rtype), 10)
	for i, word := range words {
		if i == 0 || !word.Joined {
			line = append(line, ' ')
		}
		if word.Quoted || rtype == dns.TypeNAPTR && i >= 2 && i <= 4 { // it wants those strings quoted
			line = append(append(append(line, '"'), word.Text...), '"')
		} else {
			line = append(line, respell(rtype, i, word.Text)...)
		}
	}
	rr, ok := dns.NewZoneParser(bytes.NewReader(line), p.dataOrigin().String(), "").Next()
	if !ok {
		return dst, false
	}
	sortTypeBitmap(rr)
	out, err := appendRRData(dst, rr)
	return out, err == nil && Record{Type: rtype, Class: dns.ClassINET, Data: out[len(dst):]}.Check() == nil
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
