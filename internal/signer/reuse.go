package signer

import (
	"bytes"
	"slices"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// At most restarts the stored zone is what signing would give, but for a few signatures that are due.
// To check that takes a fraction of the time and memory that building the zone again does.

// survey is a comparison of the signed zone with what the run would make of its data.
// Its checks count the records that they look at, so each may be made only once.
type survey struct {
	*run
	// records counts those of the signed zone that have been accounted for.
	records int
	// due has the names whose signatures must be made again.
	due []dnsname.Name
}

// dueInOld returns the names that need new signatures. It reports false unless old lacks nothing else, and those are few.
func (r *run) dueInOld() (due []dnsname.Name, isReusable bool) {
	old := r.old
	if old == nil || old.Base() != old || old.DenialType() != r.linkType() || old.Dialect() != zone.RFC1034 {
		return nil, false
	}
	s, mostDue := &survey{run: r}, 1+r.data.Len()/32
	for node := range r.data.Nodes() {
		if !s.checkName(node) || len(s.due) > mostDue {
			return nil, false
		}
	}
	return s.due, s.records == old.Len() && s.isChainWhole()
}

// checkName reports whether the signed zone has a node's data and link.
func (s *survey) checkName(node zone.Node) bool {
	o, twin := owner{name: node.Name(), node: node, standing: s.data.Standing(node)}, s.old.Find(node.Name())
	if !twin.Exists() || !bytes.Equal(twin.Name(), o.name) {
		return false
	}
	for set := range node.Sets() {
		if !record.IsSignersOwn(set.Type, s.isApex(o.name)) && !s.checkSet(twin, set) {
			return false
		}
	}
	if s.isApex(o.name) && slices.ContainsFunc(s.apexSets, func(set record.Set) bool { return !s.checkSet(twin, set) }) {
		return false
	}
	for set := range s.ownSets(&o) {
		s.noteSignatures(twin, set)
	}
	return !s.inChain(&o) || s.checkLink(&o, twin)
}

func (s *survey) checkSet(twin zone.Node, set record.Set) bool {
	held := twin.Set(set.Type)
	s.count(held)
	return held.TTL == set.TTL && (bytes.Equal(held.Packed, set.Packed) || slices.EqualFunc(sorted(held), sorted(set), bytes.Equal))
}

// sorted returns a set's data as it is spelled.
func sorted(set record.Set) [][]byte {
	data := set.Data()
	slices.SortFunc(data, bytes.Compare)
	return data
}

// checkLink leaves the link's next owner to isChainWhole.
func (s *survey) checkLink(o *owner, twin zone.Node) bool {
	if s.NSEC3 {
		twin = s.old.Find(s.linkOwner(o.name))
	}
	link := twin.Set(s.linkType())
	if s.count(link) != 1 || link.TTL != s.denialTTL {
		return false
	}
	data := link.First().Data
	if s.NSEC3 && (!bytes.HasPrefix(data, hashing) || data[len(hashing)] != hashLen) {
		return false
	}
	s.noteSignatures(twin, link)
	return bytes.Equal(s.typesIn(data), s.typesOf(o))
}

// noteSignatures has the name signed again unless the set has a fresh signature by each of its keys, and no other.
func (s *survey) noteSignatures(twin zone.Node, set record.Set) {
	signatures, keys := twin.Signatures(set.Type), s.keysFor(set)
	lacksOne := slices.ContainsFunc(keys, func(k *Key) bool { return s.freshIn(signatures, k) == nil })
	if s.count(signatures) != len(keys) || lacksOne {
		s.due = append(s.due, twin.Name())
	}
}

func (s *survey) count(set record.Set) int {
	records := set.Len()
	s.records += records
	return records
}

// isChainWhole reports whether each link names the next, and the last the first.
func (s *survey) isChainWhole() bool {
	var first, awaited dnsname.Name
	for link := range s.old.Links() {
		if first == nil {
			first = link.Name()
		} else if !awaited.Equal(link.Name()) {
			return false
		}
		awaited, _ = s.readLink(link)
	}
	return awaited.Equal(first)
}
