package block

import (
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/ratelimit"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
)

// bucketOf goes by what in the zone gives the reply, so that random names and types do not get around the rate limit.
func (b *Block) bucketOf(q wire.Question) (_ ratelimit.Bucket, known bool) {
	if q.Class == dns.ClassANY {
		q.Class = dns.ClassINET
	}
	e, _ := b.DB.Load().Answerer(q)
	if e == nil || e.Zone == nil {
		return ratelimit.Bucket{}, false
	}
	node, outcome := e.Zone.Descend(q.Name)
	switch {
	case outcome == zone.Delegated:
		return ratelimit.BucketOf(ratelimit.Referral, node.Name(), 0), true
	case outcome == zone.Missing:
		node = e.Zone.Wildcard(q.Name, node)
	case outcome == zone.Found && node.Set(dns.TypeCNAME).Empty():
		for set := range node.Sets() {
			if record.Matches(q.Type, set.Type) {
				return ratelimit.BucketOf(ratelimit.Answer, q.Name, q.Type), true
			}
		}
		node = zone.Node{}
	}
	if node.Exists() {
		return ratelimit.BucketOf(ratelimit.StandIn, node.Name(), 0), true
	}
	return ratelimit.BucketOf(ratelimit.Denial, e.Origin, 0), true
}
