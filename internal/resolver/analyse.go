package resolver

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
)

const (
	maxTTL         = 7 * 86400
	maxNegativeTTL = 3 * 3600 // as RFC 2308 5 suggests
)

// analyse is step 4, for a reply from a server of zone. It takes only what the
// question asked for: of a chain of aliases just the first link, as the rest may
// be another's to tell. It returns nil if the reply is of no use, and always a few words on it.
func (r *resolution) analyse(req request, zone dnsname.Name, m *wire.Message) (*fact, string) {
	q, rcode := wire.Question{Name: req.subject(), Type: req.Type, Class: req.Class}, m.Rcode()
	if !tellsOfTheName(m) || len(m.Questions) == 0 || m.Flags&wire.TC != 0 && req.target == nil {
		return nil, "lame: it answered " + cmp.Or(dns.RcodeToString[rcode], fmt.Sprint("code ", rcode))
	}
	answer, authority, additional := setsWithin(zone, m.Answer), setsWithin(zone, m.Authority), setsWithin(zone, m.Additional)
	above := func(sets []record.Set, rtype uint16) (closest record.Set) {
		for _, set := range sets {
			if set.Type == rtype && set.Class == q.Class && q.Name.Within(set.Owner) && len(set.Owner) > len(closest.Owner) {
				closest = set
			}
		}
		return closest
	}
	f, authoritative := &fact{learned: r.now()}, m.Flags&wire.AA != 0
	ns, soa := above(authority, dns.TypeNS), above(authority, dns.TypeSOA)
	// DS is the parent's, so a referral to the name itself leads away from it.
	closer := len(ns.Owner) > len(zone) && (q.Type != dns.TypeDS || req.target != nil || len(ns.Owner) < len(q.Name))
	refers := rcode == dns.RcodeSuccess && soa.Empty() && closer
	hasNS := slices.ContainsFunc(m.Authority, func(r record.Record) bool { return r.Type == dns.TypeNS })
	switch {
	case req.target != nil && rcode == dns.RcodeSuccess && (len(m.Answer) > 0 || !hasNS):
		f.completion = m
		return f, fmt.Sprint(len(m.Answer), " completion(s)")
	case req.target == nil && (authoritative || !refers) && f.takeAnswer(q, answer, above(answer, dns.TypeDNAME)):
		if f.doubtful = !authoritative; authoritative {
			r.keepAddresses(zone, slices.Concat(f.Sections[wire.Answer], []record.Set{ns}), additional)
		}
		if f.next != nil {
			return f, f.qualify("an alias of " + f.next.String())
		}
		return f, f.qualify("an answer")
	case refers:
		f.takeReferral(ns, additional)
		return f, "a referral to " + ns.Owner.String()
	case soa.Empty() && hasNS && rcode == dns.RcodeSuccess && (!authoritative || ns.Empty()):
		return nil, "lame: its referral gets no closer"
	case slices.ContainsFunc(m.Answer, func(r record.Record) bool { return r.Owner.Equal(q.Name) && r.Check() != nil }):
		return nil, "lame: its answer is malformed"
	case req.target != nil || rcode == dns.RcodeYXDomain:
		return nil, "lame: it is no authority for the name"
	}
	// A denial that speaks of other names or zones is from a server that is set up wrongly.
	f.doubtful = !authoritative || soa.Empty() && (len(m.Answer) > 0 || len(m.Authority) > 0)
	if f.Rcode = rcode; !soa.Empty() { // without one, a denial is not cached (RFC 2308 5)
		soa.TTL = min(soa.TTL, soa.First().SOA().Minimum, maxNegativeTTL)
		f.Sections[wire.Authority], f.ttl = []record.Set{soa}, soa.TTL
	}
	if rcode == dns.RcodeNameError {
		return f, f.qualify("no such name")
	}
	return f, f.qualify("no such data")
}

func (f *fact) qualify(said string) string {
	if f.doubtful {
		return said + ", if no other server does better"
	}
	return said
}

// tellsOfTheName is false for the codes that say only that the server could not or would not.
func tellsOfTheName(m *wire.Message) bool {
	return m.Rcode() == dns.RcodeSuccess || m.Rcode() == dns.RcodeNameError || m.Rcode() == dns.RcodeYXDomain
}

