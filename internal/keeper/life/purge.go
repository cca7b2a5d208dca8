package life

import (
	"fmt"
	"slices"
	"strings"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/paths"
)

// CheckUnclaimed returns a control.Misfit if any view has a zone, which says how to be rid of that.
func (r *Roster) CheckUnclaimed(origin dnsname.Name) error {
	var claim *Claim
	if !r.hasClaim(origin, func(c *Claim) bool { claim = c; return true }) {
		return nil
	}
	s, cure := claim.stanza, "take it out of the Corefile, and reload that with SIGUSR1"
	switch {
	case claim.kind == fromFile && s.Directory != nil:
		cure = fmt.Sprintf("remove %s, and run authq reload", paths.Full(claim.path))
	case !claim.isDerived() && s.MembersWithin != nil && !slices.ContainsFunc(s.Origins, origin.Equal):
		cure = "take it out of its catalog, at the primary"
	}
	return control.Misfit(fmt.Sprintf("the server still has the zone %s (%s); first %s", origin, s.Place, cure))
}

// Purge removes what the storages have of a zone, and sets its generated keys aside. No feed may run meanwhile.
// It returns what it has done in each storage that had something, even after an error.
func (r *Roster) Purge(origin dnsname.Name) (done []*control.Purged, err error) {
	all := r.allStorages()
	if all == nil {
		return nil, errNoStorage
	}
	if err := r.CheckUnclaimed(origin); err != nil {
		return nil, err
	}
	for _, d := range all {
		purged := &control.Purged{Storage: paths.Full(d.Path())}
		err := r.purgeFrom(d, origin, purged)
		if purged.Removed != nil || purged.Keys != nil || purged.Doubtful != nil {
			done = append(done, purged)
		}
		if err != nil {
			return done, fmt.Errorf("cannot purge %s from %s: %w", origin, purged.Storage, err)
		}
	}
	if done == nil {
		searched := strings.Join(fullPathsOf(all), " or ")
		return nil, control.Misfit(fmt.Sprintf("nothing of %s is stored in %s", origin, searched))
	}
	return done, nil
}

// purgeFrom moves the keys last, as a zone that has been signed does not start without them.
func (r *Roster) purgeFrom(d *Storage, origin dnsname.Name, purged *control.Purged) error {
	if err := d.checkIsOurs(); err != nil {
		return err
	}
	if err := d.Hold(); err != nil {
		return err
	}
	end, err := d.BeginChore()
	if err != nil {
		return err
	}
	defer end()
	remains, err := d.FindRemains(origin)
	if err != nil {
		return err
	}
	defer d.Relist()
	purged.Doubtful, purged.WasSigned = remains.Doubtful, remains.WasSigned()
	updatedNames := remains.UpdatedNames()
	if purged.Removed, err = remains.Remove(); err != nil {
		return err
	}
	purged.UpdatedNames = updatedNames
	if r.isKeyDir(d.keysPath()) {
		return nil
	}
	purged.Keys, err = r.process.keyDirs.At(d.keysPath()).SetAside(origin, r.Now())
	purged.WasSigned = purged.WasSigned || purged.Keys != nil
	return err
}

// isKeyDir reports whether some stanza has the operator's own keys at a path.
func (r *Roster) isKeyDir(path string) bool {
	return slices.ContainsFunc(r.keyDirs(), func(dir string) bool { return disk.RealPath(dir) == disk.RealPath(path) })
}
