package masterfile

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// The errors here are for records that are valid, but land where they cannot be meant.
// With a warning alone, such a file would replace a good zone with an empty one.

// originLine is the $ORIGIN or $INCLUDE that has set an origin.
type originLine struct {
	at zone.Position
	// undotted is the name that the line would give with a final dot, if it cannot be meant without one.
	undotted dnsname.Name
}

func (line *originLine) lacksDot() bool { return line != nil && line.undotted != nil }

// naming is how the origin and the current owner have come about.
type naming struct {
	// originLine is nil for the zone's own origin. ownersOrigin is the one that the owner rests on, or nil.
	originLine, ownersOrigin *originLine
	ownerIsRelative          bool
}

// changeOrigin gives s the origin that a directive names.
func (p *fileParser) changeOrigin(s *scope, text []byte) error {
	full, fullErr := dnsname.Parse(string(text))
	if s.Origin == nil || string(text) == "." {
		if fullErr != nil {
			return fullErr
		}
		s.Origin, s.originLine = full, &originLine{at: p.at}
		if !bytes.HasSuffix(text, []byte(".")) { // the server knows the zone's name, and would add it
			s.originLine.undotted = full
		}
		return nil
	}
	origin, err := s.AppendName(nil, text, s.Origin)
	switch {
	case err != nil:
		return err
	case fullErr == nil && !full.Equal(origin) && p.isMeantInFull(full):
		s.originLine = &originLine{p.at, full}
	case !s.Relative || !s.originLine.lacksDot(): // a name below such a slip is one too
		s.originLine = &originLine{at: p.at}
	}
	s.Origin = origin
	return nil
}

// isMeantInFull reports whether a relative name spells out the zone's.
// In a zone of one label, such as lab, that may be a subdomain, unless it comes before all records.
func (l *loader) isMeantInFull(name dnsname.Name) bool {
	return l.origin != nil && !l.origin.IsRoot() && name.Within(l.origin) && (l.origin.Labels() > 1 || l.classes == nil)
}

// strays is what a load knows of the records that miss the zone.
type strays struct {
	// hasContent is set once the zone has more than its SOA and NS records, which ends the search.
	hasContent bool
	// servers has the keys of the zone's name servers, whose addresses old files hold wherever those are.
	servers map[string]bool
	// hasServerOutside is set if one of them needs no address from this zone.
	hasServerOutside bool
	// found has the records that have missed the zone so far.
	found []stray
	// reported is the last origin line that has got an error.
	reported zone.Position
}

type stray struct {
	at    zone.Position
	owner dnsname.Name
	// isMoved is set if an origin has led it astray, and clear if it is written in full.
	isMoved, isAddress bool
}

// failUndotted is for a record whose owner rests on an origin that lacks its dot. The error is that line's.
func (l *loader) failUndotted(line *originLine) {
	if l.strays.reported == line.at {
		return
	}
	l.strays.reported = line.at
	if l.origin != nil && !line.undotted.Within(l.origin) {
		l.failAsText(line.at, "this origin has no final dot, and the zone's name is not known yet; name the origin")
		return
	}
	l.failAsText(line.at, fmt.Sprintf("the origin lacks its final dot, so the records that follow get the zone's name "+
		"added once more; write %s", line.undotted))
}

// noteLanding is for each record but the SOA, until the zone has content.
func (p *fileParser) noteLanding(r record.Record) {
	s := &p.strays
	isOutside := !r.Owner.Within(p.origin)
	switch {
	case r.Type == dns.TypeNS && r.Owner.Equal(p.origin):
		if s.servers == nil {
			s.servers = map[string]bool{}
		}
		s.servers[r.Target().Key()] = true
		s.hasServerOutside = s.hasServerOutside || !r.Target().Within(p.origin)
	case !isOutside && (!p.ownerIsRelative || !p.isDoubled(r.Owner)):
		s.hasContent, s.found = true, nil
	default:
		missed := stray{p.at, r.Clone().Owner, p.ownerIsRelative, isOutside && record.IsAddress(r.Type)}
		if missed.isMoved && isOutside && p.ownersOrigin != nil {
			missed.at = p.ownersOrigin.at
		}
		s.found = append(s.found, missed)
	}
}

// failIfAllStray is for a file that has an SOA, and no other error.
// Names that are written in full outside the zone may be meant for another, unless no name server is left to be found.
func (l *loader) failIfAllStray() {
	s := &l.strays
	i := slices.IndexFunc(s.found, func(r stray) bool { return r.isMoved && (!r.isAddress || !s.servers[r.owner.Key()]) })
	if i < 0 && !s.hasServerOutside && s.found != nil {
		i = 0
	}
	if i < 0 {
		return
	}
	switch first := s.found[i]; {
	case first.owner.Within(l.origin):
		l.failAsText(first.at, fmt.Sprintf("the zone would be empty, as names such as %s have the origin twice; "+
			"end them with a dot", first.owner))
	default:
		l.failAsText(first.at, fmt.Sprintf("the zone %s would be empty, as names such as %s lie outside it; "+
			"correct the origin or the names", l.origin, first.owner))
	}
}

// failAsText gives an error that a salvage passes over only if the file plugin does.
func (l *loader) failAsText(at zone.Position, text string) {
	l.fail(at, text)
	l.badText = true
}
