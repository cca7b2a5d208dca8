package masterfile

import (
	"errors"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zone"
)

// ErrNeedsAliasOption is the error for an ALIAS in a zone whose stanza would not follow it.
var ErrNeedsAliasOption = errors.New("an ALIAS or ANAME record needs the option alias in the zone's stanza of the Corefile")

// checkALIAS returns an error for one that no server would follow here.
func (l *loader) checkALIAS(r record.Record) error {
	switch {
	case l.Printed:
	case l.Hints || r.Class != dns.ClassINET || l.Dialect != zone.RFC1034:
		return errors.New("an ALIAS or ANAME record is for zones of class IN, and does not go with dialect rfc882")
	case l.RefusesALIAS:
		return ErrNeedsAliasOption
	case r.Target().IsRoot():
		return errors.New("the target of an ALIAS must be a host, not the root")
	}
	return nil
}
