package audit

import (
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

var (
	aPolicy      = &need{qtype: dns.TypeTXT, isMet: zone.Node.HasSenderPolicy, lacking: "SPF policy", forwards: true}
	aMailDomain  = &need{qtype: dns.TypeMX, isMet: hasExchange, lacking: "MX record"}
	needsOfTerms = map[string]*need{"a:": aHost, "mx:": aMailDomain, "include:": aPolicy, "redirect=": aPolicy}
)

func hasExchange(node zone.Node) bool { return !node.Set(dns.TypeMX).Empty() }

// checkSenderPolicy checks the names in the terms of RFC 7208 that fail without them. It passes over those with macros.
func (a *auditor) checkSenderPolicy(e *zonedb.Entry, r record.Record) {
	if !r.IsSPF() {
		return
	}
	var redirect dnsname.Name
	for term := range strings.FieldsSeq(joinedText(r.Data)) {
		term = strings.TrimLeft(term, "+-~?")
		if strings.EqualFold(term, "all") { // no later term counts, nor a redirect anywhere
			return
		}
		keywordLen := strings.IndexAny(term, ":=") + 1
		keyword := strings.ToLower(term[:keywordLen])
		domain, _, _ := strings.Cut(term[keywordLen:], "/")
		wanted := needsOfTerms[keyword]
		if wanted == nil || strings.Contains(domain, "%") {
			continue
		}
		switch target, err := dnsname.Parse(domain); {
		case err != nil:
		case keyword == "redirect=":
			redirect = target
		default:
			a.checkTarget(e, r, target, wanted)
		}
	}
	if redirect != nil {
		a.checkTarget(e, r, redirect, aPolicy)
	}
}

// joinedText puts the strings of a TXT record together without blanks (RFC 7208 3.3).
func joinedText(data []byte) string {
	var text strings.Builder
	text.Grow(len(data))
	for len(data) > 0 {
		end := min(1+int(data[0]), len(data))
		text.Write(data[1:end])
		data = data[end:]
	}
	return text.String()
}
