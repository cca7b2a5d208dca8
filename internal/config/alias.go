package config

import (
	"errors"
	"fmt"

	"github.com/authority/authority/internal/zone"
)

// setAlias takes only addresses, as a host's name would go to the system's resolver.
func (s *Stanza) setAlias(args []string) error {
	s.FollowsAliases = true
	for _, arg := range args {
		resolver, ok := parseServer(arg)
		if !ok || resolver.Addr().IsUnspecified() {
			return fmt.Errorf("%q is no resolver's address; want IP addresses, each with an optional port", arg)
		}
		s.Resolvers = append(s.Resolvers, resolver)
	}
	return nil
}

func (s *Stanza) checkAlias() error {
	switch {
	case !s.FollowsAliases:
	case s.Primaries != nil || !s.hasZones():
		return errors.New("alias is for zones from a file or a directory; a secondary gets the addresses from its primary")
	case s.Dialect != zone.RFC1034:
		return errors.New("alias does not go with dialect rfc882")
	}
	return nil
}

// WarnIfAliasesAreNotStored takes whether the server block has the transfer plugin.
func (s *Stanza) WarnIfAliasesAreNotStored(hasTransferPlugin bool) {
	if s.Resolvers != nil && s.Storage == "" && (hasTransferPlugin || s.TransferGrants != nil) {
		s.warnf("alias: without storage, a start while the resolvers fail takes the addresses from the secondaries too")
	}
}
