package answer

import (
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/plugin/listener"
)

// Respell writes the reply's names so that the rewrite plugin knows them again.
func (r *Reply) Respell(asked dnsname.Name, spelling listener.Spelling) {
	if spelling == listener.AsInZone {
		return
	}
	for _, sets := range r.Sections {
		for i := range sets {
			set := &sets[i]
			if spelling == listener.AsInQuestion && set.Owner.Equal(asked) {
				set.Owner = asked
			} else {
				set.Owner = dnsname.AppendLower(nil, set.Owner)
			}
			if hasNamesToRewrite(set.Type) {
				var folded []byte
				for rec := range set.Records() {
					folded = record.AppendPacked(folded, rec.AppendFolded(nil))
				}
				set.Packed = folded
			}
		}
	}
}

// hasNamesToRewrite holds for the types whose data that plugin edits. Signatures cover theirs in lower case.
func hasNamesToRewrite(rtype uint16) bool {
	switch rtype {
	case dns.TypeNS, dns.TypeCNAME, dns.TypeSOA, dns.TypePTR, dns.TypeMX, dns.TypeSRV, dns.TypeNAPTR, dns.TypeDNAME:
		return true
	}
	return false
}
