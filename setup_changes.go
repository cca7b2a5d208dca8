package authority

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zone"
)

func (s *stanza) addRule(c *caddy.Controller, args []string) error {
	rule, err := update.ParseRule(args)
	if err != nil {
		return err
	}
	s.Rules = append(s.Rules, rule)
	if dnsserver.GetConfig(c).TsigSecret[rule.Key()] == "" {
		return fmt.Errorf("the tsig plugin of this server block has no secret %s", rule.Key())
	}
	return nil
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

func (s *stanza) setSigning(c *caddy.Controller, args []string) error {
	if s.Signing.On {
		return errors.New("a stanza has one sign")
	}
	if s.Signing.On = true; len(args) > 0 && (args[0] == "nsec" || args[0] == "nsec3") {
		s.Signing.NSEC3, args = args[0] == "nsec3", args[1:]
	}
	if len(args) == 0 {
		return nil
	}
	dir := underRoot(c, args[0])
	if info, err := os.Stat(dir); len(args) > 1 || err != nil || !info.IsDir() {
		return fmt.Errorf("want [nsec|nsec3] [KEYDIR], where KEYDIR is a directory; %q is not that (%s)",
			strings.Join(args, " "), paths.Context("sign", dir))
	}
	s.Signing.KeyDir = dir
	return nil
}

func (s *stanza) checkSigning() error {
	switch {
	case !s.Signing.On:
	case s.Storage == "":
		return errors.New("sign needs storage DIR, to keep the signatures in")
	case s.Dialect != zone.RFC1034 || s.Class != dns.ClassINET:
		return errors.New("sign is for class IN, and does not go with dialect rfc882")
	}
	return nil
}
