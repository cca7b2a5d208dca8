package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/notify"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/tsig"
	"github.com/authority/authority/internal/zonedb"
)

// This file has the options for the transfers and the NOTIFY that go out.

// TransferGrant is one allow_transfer line. A part that the line leaves out is zero, and any request meets it.
type TransferGrant struct {
	// Key is a name in lower case, with its final dot.
	Key      string
	Networks zonedb.Networks
	Zones    []dnsname.Name
}

const (
	grantSyntax = "[key KEY] [net NETWORKS...] [zones ZONES...]"
	everyone    = "net 0.0.0.0/0 ::/0"
)

func (s *Stanza) addTransferGrant(args []string) (err error) {
	if len(args) == 0 || args[0] == "any" {
		return errors.New("want " + grantSyntax + "; to allow everyone, write: allow_transfer " + everyone)
	}
	if args[0] == "none" {
		return errors.New("to allow nobody, leave out this line and the transfer plugin")
	}
	var grant TransferGrant
	var zoneWords []string
	for len(args) > 0 {
		word, values := args[0], args[1:]
		if word == "key" && len(values) > 0 { // whose name may be any word
			values = values[:1]
		} else if end := slices.IndexFunc(values, isGrantWord); end >= 0 {
			values = values[:end]
		}
		switch {
		case addNetworks(new(zonedb.Networks), args[:1]) == nil:
			err = fmt.Errorf("want %s; write: net %s", grantSyntax, word)
		case !isGrantWord(word):
			err = fmt.Errorf("want %s, with a line for each key; %q is out of place", grantSyntax, word)
		case len(values) == 0:
			err = fmt.Errorf("want %s; nothing follows %s", grantSyntax, word)
		case word == "key" && grant.Key == "":
			grant.Key, err = s.knownKeyName(values[0])
		case word == "net" && grant.Networks == nil:
			err = addNetworks(&grant.Networks, values)
		case word == "zones" && grant.Zones == nil:
			zoneWords = values
			grant.Zones, err = ParseZones(values)
		default:
			err = fmt.Errorf("a line has one %s; add another line", word)
		}
		if err != nil {
			return err
		}
		args = args[1+len(values):]
	}
	if err := s.checkGrantedZones(zoneWords, grant.Key != ""); err != nil {
		return err
	}
	if grant.Key == "" && grant.Networks == nil {
		s.warnf("allow_transfer: this line has neither key nor net, so everyone may transfer the zones %v; "+
			"if that is meant, add: %s", grant.Zones, everyone)
	}
	s.TransferGrants, s.grantLines = append(s.TransferGrants, grant), append(s.grantLines, s.line)
	return nil
}

func isGrantWord(word string) bool { return word == "key" || word == "net" || word == "zones" }

// checkGrantedZones catches the slips that would pass for more zones, and so leave the line without its key or its
// networks. Keys are often named like zones, so a key's name is suspect only in a line that has no key.
func (s *Stanza) checkGrantedZones(words []string, hasKey bool) error {
	for i, word := range words {
		_, notNetwork := netip.ParsePrefix(word)
		_, notAddress := netip.ParseAddr(word)
		_, notKey := s.knownKeyName(word)
		switch {
		case notNetwork == nil: // which stands for its reverse zones
		case notAddress == nil:
			return fmt.Errorf("%s is an address and no zone; write: net %[1]s", word)
		case strings.Contains(word, ":"):
			return fmt.Errorf("want %s; %q is no zone, as it has a colon", grantSyntax, word)
		case i > 0 && notKey == nil && !hasKey:
			return fmt.Errorf("%s is a key, so write: key %[1]s; if the zone is meant, give it a line of its own", word)
		case i > 0 && !strings.Contains(word, "."):
			return fmt.Errorf("want %s; if %s is a zone, write it with a final dot", grantSyntax, word)
		}
	}
	return nil
}

