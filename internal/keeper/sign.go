package keeper

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keydir"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// Signing is how a stanza's zones are signed. The zero value is not at all.
type Signing struct {
	On, NSEC3 bool
	// KeyDir is empty for keys that are made in the storage.
	KeyDir string
}

// signing is a dynamic zone's state as a signed one.
type signing struct {
	// options and signer are those that the version was made with. The signer is nil if it is unsigned.
	options Signing
	signer  *signer.Signer
	keys    keydir.Keys
	// said has the last troubles, so that each is logged once.
	said []string
	// firstExpiry is no later than that of any signature, in Unix seconds.
	firstExpiry atomic.Int64
}

// signerAt returns the one for the newest outlet, or nil. Where the keys' files fail, it goes on with those that it has.
func (d *dynamicZone) signerAt(now time.Time) (*signer.Signer, error) {
	o, s := d.newest(), &d.signing
	options := o.source.Signing
	if !options.On {
		return nil, nil
	}
	dir, inUse := cmp.Or(options.KeyDir, filepath.Join(o.source.Storage, "keys")), s.signer != nil && options.KeyDir == s.options.KeyDir
	wasSigned := d.version.Zone != nil && d.version.Zone.IsSigned()
	keys, err := keydir.Read(dir, d.origin, s.keys, options.KeyDir == "" && !wasSigned)
	switch {
	case err != nil:
	case keys.List == nil && options.KeyDir == "":
		err = fmt.Errorf("it has been signed, and its key is not in %s; restore the key there or name a KEYDIR that has it. For a new key, take the DS off the parent first, then remove %s", dir, d.store.paths[0])
	case keys.List == nil:
		err = fmt.Errorf("%s has no key for it; make one with: dnssec-keygen -K %[1]s -a ECDSAP256SHA256 -f KSK %s", dir, d.origin)
	case s.signer != nil && !s.signer.KeepsAnEntry(keys.List):
		err = fmt.Errorf("%s has none of the keys that the parent may point at %v; put them there, and roll them by their times", dir, signer.Lost(d.version.Zone, keys.List))
	}
	var troubles []string
	switch {
	case err != nil && !inUse:
		return nil, err
	case err != nil:
		troubles = append(troubles, err.Error()+"; the keys in memory go on signing until a restart")
	case !keys.Equal(s.keys):
		s.keys = keys
		d.warnOfKeys(now)
	}
	plan := signer.PlanAt(s.keys.List, now)
	d.say(append(troubles, plan.Remarks...)...)
	return &signer.Signer{Plan: plan, NSEC3: options.NSEC3}, nil
}

func (d *dynamicZone) say(troubles ...string) {
	for _, trouble := range troubles {
		if !slices.Contains(d.signing.said, trouble) {
			d.warn(trouble)
		}
	}
	d.signing.said = troubles
}

func (d *dynamicZone) warn(trouble string) {
	d.newest().keeper.log.Warning(printable.String(fmt.Sprintf("Zone %s: %s", d.origin, trouble)))
}

// warnOfKeys is for files that have changed.
func (d *dynamicZone) warnOfKeys(now time.Time) {
	var longest uint32
	for r := range cmp.Or(d.version.Zone, d.newest().input).Records() {
		longest = max(longest, r.TTL)
	}
	for _, warning := range signer.CheckSchedule(d.signing.keys.List, time.Duration(longest)*time.Second, now) {
		d.warn(warning)
	}
	if d.version.Zone == nil {
		return
	}
	for _, tag := range signer.Lost(d.version.Zone, d.signing.keys.List) {
		d.warn(fmt.Sprintf("the files of the published key %d are gone, and validators that still need it will fail; a key should leave by its Delete time", tag))
	}
}

// sign returns the input as it is to be served, and what has signed it.
func (d *dynamicZone) sign(input *zone.Zone, now time.Time) (*zone.Zone, *signer.Signer, error) {
	if source := d.newest().source; source.Signing.On && source.Primaries != nil { // a copy may be older than the option
		if err := signer.CheckInput(input.Nodes()); err != nil {
			return nil, nil, err
		}
	}
	s, err := d.signerAt(now)
	if s == nil {
		return input, nil, err
	}
	signed, err := s.Sign(input, d.version.Zone, now)
	return signed, s, err
}

