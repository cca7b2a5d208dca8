package life

import (
	"errors"
	"fmt"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/stamp"
	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
)

// This file lets an operator's commands change a zone that has no option update. They are updates like any other.

// CheckChangeable returns an error unless commands can change the zone. It does not need the turn, and waits only for
// the old process of an upgrade.
func (z *Zone) CheckChangeable() error {
	if z == nil {
		return ErrNotLoaded
	}
	z.awaitTakeOver()
	r := z.currentReport()
	if err := r.checkMayHaveUpdates(); err != nil {
		return err
	}
	if !r.signs && r.newest != nil && r.newest.IsSigned() {
		return errors.New("a change would break the signatures in its file; give it the unsigned file, and add sign")
	}
	return nil
}

// checkMayHaveUpdates goes by the settings alone.
func (s *settings) checkMayHaveUpdates() error {
	switch {
	case s.isDerived():
		return errors.New("it is derived from other zones; change those")
	case s.kind != fromFile:
		return errors.New("this server is a secondary of it; change it at its primary")
	case s.stanza.Dir == nil:
		return fmt.Errorf("its stanza needs the option storage, to keep the change in (%s)", s.stanza.Place)
	case s.class != dns.ClassINET || s.dialect() != zone.RFC1034:
		return errors.New("only its file can change a zone of dialect rfc882, or of another class than IN")
	}
	return nil
}

// AdmitUpdates gives a zone that has been served just as its file has it a log of updates. No reload may be under way,
// or the next Corefile could overlook that.
func (z *Zone) AdmitUpdates() (err error) {
	err = ErrNotLoaded
	z.inTurn(func() {
		z.followStorage()
		err = z.becomeDynamic()
	})
	return err
}

func (z *Zone) becomeDynamic() error {
	if err := z.checkMayHaveUpdates(); err != nil || z.dynamic != nil {
		return err
	}
	if other := z.namesake(); other != nil {
		return fmt.Errorf("%s has the zone too, from another source or with other options, but with the same storage and view; "+
			"give one a storage of its own", other.stanza.Place)
	}
	log, err := storage.ReadUpdateLog(z.usualLogPath())
	if err != nil {
		return err
	}
	log.Origin, log.View = z.origin, z.stanza.View
	r := z.stanza.roster
	r.mu.Lock()
	defer r.mu.Unlock()
	z.dynamic = &dynamic{log: log, logEpoch: z.files.epoch, mustRemake: !log.Empty()}
	z.files.logPath, z.files.hasLog = log.Path(), true
	return nil
}

// findLateLog is for a storage that is not as it was read. The old process of an upgrade may have taken a first command,
// or a volume may have been mounted late.
func (z *Zone) findLateLog() {
	if z.dynamic != nil || z.checkMayHaveUpdates() != nil || !stamp.Take(z.usualLogPath()).Exists || z.namesake() != nil {
		return
	}
	if err := z.becomeDynamic(); err != nil {
		z.log().Error(z.about(err.Error()))
	}
}
