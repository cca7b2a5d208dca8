// Package authority is a CoreDNS plugin: an authoritative name server as RFC
// 882, 883, 1034 and 1035 describe it. Importing it registers the "authority"
// directive and the flag -check; it exports nothing.
package authority

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	clog "github.com/coredns/coredns/plugin/pkg/log"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/cookie"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper"
	"github.com/authority/authority/internal/ratelimit"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/tsig"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/dryrun"
	"github.com/authority/authority/plugin/listener"
)

const pluginName = "authority"

var log = clog.NewWithPlugin(pluginName)

func init() {
	plugin.Register(pluginName, setup)
	contain.ReportTo(reportPanic)
	dryrun.Register()
}

func setup(c *caddy.Controller) error {
	stanzas, err := parse(c)
	if err == nil || dryrun.IsOn() && stanzas != nil { // a check goes on to the zones
		h := newHandler(stanzas)
		if err := listener.Join(c, &h.registered); err != nil {
			return plugin.Error(pluginName, err)
		}
		instanceOf(c, &h.registered).add(c, h)
	}
	if err != nil {
		return plugin.Error(pluginName, err)
	}
	return nil
}

// stanza is one "authority" line of a server block, with its options.
type stanza struct {
	keeper.Source
	recursion  zonedb.Networks
	cacheBytes int64
	limiter    *ratelimit.Limiter
	secrets    cookie.Secrets
	notifyKey  *tsig.Key
	blockZones []dnsname.Name
	// blockKey spells a zone as the first line of the server block would.
	blockKey func(zone string) string
	// control and page are zero unless the stanza names them for the process.
	control string
	page    netip.AddrPort
	// The two ways to name primaries, which differ in whether there is a DBFILE.
	saysPrimary, saysTransferFrom bool
}

// parse returns the errors of all stanzas, and with them those stanzas whose zones could still be read.
func parse(c *caddy.Controller) (stanzas []*stanza, err error) {
	for c.Next() {
		s := &stanza{Source: keeper.Source{Root: dnsserver.GetConfig(c).Root, Reload: time.Minute}}
		s.Limits, s.Class = replica.DefaultLimits, dns.ClassINET
		s.Place = place(c)
		args := c.RemainingArgs()
		knowsSource, optionsErr := s.readOptions(c)
		err = errors.Join(err, optionsErr)
		if !knowsSource {
			continue
		}
		problem := s.finish(c, args, stanzas)
		if problem != nil && optionsErr == nil { // or else it may only follow from that
			err = errors.Join(err, fmt.Errorf("%s: %w", s.Place, problem))
		}
		switch {
		case problem == nil && optionsErr == nil:
			stanzas = append(stanzas, s)
		case s.Origins != nil && s.Primaries == nil:
			stanzas = append(stanzas, s.filesAlone())
		}
	}
	if err != nil {
		return stanzas, err
	}
	return stanzas, checkRecursion(stanzas)
}

// filesAlone is what can still be checked of a stanza that has an error.
func (s *stanza) filesAlone() *stanza {
	bare := &stanza{blockZones: s.blockZones}
	bare.Policy = zonedb.Policy{Place: s.Place, Layer: s.Layer, Origins: s.Origins, FallsUnder: s.FallsUnder}
	bare.File, bare.Directory, bare.Hints, bare.Root, bare.Reload = s.File, s.Directory, s.Hints, s.Root, s.Reload
	bare.Dialect, bare.Class = s.Dialect, s.Class
	return bare
}

// finish takes the arguments of the stanza's first line, and checks that all goes together.
func (s *stanza) finish(c *caddy.Controller, args []string, earlier []*stanza) error {
	if err := s.setArguments(c, args); err != nil {
		return err
	}
	s.warnIfFileIsAZone(args)
	err := cmp.Or(s.check(earlier), s.checkSecondary(), s.checkPrimary(), s.checkUpdates(), s.checkSigning(),
		s.checkTLS(), s.checkGuard(earlier))
	if err != nil {
		return err
	}
	return cmp.Or(s.claimFile(c), operatorPlacesOf(c).note(s))
}

