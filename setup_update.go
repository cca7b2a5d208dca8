package authority

import (
	"errors"
	"fmt"
	"slices"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"

	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zone"
)

func (s *stanza) addRule(c *caddy.Controller, args []string) error {
	rule, err := update.ParseRule(args)
	if err == nil && dnsserver.GetConfig(c).TsigSecret[rule.Key()] == "" {
		err = fmt.Errorf("the tsig plugin of this server block has no secret %s", rule.Key())
	}
	s.Rules = append(s.Rules, rule)
	return err
}

func (s *stanza) checkUpdates() error {
	switch {
	case s.Rules == nil:
	case s.Primaries != nil || !s.hasZones():
		return errors.New("update is for zones from a file or a directory; a secondary's come from its primary")
	case s.Storage == "":
		return errors.New("update needs storage DIR, to keep the updates in")
	case s.Dialect != zone.RFC1034:
		return errors.New("update does not go with dialect rfc882")
	}
	for _, rule := range s.Rules {
		if !slices.ContainsFunc(s.Origins, rule.BearsOn) {
			return fmt.Errorf("update: %s is outside the stanza's zones; write the name in full", rule.Name)
		}
	}
	return nil
}
