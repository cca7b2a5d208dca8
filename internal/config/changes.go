package config

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

func (s *Stanza) addRule(args []string) error {
	rule, err := update.ParseRule(args)
	if err != nil {
		return err
	}
	s.rules, s.ruleLines = append(s.rules, rule), append(s.ruleLines, s.line)
	if hint := rule.Hint(); hint != "" {
		s.warnf("update: %s", hint)
	}
	_, err = s.knownKeyName(rule.Key())
	return err
}

func (s *Stanza) setForwardUpdates(args []string) error {
	s.ForwardsUpdates = true
	if len(args) == 0 {
		return nil
	}
	var networks zonedb.Networks
	if err := addNetworks(&networks, args); err != nil {
		return fmt.Errorf("%w; name the clients here, as updates go to the stanza's primaries", err)
	}
	if s.ForwardsFor == nil {
		s.ForwardsFor = map[netip.Prefix]bool{}
	}
	for _, network := range networks {
		s.ForwardsFor[network] = true
	}
	return nil
}

func (s *Stanza) checkUpdates() error {
	switch {
	case s.ForwardsUpdates && s.Primaries == nil:
		return errors.New("forward_updates is for a secondary; a primary takes updates with update KEY NAME TYPE")
	case s.rules == nil:
	case s.Primaries != nil || !s.hasZones():
		return errors.New("update is for zones from a file or a directory; a secondary passes updates on with forward_updates")
	case s.Storage == "":
		return errors.New("update needs storage DIR, to keep the updates in")
	case s.Dialect != zone.RFC1034:
		return errors.New("update does not go with dialect rfc882")
	}
	return s.checkRuleNames()
}

// checkRuleNames returns an error for a rule that can match nothing.
func (s *Stanza) checkRuleNames() error {
	isOrigin, isAboveOrigin := keysOf(s.Origins), map[string]bool{}
	for _, origin := range s.Origins {
		for above := origin; len(above) > 0; above = above.Parent() {
			isAboveOrigin[above.Key()] = true
		}
	}
	for i, rule := range s.rules {
		var err error
		switch name := rule.Name; {
		case name == nil || rule.ReachesBelow() && isAboveOrigin[name.Key()]:
		case !dnsname.Closest(isOrigin, name):
			err = fmt.Errorf("update: %s is outside the stanza's zones; write the name in full", name)
		case rule.NamesAZone() && s.Directory == nil && !isOrigin[name.Key()]:
			err = fmt.Errorf("update: %s is not a zone of this stanza; for a part of a zone, write under:%[1]s", name)
		}
		if err != nil {
			return lineError{err, s.ruleLines[i]}
		}
	}
	return nil
}

func (s *Stanza) setHistory(args []string) error {
	const longest = 100 * 365 * day
	text := strings.Join(args, " ")
	span, err := parseSpan(text)
	if err != nil || span < 0 || span > longest || s.History != nil {
		return errors.New("want one duration, such as 30d, 12w or 1y, or 0 for no history")
	}
	if span > 0 && span < time.Hour {
		s.warnf("history %s is less than an hour; m stands for minutes", text)
	}
	s.History = &span
	return nil
}

func (s *Stanza) setProtection(args []string) error {
	text := cmp.Or(strings.Join(args, " "), strconv.Itoa(life.UsualProtection))
	percent, err := strconv.Atoi(strings.TrimSuffix(text, "%"))
	if err != nil || percent < 0 || percent > 99 || s.Protect != nil {
		return errors.New("want at most one percentage from 0 to 99: the share of a zone's names that an edit may remove")
	}
	s.Protect = &percent
	return nil
}

func (s *Stanza) checkSafeguards() error {
	switch {
	case s.History != nil && *s.History > 0 && s.Storage == "":
		return errors.New("history needs storage DIR, to keep the changes in")
	case s.Protect != nil && (s.Primaries != nil || !s.hasZones()):
		return errors.New("protect is for zones from a file or a directory")
	}
	return nil
}

func (s *Stanza) setSigning(args []string) error {
	if s.Signing.On {
		return errors.New("a stanza has one sign")
	}
	if s.Signing.On = true; len(args) > 0 && (args[0] == "nsec" || args[0] == "nsec3") {
		s.Signing.NSEC3, args = args[0] == "nsec3", args[1:]
	}
	if len(args) == 0 {
		return nil
	}
	dir := s.underRoot(args[0])
	if info, err := disk.Stat(dir); len(args) > 1 || err != nil || !info.IsDir() {
		return fmt.Errorf("want [nsec|nsec3] [KEYDIR], where KEYDIR is a directory; %q is not that (%s)",
			strings.Join(args, " "), paths.Context("sign", dir))
	}
	s.Signing.KeyDir = dir
	return nil
}

func (s *Stanza) addParents(args []string) error {
	r := &s.Rollover
	if slices.Equal(args, []string{"local"}) && r.Parents == nil {
		r.ParentIsLocal = true
		return nil
	}
	if len(args) == 0 || r.ParentIsLocal {
		return errors.New("want either local, or the IP addresses of the parent's servers or of resolvers")
	}
	for _, arg := range args {
		server, ok := parseServer(arg)
		if !ok {
			return fmt.Errorf("%q is no IP address; want either local, or addresses, each with an optional port", arg)
		}
		r.Parents = append(r.Parents, server)
	}
	return nil
}

const day = 24 * time.Hour

// parseSpan takes days, weeks and years, beside Go's units.
func parseSpan(text string) (time.Duration, error) {
	for unit, length := range map[string]time.Duration{"d": day, "w": 7 * day, "y": 365 * day} {
		if number, ok := strings.CutSuffix(text, unit); ok {
			count, err := strconv.ParseUint(number, 10, 32)
			return time.Duration(min(count, uint64(math.MaxInt64/length))) * length, err
		}
	}
	return time.ParseDuration(text)
}

func (s *Stanza) setKeyLifetime(args []string) error {
	text := strings.Join(args, " ")
	lifetime, err := parseSpan(text)
	if err != nil || lifetime < time.Second {
		return errors.New("want one lifetime, such as 90d, 12w or 1y")
	}
	if lifetime < day {
		s.warnf("roll_keys %s is less than a day; m stands for minutes", text)
	}
	s.Rollover.Lifetime = lifetime
	return nil
}

func (s *Stanza) checkSigning() error {
	r := s.Rollover
	switch {
	case !s.Signing.On && (r.Lifetime != 0 || r.Parents != nil || r.ParentIsLocal):
		return errors.New("parent and roll_keys need sign")
	case !s.Signing.On:
	case r.Lifetime != 0 && s.Signing.KeyDir != "":
		return errors.New("roll_keys is for the keys that the server makes itself; those in a KEYDIR go by their own times")
	case s.Storage == "":
		return errors.New("sign needs storage DIR, to keep the signatures in")
	case s.Dialect != zone.RFC1034 || s.Class != dns.ClassINET:
		return errors.New("sign is for class IN, and does not go with dialect rfc882")
	}
	return nil
}