// apply is zone.Apply with the signer, which may be nil.
func apply(s *signer.Signer, z *zone.Zone, removed, added []record.Record, renew []dnsname.Name) (zone.Step, error) {
	if s == nil {
		return z.Apply(removed, added)
	}
	return s.Change(z, removed, added, renew, time.Now())
}

func (d *dynamicZone) noteExpiry(step zone.Step) {
	if d.signing.signer == nil {
		return
	}
	first, _ := signer.Expiry(step.Nodes(step.To), time.Now())
	if step.Names == nil || first.Unix() < d.signing.firstExpiry.Load() {
		d.signing.firstExpiry.Store(first.Unix())
	}
}

// tendSignatures looks after a stanza's zones as often as its files are looked at, and at least each minute.
func (k *Keeper) tendSignatures(ctx context.Context, s *Source) {
	ticker := time.NewTicker(min(cmp.Or(s.Reload, time.Minute), time.Minute))
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		for _, o := range k.outlets.all() {
			if o.id.stanza == s.Number && ctx.Err() == nil {
				o.tend(ctx)
			}
		}
	}
}

// tend follows the keys, and renews the signatures that are due, a part at a time so that updates get between.
func (o *outlet) tend(ctx context.Context) {
	const atOnce = 500
	z := o.followKeys()
	if z == nil || time.Until(time.Unix(o.signing.firstExpiry.Load(), 0)) > signer.RenewAt {
		return
	}
	_, due := signer.Expiry(z.Nodes(), time.Now())
	for names := range slices.Chunk(due, atOnce) {
		if ctx.Err() != nil || !o.whileNewest(func() error { return o.withLog(func() error { return o.renew(names) }) }) {
			return
		}
	}
	o.whileNewest(func() error {
		o.noteExpiry(zone.Step{To: o.version.Zone})
		return nil
	})
}

// whileNewest runs work under the lock unless another outlet has taken over. It reports whether all went well.
func (o *outlet) whileNewest(work func() error) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.outlets) == 0 || o.newest() != o || o.input == nil {
		return false
	}
	err := o.contained(work)
	if err != nil && err.Error() != o.failure {
		o.keeper.logError(err)
	}
	o.failure = fmt.Sprint(err)
	return err == nil
}

// followKeys returns the signed version, or nil if there is none. It also tries again what has failed, as keys may have come.
func (o *outlet) followKeys() (z *zone.Zone) {
	o.whileNewest(func() error {
		var err error
		if o.signing.signer != nil {
			if s, _ := o.signerAt(time.Now()); s != nil && !s.Equal(o.signing.signer.Plan) {
				o.outdated = true
			}
		}
		if err = o.rebuild(); o.signing.signer != nil {
			z = o.version.Zone
		}
		return err
	})
	return z
}

func (d *dynamicZone) renew(names []dnsname.Name) error {
	soa := d.version.Zone.SOA().First()
	return d.change(nil, []record.Record{soa.WithSerial(record.NextSerial(soa.SOA().Serial))}, names)
}

// change is for one that comes from the source or the clock, and so leaves the edits as they are.
func (d *dynamicZone) change(removed, added []record.Record, renew []dnsname.Name) error {
	step, err := apply(d.signing.signer, d.version.Zone, removed, added, renew)
	if err != nil {
		return fmt.Errorf("zone %s: %w", d.origin, err)
	}
	d.saveEdits(step.To.Serial(), nil)
	d.advance(step, (*storage.Store).Save)
	d.tidy()
	return nil
}

// FirstExpiry returns when the first signature of an entry's zone ends, if it is signed here.
func (k *Keeper) FirstExpiry(e *zonedb.Entry) (at time.Time, signed bool) {
	if o := k.outletOf(e); o != nil && e.Zone != nil && o.source.Signing.On {
		return time.Unix(o.signing.firstExpiry.Load(), 0), true
	}
	return time.Time{}, false
}
