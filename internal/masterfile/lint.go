package masterfile

import (
	"fmt"
	"strings"

	"github.com/miekg/dns"
	"golang.org/x/net/publicsuffix"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// The warnings here are those that only the whole zone shows.

// lint warns of what one record shows, and takes notes for lintZone.
func (l *loader) lint(c *class, r record.Record, relative bool, at zone.Position) {
	if !l.warnOfRecord(r, at) && expectsTarget(r.Type) {
		if target := r.Target(); !target.IsRoot() && target.Within(l.origin) {
			c.targets.add(note{at, r.Type, relative, len(r.Owner) == len(l.origin), target})
		}
	}
	if c.ownerMatters(r, len(l.origin)) {
		c.owners.add(note{at: at, rtype: r.Type, name: r.Owner})
	}
	if r.Type == dns.TypeZONEMD && len(r.Owner) == len(l.origin) {
		l.digestAt = at
	}
	c.hasCuts = c.hasCuts || r.Type == dns.TypeDNAME || r.Type == dns.TypeNS && len(r.Owner) > len(l.origin)
}

func expectsTarget(rtype uint16) bool {
	switch rtype {
	case dns.TypeCNAME, dns.TypeDNAME, dns.TypePTR, dns.TypeMG, dns.TypeMR, dns.TypeSVCB, dns.TypeHTTPS, record.TypeALIAS:
		return true
	}
	return record.NamesHost(rtype)
}

// ownerMatters picks the records that something else in the zone may hide or
// contradict. Of names that share a parent the first stands for all, but for possible glue.
func (c *class) ownerMatters(r record.Record, originLen int) bool {
	switch {
	case r.Type == dns.TypeDS || r.Type == dns.TypeSPF || r.Type == dns.TypeDNAME || r.Type == record.TypeALIAS:
		return true
	case len(r.Owner) == originLen || len(r.Owner.Parent()) == originLen || r.Type == dns.TypeRRSIG:
		return false
	case record.IsAddress(r.Type):
		return true
	case r.Owner.Parent().Equal(c.lastParent):
		return false
	}
	c.lastParent = append(c.lastParent[:0], r.Owner.Parent()...)
	return true
}

func (l *loader) lintZone(c *class, z *zone.Zone) {
	switch {
	case l.Hints || !z.Apex().Set(dns.TypeNS).Empty():
	case z.Origin().IsRoot() && z.Find(z.SOA().First().Target()).HasRecords():
		l.warn(c.soaAt, fmt.Sprintf("the file was read as the root zone, which has no NS records; if it is an export of %s, name that origin",
			z.SOA().First().Target()))
	default:
		l.warn(c.soaAt, fmt.Sprintf("%s has no NS records; other name servers will refuse a copy of it", z.Origin()))
	}
	servers := map[string]bool{}
	for target := range c.targets.about(z) {
		if target.rtype == dns.TypeNS {
			servers[target.name.Key()] = true
		}
		if text := l.faultOfTarget(z, target); text != "" {
			l.warn(target.at, text)
		}
	}
	if l.Hints {
		return
	}
	for owner := range c.owners.about(z) {
		if text := faultOfOwner(z, owner, c, servers); text != "" {
			l.warn(owner.at, text)
		}
	}
	l.lintSignatures(c, z)
}

func (l *loader) faultOfTarget(z *zone.Zone, target note) string {
	node, outcome := z.Descend(target.name)
	encloser, wantsHost := node, target.rtype == dns.TypeNS || target.rtype == dns.TypeMX || target.rtype == dns.TypeSRV
	if outcome == zone.Missing {
		node = z.Wildcard(target.name, node)
	}
	var fault string
	switch {
	case wantsHost && !l.Hints && (outcome == zone.Redirected || !node.Set(dns.TypeCNAME).Empty() && !node.HasAddress()):
		fault = "is an alias, which RFC 2181 10.3 forbids and many clients do not follow; name the host itself"
	case outcome == zone.Redirected, outcome == zone.Delegated && target.ofApex && !l.Hints: // the child has the address
		return ""
	case target.rtype == dns.TypeNS:
		if z.Class() != dns.ClassINET || z.Find(target.name).HasAddress() || outcome == zone.Found && node.HasALIAS() {
			return ""
		}
		if target.relative && endsLikeAFullName(target.name, z.Origin()) {
			return fmt.Sprintf("the NS target became %s, which has no address; end it with a dot if you mean %s",
				target.name, target.name.Rebase(nil, z.Origin(), dnsname.Root))
		}
		return fmt.Sprintf("missing glue: an address for the name server %s does not exist in this file; add an A or AAAA record", target.name)
	case l.Hints || outcome == zone.Delegated:
		return ""
	case !node.Exists():
		fault = "does not exist in this zone; a name outside it needs a final dot"
	case outcome == zone.Missing && target.relative && endsLikeAFullName(target.name, encloser.Name()):
		fault = "is only matched by a wildcard; a name outside this zone needs a final dot"
	case wantsHost && z.Class() == dns.ClassINET && !node.IsHost():
		fault = "has no address; add an A or AAAA record"
	default:
		return ""
	}
	return fmt.Sprintf("the %s target %s %s", record.TypeString(target.rtype), target.name, fault)
}

// endsLikeAFullName reports whether name has two labels or more before the encloser, the last a top-level domain.
func endsLikeAFullName(name, encloser dnsname.Name) bool {
	if name.Labels() < encloser.Labels()+2 {
		return false
	}
	top := strings.ToLower(string(name.Suffix(encloser.Labels() + 1).Label()))
	_, isPublic := publicsuffix.PublicSuffix("x." + top)
	return isPublic || top == "example" || top == "test" || top == "local" || top == "internal"
}

func faultOfOwner(z *zone.Zone, owner note, c *class, servers map[string]bool) string {
	if record.IsAddress(owner.rtype) && !c.hasCuts {
		return ""
	}
	switch node, outcome := z.Descend(owner.name); {
	case outcome == zone.Redirected:
		return fmt.Sprintf("%s is never served, as the DNAME of %s redirects all names below it", owner.name, node.Name())
	case outcome == zone.Delegated && len(node.Name()) < len(owner.name):
		if !record.IsAddress(owner.rtype) || !servers[owner.name.Key()] {
			return fmt.Sprintf("%s is never served, as %s is delegated; it belongs in that zone", owner.name, node.Name())
		}
	case owner.rtype == dns.TypeDS && outcome == zone.Found && len(owner.name) > len(z.Origin()):
		return fmt.Sprintf("%s has a DS record, but is not delegated; add its NS records", owner.name)
	case owner.rtype == dns.TypeDNAME && len(owner.name) == len(z.Origin()):
		for hidden := range z.Nodes() {
			if hidden.HasRecords() && len(hidden.Name()) > len(z.Origin()) && hidden.Set(dns.TypeNSEC3).Empty() {
				return fmt.Sprintf("%s is never served, as this DNAME redirects all names below the apex", hidden.Name())
			}
		}
	case owner.rtype == record.TypeALIAS && outcome == zone.Found && node.HasAddress():
		return fmt.Sprintf("the A and AAAA records of %s are served only until its ALIAS has resolved", owner.name)
	case owner.rtype == dns.TypeSPF && !node.HasSenderPolicy():
		return "nobody asks for the type SPF any more (RFC 7208 3.1); add a TXT record with the same text"
	}
	return ""
}

// lintSignatures finds the first set that was added to a signed zone after the signing.
func (l *loader) lintSignatures(c *class, z *zone.Zone) {
	if !z.IsSigned() {
		return
	}
	for node := range z.Nodes() {
		for set := range node.Sets() {
			isOwn := set.Type != dns.TypeRRSIG && (!node.IsCut() || set.Type == dns.TypeDS || set.Type == dns.TypeNSEC)
			if isOwn && node.Signatures(set.Type).Empty() && z.Standing(node) != zone.Missing {
				l.warn(c.soaAt, fmt.Sprintf("the zone is signed, but the %s records of %s are not, so validators will reject them; sign it again", record.TypeString(set.Type), node.Name()))
				return
			}
		}
	}
}