func first(sets []record.Set, matches func(record.Set) bool) record.Set {
	if i := slices.IndexFunc(sets, matches); i >= 0 {
		return sets[i]
	}
	return record.Set{}
}

// setsWithin drops what is malformed or outside the zone (RFC 5452 6), and copies the rest into sets.
func setsWithin(zone dnsname.Name, records []record.Record) (sets []record.Set) {
	places, seen := map[flightKey]int{}, map[string]bool{}
	for _, r := range records {
		if !record.IsDataType(r.Type) || !r.Owner.Within(zone) || r.Check() != nil {
			continue
		}
		if r.TTL > math.MaxInt32 {
			r.TTL = 0 // RFC 2181 8
		}
		key := flightKey{r.Owner.Key(), r.Type, r.Class}
		if _, known := places[key]; !known {
			places[key] = len(sets)
			sets = append(sets, record.Set{Owner: slices.Clone(r.Owner), Type: r.Type, Class: r.Class, TTL: maxTTL})
		}
		if set, whole := &sets[places[key]], fmt.Sprint(r.Class, " ", r.Key()); !seen[whole] {
			seen[whole], set.TTL, set.Packed = true, min(set.TTL, r.TTL), record.AppendPacked(set.Packed, r.Data)
		}
	}
	return sets
}

// takeAnswer reports whether the sets answer q or redirect it.
func (f *fact) takeAnswer(q wire.Question, sets []record.Set, dname record.Set) bool {
	ofType := func(qtype uint16) []record.Set {
		return slices.DeleteFunc(slices.Clone(sets), func(set record.Set) bool {
			return set.Class != q.Class || !record.Matches(qtype, set.Type) || !set.Owner.Equal(q.Name)
		})
	}
	taken := ofType(q.Type)
	if !dname.Empty() && len(dname.Owner) < len(q.Name) {
		// The alias is made here, so that it cannot disagree with the DNAME.
		if taken, f.next = []record.Set{dname}, q.Name.Rebase(nil, dname.Owner, dname.First().Target()); f.next == nil {
			f.Rcode = dns.RcodeYXDomain
		} else {
			taken = append(taken, record.Record{Owner: slices.Clone(q.Name), Data: f.next, TTL: dname.TTL, Type: dns.TypeCNAME, Class: q.Class}.AsSet())
		}
	} else if aliases := ofType(dns.TypeCNAME); len(taken) == 0 && len(aliases) > 0 {
		alias := aliases[0].First()
		taken, f.next = []record.Set{alias.AsSet()}, alias.Target()
	}
	if len(taken) == 0 {
		return false
	}
	if record.Matches(q.Type, dns.TypeCNAME) {
		f.next = nil
	}
	f.Sections[wire.Answer] = slices.Clone(taken)
	f.ttl = slices.MinFunc(taken, func(a, b record.Set) int { return cmp.Compare(a.TTL, b.TTL) }).TTL
	return true
}

// takeReferral keeps the delegation no longer than its NS records or its glue.
func (f *fact) takeReferral(ns record.Set, additional []record.Set) {
	f.delegation, f.ttl = newDelegation(ns, additional, false), ns.TTL
	f.delegation.checked.Store(f.learned.Unix())
	ns.Packed = nil
	for _, s := range f.delegation.servers {
		ns.Packed = record.AppendPacked(ns.Packed, s.name)
	}
	f.Sections[wire.Authority] = []record.Set{ns}
	for _, set := range additional {
		if isAddress(set) && slices.ContainsFunc(f.delegation.servers, func(s server) bool { return s.name.Equal(set.Owner) }) {
			f.ttl, f.Sections[wire.Additional] = min(f.ttl, set.TTL), append(f.Sections[wire.Additional], set)
		}
	}
}

// endNoLaterThan is for a referral from the servers of a delegation. Once that is withdrawn, so is all below it.
func (f *fact) endNoLaterThan(parent *delegation) {
	if !parent.ends.IsZero() {
		f.ttl = min(f.ttl, uint32(max(0, parent.ends.Sub(f.learned)/time.Second)))
	}
	f.delegation.ends = f.learned.Add(time.Duration(f.ttl) * time.Second)
}
