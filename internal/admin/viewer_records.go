package admin

import (
	"errors"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/answer"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/page"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/wire"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

const (
	// mostScanned bounds the records that one page looks at. Hidden ones count whether or not they match, or the
	// length of a page would tell what is in them.
	mostScanned = 250_000
	// A record counts once more for each bytesPerScan of its data.
	bytesPerScan = 64
)

// mayList reports whether the viewer could search the zone with completion queries.
func (v viewer) mayList(e *zonedb.Entry) bool {
	return e.Completion != nil && !e.IsCatalog && e.Policy.Completion.Contains(v.Address.Addr())
}

// list is page.Zone.List.
func (z seenZone) list(filter *record.Filter, cursor []byte, most int) (found page.Listing, err error) {
	start, err := z.open(cursor)
	if err != nil {
		return found, err
	}
	var breather pace.Breather
	db, scanned := z.block.DB.Load(), 0
	// The zone may have changed since it was picked, and shows compares with the database.
	if z.Entry = db.OfPolicy(z.Policy, z.Origin, z.Class); z.Entry == nil || z.Completion == nil {
		return found, errors.New("the zone has just gone")
	}
	for at, r := range z.recordsFrom(start) {
		breather.Step()
		isShown := filter.Matches(r) && z.shows(db, r)
		if scanned >= mostScanned || isShown && len(found.Records) == most {
			found.Next = z.seal(at)
			break
		}
		if isShown {
			found.Records = append(found.Records, r)
		}
		scanned += 1 + len(r.Data)/bytesPerScan
	}
	return found, nil
}

// shows reports whether the viewer's query for r would get it from this zone, in an answer or a referral.
// As completion does, it leaves out the records that a signer adds at each name.
func (z seenZone) shows(db *zonedb.DB, r record.Record) bool {
	q := wire.Question{Name: r.Owner, Type: r.Type, Class: r.Class}
	node, outcome := z.Zone.Descend(r.Owner)
	switch {
	case r.Type == dns.TypeRRSIG || r.Type == dns.TypeNSEC:
		return false
	case outcome == zone.Found:
	case outcome == zone.Delegated && belongsToCut(node, r) && !z.hides(r.Owner, r.Type):
		q.Name, q.Type = node.Name(), dns.TypeDS // they are the parent's in the same way as its DS
	default:
		return false
	}
	if e, _ := db.Answerer(q); e != z.Entry || !z.isReachedBy(q) {
		return false
	}
	return z.Apex == nil || r.Type != dns.TypePTR || z.showsHost(db, answer.AddressBehind(r))
}

// belongsToCut reports whether r, at or below a delegation, is in its referral.
func belongsToCut(cut zone.Node, r record.Record) bool {
	if !record.IsAddress(r.Type) {
		return r.Owner.Equal(cut.Name()) && (r.Type == dns.TypeNS || r.Type == dns.TypeDS)
	}
	for ns := range cut.Set(dns.TypeNS).Records() {
		if ns.Target().Equal(r.Owner) {
			return true
		}
	}
	return false
}

// showsHost reports whether the viewer could list the address that a PTR record is derived from.
func (z seenZone) showsHost(db *zonedb.DB, address wire.Question) bool {
	feed, _ := db.Answerer(address)
	return feed != nil && z.viewer.mayList(feed) && z.isReachedBy(address)
}
