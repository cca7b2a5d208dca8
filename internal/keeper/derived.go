package keeper

import (
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// derivedZone is one that a block makes of its other zones: a reverse zone, or a catalog zone that it publishes.
type derivedZone struct {
	id     derivedID
	zone   *Zone
	output output
	policy *zonedb.Policy
	// apex is nil for a catalog zone.
	apex *reverse.Apex
}

// derivedID is what a derived zone outlasts a reload under.
type derivedID struct {
	kind         kind
	origin, view string
	// path and primaries are those of a reverse zone's stanza.
	path, primaries string
}

// newDerivedZone opens one that has its files in the stanza's storage.
func (s *stanza) newDerivedZone(id derivedID, origin dnsname.Name, policy *zonedb.Policy, isSigned bool) (*derivedZone, error) {
	z := &Zone{origin: origin, class: dns.ClassINET}
	z.options = &options{keeper: s.keeper, kind: id.kind, view: id.view, storage: s.storage, dialect: zone.RFC1034, source: s.Source}
	if s.storage != nil {
		z.files = new(storedFiles)
		if isSigned {
			z.signing, z.dynamic, z.files.logPath = s.Signing, new(dynamic), z.signedLogPath()
		}
		if id.kind == reverseZone {
			s.storage.claim(z, "reverse", []string{id.view, id.path, id.primaries}, nil)
		} else {
			s.storage.claim(z, "catalog", []string{id.view}, nil)
		}
	}
	var alike *Zone
	if previous := s.keeper.previous; previous != nil {
		alike = previous.derived[id]
	}
	d := &derivedZone{id: id, zone: z, policy: policy, output: output{block: s.block, isDerived: true}}
	s.block.derived = append(s.block.derived, d)
	return d, s.atPlace(z.succeed(alike, nil))
}

func (d *derivedZone) attach() {
	d.zone.locked(func() { d.zone.attach(&d.output, &zonedb.Entry{Origin: d.zone.origin, Policy: d.policy, Apex: d.apex}) })
}
