package simulation

import (
	"fmt"
	"slices"
	"time"

	"github.com/miekg/dns"
)

// checkValidators excuses the failures that a status has explained, and those that follow from a wrong clock.
func (f *fleet) checkValidators() {
	const aftermath = poll + expire + longestTTL
	if f.signer().faults[theClock] != nil || time.Since(f.clockSetAt) < aftermath {
		return
	}
	for _, file := range f.files[1:] {
		if f.secondarySigns && file.origin != fileZone { // no NOTIFY shows when its versions change
			continue
		}
		if failure := f.validate(file.zoneID); failure != "" && time.Since(f.warned[file.origin]) > longestTTL {
			f.fail("validators fail on %s, and no status has said why: %s", file, failure)
		}
	}
}

// validate plays all validators of a zone: it tries each DS set with each DNSKEY set, and that with each other set,
// as far as a cache may still have them. It returns why one fails, or "".
func (f *fleet) validate(id zoneID) string {
	isCached := func(until time.Time, ttl time.Duration) bool { return time.Since(until) < ttl-lookSlack }
	versions := slices.DeleteFunc(f.public[id], func(v *version) bool { return !isCached(v.lastServed, longestTTL) })
	f.public[id] = versions
	for _, ds := range f.parent.sets[id.origin] {
		if !ds.replaced.IsZero() && !isCached(ds.replaced, dsTTL) {
			continue
		}
		for _, keyed := range versions {
			if !isCached(keyed.lastServed, keyed.keySet.ttl) {
				continue
			}
			trusted := slices.DeleteFunc(slices.Clone(keyed.keys), func(tag uint16) bool {
				return !slices.ContainsFunc(ds.records, func(r *dns.DS) bool { return r.KeyTag == tag })
			})
			if !keyed.keySet.isSignedBy(trusted) {
				return fmt.Sprintf("a DS leads to no key that signs the keys of serial %d", keyed.serial)
			}
			for _, v := range versions {
				for _, set := range v.sets {
					if isCached(v.lastServed, set.ttl) && !set.isSignedBy(keyed.keys) {
						return fmt.Sprintf("the keys of serial %d do not validate %s of serial %d",
							keyed.serial, set.name, v.serial)
					}
				}
			}
		}
	}
	return ""
}

// signedSet is what a validator looks at in a set of records.
type signedSet struct {
	name       string
	ttl        time.Duration
	signatures []*dns.RRSIG
}

// isSignedBy goes by tags and times. The mathematics is checked once, at the end.
func (s signedSet) isSignedBy(tags []uint16) bool {
	return slices.ContainsFunc(s.signatures, func(signature *dns.RRSIG) bool {
		return slices.Contains(tags, signature.KeyTag) && signature.ValidityPeriod(time.Now())
	})
}

// makePublic lets validators cache a version. Of those without signatures only the last counts, as no server remembers
// the TTLs of a zone that it does not sign.
func (f *fleet) makePublic(v *version) {
	if v.keys == nil {
		f.public[v.zoneID] = slices.DeleteFunc(f.public[v.zoneID], func(old *version) bool { return old.keys == nil })
	}
	f.public[v.zoneID] = append(f.public[v.zoneID], v)
}
