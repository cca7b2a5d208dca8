package keeper

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/authority/authority/internal/keydir"
	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/signer"
)

// keyState is what a signed zone knows of its keys.
type keyState struct {
	// signer is the one that the version was made with, or nil if that is unsigned.
	signer *signer.Signer
	// files are the keys as they were last read, and dir is where from.
	files keydir.Keys
	dir   string
	// mayChange is set if the keys' directory has been replaced, so that it may have had other keys all along.
	mayChange bool
	// said has the last troubles, so that each is logged once.
	said []string
}

func (z *Zone) keyDir() string {
	return cmp.Or(z.signing.KeyDir, filepath.Join(z.storage.Path(), "keys"))
}

func (z *Zone) makesOwnKeys() bool { return z.signing.KeyDir == "" }

// hasKeysInUse reports whether the keys in memory can go on if their files fail.
func (z *Zone) hasKeysInUse() bool {
	return z.dynamic.keys.signer != nil && z.dynamic.keys.dir == z.keyDir()
}

func (z *Zone) wasSigned() bool { return z.version.Zone != nil && z.version.Zone.IsSigned() }

// checkKeys returns an error for a zone that could not be signed. It changes nothing.
func (z *Zone) checkKeys() error {
	if !z.signing.On || z.hasKeysInUse() {
		return nil
	}
	keys, err := keydir.Read(z.keyDir(), z.origin, z.dynamic.keys.files, false)
	if err == nil && (keys.List != nil || !z.makesOwnKeys() || z.wasSigned()) {
		err = z.objectionTo(keys)
	}
	if err != nil {
		return fmt.Errorf("zone %s: %w", z.origin, paths.Explain(err, "sign", z.keyDir()))
	}
	return nil
}

func (z *Zone) objectionTo(keys keydir.Keys) error {
	state, dir := &z.dynamic.keys, z.keyDir()
	switch {
	case keys.List == nil && z.makesOwnKeys():
		return fmt.Errorf("it has been signed, and its key is not in %s; restore the key there or name a KEYDIR that has it. "+
			"For a new key, take the DS off the parent first, then remove %s", dir, z.files.config.CopyPath)
	case keys.List == nil:
		return fmt.Errorf("%s has no key for it; make one with: dnssec-keygen -K %[1]s -a ECDSAP256SHA256 -f KSK %s", dir, z.origin)
	case state.signer != nil && !state.mayChange && !state.signer.KeepsAnEntry(keys.List):
		return fmt.Errorf("%s has none of the keys that the parent may point at %v; put them there, and roll them by their times",
			dir, signer.Lost(z.version.Zone, keys.List))
	}
	return nil
}

// readKeys makes a zone's first key, and writes those of the storage again if they are gone from there.
func (z *Zone) readKeys() (keydir.Keys, error) {
	known := z.dynamic.keys.files
	keys, err := keydir.Read(z.keyDir(), z.origin, known, false)
	isLost := z.hasKeysInUse()
	if err == nil && keys.List == nil && z.makesOwnKeys() && (isLost || !z.wasSigned()) {
		if err := z.storage.Hold(); err != nil {
			return known, fmt.Errorf("cannot write its key: %w", err)
		}
		if isLost {
			if err := known.Restore(); err != nil {
				return known, fmt.Errorf("its keys are gone from %s, and cannot be written again: %w", z.keyDir(), err)
			}
			z.keeper.log.warning(z.about("its keys were gone from " + z.keyDir() + ", and have been written again from memory"))
		}
		keys, err = keydir.Read(z.keyDir(), z.origin, known, !isLost)
	}
	if err != nil {
		return known, err
	}
	return keys, z.objectionTo(keys)
}

// currentSigner returns nil for an unsigned zone. Where the keys' files fail, it goes on with the keys that it has.
func (z *Zone) currentSigner() (*signer.Signer, error) {
	if !z.signing.On {
		return nil, nil
	}
	state, now := &z.dynamic.keys, time.Now()
	var troubles []string
	switch keys, err := z.readKeys(); {
	case err != nil && !z.hasKeysInUse():
		return nil, err
	case err != nil:
		troubles = append(troubles, err.Error()+"; the keys in memory go on signing until a restart")
	case !keys.Equal(state.files):
		state.files, state.dir = keys, z.keyDir()
		z.warnOfKeys(now)
	}
	plan := signer.PlanAt(state.files.List, now)
	z.sayOnce(append(troubles, plan.Remarks...))
	return &signer.Signer{Plan: plan, NSEC3: z.signing.NSEC3}, nil
}

// followKeys has the zone signed again if its keys, or their times, call for that.
func (z *Zone) followKeys() {
	used := z.dynamic.keys.signer
	if used == nil {
		return
	}
	if current, _ := z.currentSigner(); current != nil && !current.Equal(used.Plan) { // the rebuild reports an error
		z.dynamic.mustRemake = true
	}
}

// useSigner notes the one that has made a new version.
func (z *Zone) useSigner(s *signer.Signer) {
	state := &z.dynamic.keys
	if s != nil && (state.signer == nil || !state.signer.Equal(s.Plan)) {
		z.keeper.log.info(fmt.Sprintf("Keys of %s: %s", z.origin, s.Plan))
	}
	state.signer = s
}

func (z *Zone) sayOnce(troubles []string) {
	for _, trouble := range troubles {
		if !slices.Contains(z.dynamic.keys.said, trouble) {
			z.keeper.log.warning(z.about(trouble))
		}
	}
	z.dynamic.keys.said = troubles
}

// warnOfKeys is for files that have changed.
func (z *Zone) warnOfKeys(now time.Time) {
	keys := z.dynamic.keys.files.List
	var longest uint32
	for r := range cmp.Or(z.version.Zone, z.input).Records() {
		longest = max(longest, r.TTL)
	}
	for _, warning := range signer.CheckSchedule(keys, time.Duration(longest)*time.Second, now) {
		z.keeper.log.warning(z.about(warning))
	}
	if z.version.Zone == nil {
		return
	}
	for _, tag := range signer.Lost(z.version.Zone, keys) {
		z.keeper.log.warning(z.about(fmt.Sprintf("the files of the published key %d are gone, and validators that still "+
			"need it will fail; a key should leave by its Delete time", tag)))
	}
}
