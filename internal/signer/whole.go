package signer

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// CheckInput returns an error for a zone that has signatures or a chain of its own.
func CheckInput(nodes iter.Seq[zone.Node]) error {
	for node := range nodes {
		for set := range node.Sets() {
			if record.IsSignersOwn(set.Type, false) {
				return fmt.Errorf("%s has %s records, so the zone is signed already, or has been; give sign the zone without them, "+
					"as authq check --print --unsigned writes it, and its key files in KEYDIR, or remove sign to serve it as it is",
					set.Owner, record.TypeString(set.Type))
			}
		}
	}
	return nil
}

// CheckNSEC3 returns an error for a zone that cannot have such records.
func CheckNSEC3(origin dnsname.Name) error {
	if 1+hashedLabelLen+len(origin) > dnsname.MaxLen {
		return errors.New("the zone's name leaves no room for the labels of NSEC3; use nsec")
	}
	return nil
}

// Sign returns an unsigned zone with its keys, chain and signatures. It keeps those of old, which may be nil, that still hold.
// The result may be old itself, or share its memory.
func (s *Signer) Sign(input, old *zone.Zone, now time.Time) (*zone.Zone, error) {
	r := s.start(input, old, now)
	if due, isReusable := r.dueInOld(); isReusable {
		step, err := s.resign(zone.Step{From: old, To: old}, due, now)
		return step.To, err
	}
	owners, err := r.ownersWithLinks()
	if err != nil {
		return nil, err
	}
	var problem error
	builder := zone.NewBuilder(input.Origin(), dns.ClassINET, zone.RFC1034, zone.FirstFatal(&problem))
	const atOnce = 4096 // which bounds the signatures that wait for the builder
	for part := range slices.Chunk(owners, atOnce) {
		if err := r.signAll(part); err != nil {
			return nil, err
		}
		for _, o := range part {
			for rec := range o.node.Records() {
				// The plan has the source's keys, and a ZONEMD would be wrong.
				if !record.IsSignersOwn(rec.Type, r.isApex(o.name)) {
					builder.Add(rec, 0)
				}
			}
			if r.isApex(o.name) {
				for _, set := range r.apexSets {
					o.made = slices.AppendSeq(o.made, set.Records())
				}
			}
			for _, rec := range o.made {
				builder.Add(rec, 0)
			}
		}
		clear(part)
	}
	return builder.Finish(), problem
}

func (r *run) ownersWithLinks() (owners []*owner, err error) {
	if err := CheckNSEC3(r.origin); err != nil && r.NSEC3 {
		return nil, err
	}
	var links []*owner
	for node := range r.data.Nodes() {
		o := r.ownerAt(node.Name(), node)
		if owners = append(owners, o); !r.inChain(o) {
			continue
		}
		link := o
		if r.NSEC3 {
			link = r.ownerAt(r.linkOwner(o.name), zone.Node{})
			if err := r.checkFree(link.name); err != nil {
				return nil, err
			}
		}
		link.link, links = r.typesOf(o), append(links, link)
	}
	slices.SortFunc(links, func(a, b *owner) int { return r.compare(a.name, b.name) })
	for i, link := range links {
		link.link = r.linkData(links[(i+1)%len(links)].name, link.link)
	}
	if r.NSEC3 {
		return append(owners, links...), nil
	}
	return owners, nil
}

// Unsigned returns a zone without what the signer has added.
func Unsigned(z *zone.Zone) *zone.Zone {
	builder := zone.NewBuilder(z.Origin(), dns.ClassINET, zone.RFC1034, func(zone.Problem) {}) // it had none before
	for r := range z.Records() {
		if !record.IsSignersOwn(r.Type, len(r.Owner) == len(z.Origin())) {
			builder.Add(r, 0)
		}
	}
	return builder.Finish()
}
