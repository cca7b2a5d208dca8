package signer

import (
	"encoding/binary"
	"iter"
	"math"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// Validity is a span of time in which all the signatures of a version are valid.
// The zero value has ended long ago, so that it calls for a renewal.
type Validity struct{ From, Until time.Time }

// ValidityOf returns the longest for the signatures among the nodes. Their times count as within 68 years of now.
func ValidityOf(nodes iter.Seq[zone.Node], now time.Time) Validity {
	clock := uint32(now.Unix())
	from, until := int32(math.MinInt32), int32(math.MaxInt32)
	for node := range nodes {
		for r := range node.Records() {
			if r.Type == dns.TypeRRSIG {
				from = max(from, int32(inceptionOf(r)-clock))
				until = min(until, int32(r.Expiration()-clock))
			}
		}
	}
	return Validity{time.Unix(now.Unix()+int64(from), 0), time.Unix(now.Unix()+int64(until), 0)}
}

func inceptionOf(signature record.Record) uint32 { return binary.BigEndian.Uint32(signature.Data[12:]) }

// After returns the validity of the version that a step leads to, from that of the version before.
// A step with names can only narrow it, so it must be taken from the whole zone again after a renewal.
func (v Validity) After(step zone.Step, now time.Time) Validity {
	next := ValidityOf(step.Nodes(step.To), now)
	if step.Names == nil {
		return next
	}
	return Validity{From: later(next.From, v.From), Until: earlier(next.Until, v.Until)}
}

// Trouble returns why a validator would refuse a signature now, or "".
func (v Validity) Trouble(now time.Time) string {
	switch {
	case now.After(v.Until):
		return "a signature expired at " + v.Until.UTC().Format(time.RFC3339)
	case now.Before(v.From):
		return "a signature is not valid before " + v.From.UTC().Format(time.RFC3339) + "; check the clock"
	}
	return ""
}

// MustRenew reports whether a version with that validity may have signatures that are due. Due finds them.
func (s *Signer) MustRenew(v Validity, now time.Time) bool {
	return now.Before(v.From) || v.Until.Sub(now) <= s.Reserve()
}

// Due returns the names that have a signature which is to be renewed.
func (s *Signer) Due(z *zone.Zone, now time.Time) (names []dnsname.Name) {
	for node := range z.Nodes() {
		for r := range node.Records() {
			if r.Type == dns.TypeRRSIG && s.isDue(r, uint32(now.Unix())) {
				names = append(names, node.Name())
				break
			}
		}
	}
	return names
}

// isDue reports whether a signature ends soon or, as it was made while the clock was ahead, has not begun.
func (s *Signer) isDue(signature record.Record, now uint32) bool {
	soon := now + uint32((s.Reserve()+lookAhead)/time.Second)
	return !record.SerialAfter(signature.Expiration(), soon) || record.SerialAfter(inceptionOf(signature), now)
}