// checkTransferGrants returns an error for a zone that the stanza can never have.
func (s *Stanza) checkTransferGrants() error {
	exact, domains := slices.Clone(s.Origins), s.MembersWithin
	if s.Directory != nil {
		domains = s.Origins
	}
	if s.ListedIn != nil {
		exact = append(exact, s.ListedIn)
	}
	isExact, isInDomain := keysOf(exact), keysOf(domains)
	// The networks of other stanzas make reverse zones above and below these, and the stanza has a say in those too.
	var reversed []dnsname.Name
	for _, apex := range reverse.NewLayout(s.Reverse).NeededBy(s.Reverse) {
		reversed = append(reversed, apex.Name)
		for above := apex.Name; reverse.IsName(above); above = above.Parent() {
			isExact[above.Key()] = true
		}
	}
	isReversed := keysOf(reversed)
	for i, grant := range s.TransferGrants {
		for _, zone := range grant.Zones {
			if !isExact[zone.Key()] && !dnsname.Closest(isInDomain, zone) && !dnsname.Closest(isReversed, zone) {
				err := fmt.Errorf("allow_transfer: %s cannot be a zone of this stanza; write each zone's name in full", zone)
				return lineError{err, s.grantLines[i]}
			}
		}
	}
	return nil
}

func keysOf(names []dnsname.Name) map[string]bool {
	keys := map[string]bool{}
	for _, name := range names {
		keys[name.Key()] = true
	}
	return keys
}

func (s *Stanza) addNotified(args []string) (err error) {
	addresses := args
	var key *tsig.Key
	if i := slices.Index(args, "key"); i >= 0 {
		if len(args[i:]) > 3 {
			return errors.New("want ADDRESS... [key KEY [ALGORITHM]]; write a notify line for each key")
		}
		addresses = args[:i]
		if key, err = s.parseKey(args[i+1:]); err != nil {
			return err
		}
	}
	if len(addresses) == 0 {
		return errors.New("want ADDRESS... [key KEY [ALGORITHM]]")
	}
	for _, text := range addresses {
		to, ok := parseServer(text)
		if !ok || to.Addr().IsUnspecified() {
			return fmt.Errorf("%q is not an address such as 192.0.2.1, 192.0.2.1:1053 or [2001:db8::1]:53", text)
		}
		s.Notified = append(s.Notified, notify.Target{To: netip.AddrPortFrom(to.Addr().Unmap(), to.Port()), Key: key})
		s.notifyLines = append(s.notifyLines, s.line)
	}
	return nil
}

func (s *Stanza) setNotifyKey(args []string) error {
	return s.replaceKey(&s.NotifyKey, args, "notify_key", "to give each secondary its own key, write: notify ADDRESS key KEY")
}

// completeNotified gives the notify lines what the stanza's other options say, wherever those stand.
func (s *Stanza) completeNotified() error {
	first := map[netip.AddrPort]notify.Target{}
	for i := range s.Notified {
		target := &s.Notified[i]
		target.Key, target.Source = cmp.Or(target.Key, s.NotifyKey), s.SourceFor(target.To.Addr())
		if other, isRepeated := first[target.To]; isRepeated && !other.Equal(*target) {
			err := fmt.Errorf("notify: %s has two keys; a secondary is known by its address and port, so give it one", target.To)
			return lineError{err, s.notifyLines[i]}
		}
		first[target.To] = *target
	}
	return nil
}

func (s *Stanza) checkPrimary() error {
	switch {
	case !s.hasZones() && (s.ListedIn != nil || s.NotifyKey != nil || s.OneAnswer != nil):
		return errors.New("publish_catalog, notify_key and one_answer need a zone to transfer")
	case !s.hasZones() && (s.TransferGrants != nil || s.Notified != nil):
		return errors.New("allow_transfer and notify apply to the zones of their own stanza, and this one has none")
	case s.ListedIn != nil && !slices.ContainsFunc(s.BlockZones, s.ListedIn.Within):
		return fmt.Errorf("publish_catalog: this server block does not receive queries for %s; add this to its first line: %s",
			s.ListedIn, s.blockKey(s.ListedIn.String()))
	}
	return cmp.Or(s.checkTransferGrants(), s.completeNotified())
}
