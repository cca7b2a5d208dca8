package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/cookie"
	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/notify"
	"github.com/authority/authority/internal/ratelimit"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/tsig"
	"github.com/authority/authority/internal/update"
	"github.com/authority/authority/internal/zonedb"
)

// Stanza is one "authority" line of a server block, with its options.
type Stanza struct {
	life.Source
	Recursion  zonedb.Networks
	CacheBytes int64
	Limiter    *ratelimit.Limiter
	Secrets    cookie.Secrets
	NotifyKey  *tsig.Key
	BlockZones []dnsname.Name
	// TransferGrants has the allow_transfer lines, and Notified the addresses of the notify lines.
	TransferGrants []TransferGrant
	Notified       []notify.Target
	// Control and Page are zero unless the stanza names them for the process.
	Control string
	Page    netip.AddrPort
	// PageHosts are the names that the page also answers under: sorted, in lower case, and without a final dot.
	PageHosts []string
	// rules has the update lines, of which Rules is the index.
	rules []update.Rule
	// line is the place of the option that is being read, or else "".
	line string
	// These have the place of each of rules, TransferGrants and Notified, for the faults that only the whole stanza shows.
	ruleLines, grantLines, notifyLines []string
	// The two ways to name primaries, which differ in whether there is a DBFILE.
	saysPrimary, saysTransferFrom bool
	corefile                      *Corefile
	// server is what the other plugins have made of the server block.
	server *dnsserver.Config
}

// lineError is a fault of a stanza that lies in one of its lines.
type lineError struct {
	error
	place string
}

// warnf logs a line that begins with the place of the option that is being read, or else with the stanza's.
func (s *Stanza) warnf(format string, args ...any) {
	s.corefile.warn(cmp.Or(s.line, s.Place) + ": " + fmt.Sprintf(format, args...))
}

// filesAlone is what can still be checked of a stanza that has an error.
func (s *Stanza) filesAlone() *Stanza {
	bare := &Stanza{BlockZones: s.BlockZones}
	bare.Policy = zonedb.Policy{Place: s.Place, Layer: s.Layer, Origins: s.Origins, FallsUnder: s.FallsUnder}
	bare.File, bare.Directory, bare.Hints, bare.Root, bare.Reload = s.File, s.Directory, s.Hints, s.Root, s.Reload
	bare.Dialect, bare.Class, bare.FollowsAliases = s.Dialect, s.Class, s.FollowsAliases
	return bare
}

// finish takes the arguments of the stanza's first line, and checks that all goes together.
func (s *Stanza) finish(blockKeys, args []string, earlier []*Stanza) error {
	if err := s.setArguments(blockKeys, args); err != nil {
		return err
	}
	s.warnIfFileIsAZone(args)
	s.Rules = update.NewRules(s.rules...)
	err := cmp.Or(s.check(earlier), s.checkSecondary(), s.checkPrimary(), s.checkUpdates(), s.checkSigning(),
		s.checkSafeguards(), s.checkAlias(), s.checkTLS(), s.checkGuard(earlier))
	if err != nil {
		return err
	}
	return cmp.Or(s.corefile.claimFile(s), s.corefile.claimControlAndPage(s))
}

func place(c *caddy.Controller) string { return fmt.Sprintf("%s:%d", c.File(), c.Line()) }

func (s *Stanza) underRoot(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(s.Root, path)
}

func (s *Stanza) setArguments(blockKeys, args []string) (err error) {
	if len(args) > 0 && s.Directory == nil && !s.saysTransferFrom { // otherwise all are zones, as in auto and secondary
		s.File, args = s.underRoot(args[0]), args[1:]
	}
	if s.BlockZones, err = ParseZones(plugin.OriginsFromArgsOrServerBlock(nil, blockKeys)); err != nil {
		return err
	}
	if s.Origins, err = ParseZones(args); err != nil {
		return err
	}
	if len(args) == 0 {
		// The block names the reverse zones so that their queries come, not because the file holds them.
		s.Origins = slices.Clone(s.BlockZones)
		if s.Reverse != nil && s.Directory == nil {
			s.Origins = slices.DeleteFunc(s.Origins, reverse.IsName)
		}
	}
	if len(args) == 0 && s.Directory == nil && len(s.Origins) > 1 { // likewise its catalog zone
		s.Origins = slices.DeleteFunc(s.Origins, s.ListedIn.Equal)
	}
	if len(s.Origins) == 0 {
		return errors.New("reverse needs a forward zone to take its names from")
	}
	return s.checkReceives()
}

// blockKey spells a zone as the first line of the server block would. Without the block's transport and port, CoreDNS
// would serve it on port 53.
func (s *Stanza) blockKey(zone string) string {
	return strings.TrimPrefix(s.server.Transport+"://"+zone+":"+s.server.Port, "dns://")
}

// ParseZones reads zones and networks as CoreDNS does, but keeps their case and drops repeats.
func ParseZones(args []string) (zones []dnsname.Name, err error) {
	seen := map[string]bool{}
	for _, arg := range args {
		texts := plugin.Host(arg).NormalizeExact()
		if texts == nil {
			return nil, fmt.Errorf("%q is neither a zone nor a network", arg)
		}
		for _, text := range texts {
			if strings.EqualFold(dns.Fqdn(arg), text) {
				text = arg
			}
			origin, err := dnsname.Parse(text)
			if err != nil {
				return nil, err
			}
			if !seen[origin.Key()] {
				seen[origin.Key()], zones = true, append(zones, origin)
			}
		}
	}
	return zones, nil
}

func (s *Stanza) hasZones() bool { return s.File != "" || s.Directory != nil || s.Primaries != nil }

// check finds the options that make no sense together.
func (s *Stanza) check(earlier []*Stanza) error {
	hasOtherHints := func(e *Stanza) bool { return e.Hints != "" && e.Hints != s.Hints }
	switch {
	case !s.hasZones() && s.Hints == "" && s.Recursion == nil && s.Control == "" && !s.Page.IsValid():
		return errors.New("want a zone file, as in: authority db.example.org example.org")
	case s.Reverse != nil && !s.hasZones():
		return errors.New("reverse needs a forward zone to take its names from")
	case s.Storage != "" && !s.hasZones():
		return errors.New("storage needs a zone to keep")
	case s.Storage != "" && s.Directory != nil && disk.IsInside(s.Storage, s.Directory.Path):
		return errors.New("the storage lies in the directory of zones, where its files could be taken for zones; move it out")
	case s.Hints != "" && slices.ContainsFunc(earlier, hasOtherHints):
		return errors.New("hints serve the whole server block, which has another hints file already")
	}
	return nil
}

// checkReceives returns an error unless CoreDNS sends the block the names of the stanza's networks.
func (s *Stanza) checkReceives() error {
	for _, network := range s.Reverse {
		for _, part := range reverse.Split(network) {
			if name := reverse.Name(part); !slices.ContainsFunc(s.BlockZones, name.Within) {
				return fmt.Errorf("reverse: this server block does not receive queries for %s; add this to its first line: %s",
					name, s.blockKey(network.String()))
			}
		}
	}
	return nil
}
