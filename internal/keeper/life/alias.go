package life

import (
	"fmt"
	"iter"
	"net/netip"
	"slices"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// This file gives the names with an ALIAS record their addresses. Package alias finds those. Each new version takes
// them over from the last, so a stored copy keeps them over a restart.

// Resolution is what an ALIAS record has led to.
type Resolution struct {
	Owner, Target dnsname.Name
	// Addresses are sorted.
	Addresses []netip.Addr
}

// followsAliases also holds for a version that keeps its ALIAS records after the option has gone.
func (z *Zone) followsAliases() bool {
	return z.kind == fromFile && (z.stanza.FollowsAliases || z.version.Zone.MayHaveALIAS())
}

// Resolve gives a zone the addresses of some of its ALIAS records. It returns once they are served, or left to a retry.
// It does nothing for a nil zone, or once the roster has been closed or replaced.
func (r *Roster) Resolve(z *Zone, resolutions iter.Seq[Resolution]) {
	if z == nil {
		return
	}
	z.runAndSettle(func() {
		if r.Context.Err() != nil {
			return
		}
		if z.resolutions == nil {
			z.resolutions = map[string]Resolution{}
		}
		for resolution := range resolutions {
			z.resolutions[resolution.Owner.Key()] = resolution
		}
		z.plan(resolve, 0)
	})
}

// applyResolutions makes a version of those that wait, unless they change nothing.
// Like a renewal of signatures, it changes the served version, and does not wait for a storage that fails.
func (z *Zone) applyResolutions() error {
	z.catchUpWithLogIfUsed()
	if z.builtFrom == nil || z.mustRebuild() || z.predatesTakeOver() { // the next load plans it again
		return nil
	}
	var addresses zone.Difference
	var changed []Resolution
	for _, r := range z.resolutions {
		node := z.version.Zone.Find(r.Owner)
		if !node.HasALIAS() || !node.Set(record.TypeALIAS).First().Target().Equal(r.Target) { // it has been edited since
			continue
		}
		if d := node.Readdress(r.Addresses); !d.IsEmpty() {
			addresses.Append(d)
			changed = append(changed, r)
		}
	}
	if changed != nil {
		if err := z.advance(change{addresses: addresses}); err != nil {
			return err
		}
		z.logResolutions(changed)
	}
	z.resolutions = nil
	return nil
}

func (z *Zone) logResolutions(changed []Resolution) {
	first := slices.MinFunc(changed, func(a, b Resolution) int { return dnsname.Compare(a.Owner, b.Owner) })
	served := z.version.Zone
	line := fmt.Sprintf("with serial %d, the addresses of the ALIAS of %s are: %s",
		served.Serial(), first.Owner, listData(served.Find(first.Owner).AddressRecords()))
	if len(changed) > 1 {
		line += fmt.Sprintf("; %d more ALIAS record(s) have changed", len(changed)-1)
	}
	z.log().Info(z.about(line))
}

// withLastAddresses gives the ALIAS records in a file's data the addresses that their names have had. Those that the file
// has beside them count only where there is no such past.
func (z *Zone) withLastAddresses(data *zone.Zone) (*zone.Zone, error) {
	if z.kind != fromFile { // a primary has seen to them
		return data, nil
	}
	last := z.version.Zone
	if z.mayHaveOthersAddresses {
		last = z.ownCopy
	}
	return data.WithALIASAddresses(func(written zone.Node) []netip.Addr {
		if last != nil && last.Find(written.Name()).IsHost() {
			return last.Find(written.Name()).Addresses()
		}
		return written.Addresses()
	})
}

func withoutALIASAddresses(data *zone.Zone) (*zone.Zone, error) {
	return data.WithALIASAddresses(func(zone.Node) []netip.Addr { return nil })
}