// checkRecursion looks at the whole block, as hints and recursion serve all of it.
func checkRecursion(stanzas []*stanza) error {
	hasHints := slices.ContainsFunc(stanzas, func(s *stanza) bool { return s.Hints != "" })
	for _, s := range stanzas {
		switch {
		case s.recursion != nil && !hasHints:
			return fmt.Errorf("%s: recursion needs hints FILE, as no root servers are built in", s.Place)
		case s.recursion == nil && s.cacheBytes != 0:
			return fmt.Errorf("%s: recursion_cache needs recursion", s.Place)
		}
	}
	return nil
}

func place(c *caddy.Controller) string { return fmt.Sprintf("%s:%d", c.File(), c.Line()) }

func underRoot(c *caddy.Controller, path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(dnsserver.GetConfig(c).Root, path)
}

func (s *stanza) setArguments(c *caddy.Controller, args []string) error {
	if len(args) > 0 && s.Directory == nil && !s.saysTransferFrom { // otherwise all are zones, as in auto and secondary
		s.File, args = underRoot(c, args[0]), args[1:]
	}
	blockZones, err := zonesOf(plugin.OriginsFromArgsOrServerBlock(nil, c.ServerBlockKeys))
	if err != nil {
		return err
	}
	s.blockZones, s.blockKey = blockZones, keyMaker(dnsserver.GetConfig(c))
	if s.Origins, err = zonesOf(args); err != nil {
		return err
	}
	if len(args) == 0 {
		// The block names the reverse zones so that their queries come, not because the file holds them.
		s.Origins = slices.DeleteFunc(slices.Clone(blockZones), func(z dnsname.Name) bool { return s.Reverse != nil && s.Directory == nil && reverse.IsName(z) })
	}
	if len(args) == 0 && s.Directory == nil && len(s.Origins) > 1 { // likewise its catalog zone
		s.Origins = slices.DeleteFunc(s.Origins, s.ListedIn.Equal)
	}
	if len(s.Origins) == 0 {
		return errors.New("reverse needs a forward zone to take its names from")
	}
	return s.checkReceives(blockZones)
}

// keyMaker gives a zone the block's transport and port. Without them, CoreDNS would serve it on port 53.
func keyMaker(config *dnsserver.Config) func(zone string) string {
	return func(zone string) string {
		key := config.Transport + "://" + zone + ":" + config.Port
		return strings.TrimPrefix(key, "dns://")
	}
}

// zonesOf reads zones and networks as CoreDNS does, but keeps their case and drops repeats.
func zonesOf(args []string) (zones []dnsname.Name, err error) {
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

func (s *stanza) hasZones() bool { return s.File != "" || s.Directory != nil || s.Primaries != nil }

// check finds the options that make no sense together.
func (s *stanza) check(earlier []*stanza) error {
	switch {
	case !s.hasZones() && s.Hints == "" && s.recursion == nil && s.control == "" && !s.page.IsValid():
		return errors.New("want a zone file, as in: authority db.example.org example.org")
	case s.Reverse != nil && !s.hasZones():
		return errors.New("reverse needs a forward zone to take its names from")
	case s.Storage != "" && !s.hasZones():
		return errors.New("storage needs a zone to keep")
	case s.Storage != "" && s.Directory != nil && keeper.IsInside(s.Storage, s.Directory.Path):
		return errors.New("the storage lies in the directory of zones, where its files could be taken for zones; move it out")
	case s.Hints != "" && slices.ContainsFunc(earlier, func(e *stanza) bool { return e.Hints != "" && e.Hints != s.Hints }):
		return errors.New("hints serve the whole server block, which has another hints file already")
	}
	return nil
}

// checkReceives returns an error unless CoreDNS sends the block the names of the stanza's networks.
func (s *stanza) checkReceives(blockZones []dnsname.Name) error {
	for _, network := range s.Reverse {
		for _, part := range reverse.Split(network) {
			if name := reverse.Name(part); !slices.ContainsFunc(blockZones, name.Within) {
				return fmt.Errorf("reverse: this server block does not receive queries for %s; add this to its first line: %s",
					name, s.blockKey(network.String()))
			}
		}
	}
	return nil
}
