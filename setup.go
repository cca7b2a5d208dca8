// Package authority is a CoreDNS plugin: an authoritative name server as RFC
// 882, 883, 1034 and 1035 describe it. Importing it registers the "authority"
// directive; it exports nothing.
package authority

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/pkg/fall"
	clog "github.com/coredns/coredns/plugin/pkg/log"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/cookie"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/keeper"
	"github.com/authority/authority/internal/ratelimit"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/reverse"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/tsig"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
	"github.com/authority/authority/plugin/listener"
)

const pluginName = "authority"

var log = clog.NewWithPlugin(pluginName)

func init() {
	plugin.Register(pluginName, setup)
	contain.ReportTo(reportPanic)
}

func setup(c *caddy.Controller) error {
	stanzas, err := parse(c)
	if err != nil {
		return plugin.Error(pluginName, err)
	}
	h := newHandler(stanzas)
	if err := listener.Join(c, &h.registered); err != nil {
		return plugin.Error(pluginName, err)
	}
	instanceOf(c, &h.registered).add(c, h)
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
	// The two ways to name primaries, which differ in whether there is a DBFILE.
	saysPrimary, saysTransferFrom bool
}

func parse(c *caddy.Controller) (stanzas []*stanza, err error) {
	for c.Next() {
		s := &stanza{Source: keeper.Source{Root: dnsserver.GetConfig(c).Root, Reload: time.Minute}}
		s.Limits, s.Class = replica.DefaultLimits, dns.ClassINET
		s.Place = place(c)
		args := c.RemainingArgs()
		if err := s.readOptions(c); err != nil {
			return nil, err
		}
		if err = s.setArguments(c, args); err == nil {
			s.warnIfFileIsAZone(args)
			err = cmp.Or(s.check(stanzas), s.checkSecondary(), s.checkPrimary(), s.checkUpdates(), s.checkSigning(), s.checkGuard(stanzas), s.claimFile(c))
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", s.Place, err)
		}
		stanzas = append(stanzas, s)
	}
	return stanzas, checkRecursion(stanzas)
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

// readOptions does without NextBlock, which would take the brace of "{ inverse }" for an argument.
func (s *stanza) readOptions(c *caddy.Controller) error {
	for open := c.NextArg(); open && c.Next() && c.Val() != "}"; {
		at, option := place(c), c.Val()
		var args []string
		for open && c.NextArg() {
			if open = c.Val() != "}"; open {
				args = append(args, c.Val())
			}
		}
		if err := s.setOption(c, option, args); err != nil {
			return fmt.Errorf("%s: %s: %w", at, option, err)
		}
	}
	return nil
}

func (s *stanza) setOption(c *caddy.Controller, option string, args []string) (err error) {
	switch option {
	case "reload":
		if s.Reload, err = time.ParseDuration(strings.Join(args, " ")); err != nil || s.Reload < 0 {
			return errors.New("want one duration such as 30s, or 0 for never")
		}
	case "reload_by_mtime":
		return wantArgs(args, 0, "no arguments")
	case "fallthrough":
		return s.setFallthrough(args)
	case "upstream": // like the file plugin, it overlooks the addresses that old Corefiles give here
		s.Upstream = true
	case "inverse":
		return addOrLoopback(&s.Inverse, args)
	case "completion":
		return addOrLoopback(&s.Completion, args)
	case "reverse":
		return addNetworks(&s.Reverse, args)
	case "primary":
		s.saysPrimary = true
		return s.addPrimaries(args)
	case "transfer":
		return s.addTransferFrom(args)
	case "key":
		s.Key, err = parseKey(c, args)
	case "notify_key":
		s.notifyKey, err = parseKey(c, args)
	case "update":
		return s.addRule(c, args)
	case "sign":
		return s.setSigning(c, args)
	case "rate_limit":
		return s.setRateLimit(args)
	case "cookie_secret":
		return s.setCookieSecret(c, args)
	case "source":
		return s.addSources(args)
	case "class":
		return s.setClass(args)
	case "one_answer":
		return addNetworks(&s.OneAnswer, args)
	case "catalog":
		return s.addMemberZones(args)
	case "publish_catalog":
		return s.setPublishedCatalog(args)
	case "max_transfer":
		s.Limits.Bytes, err = parseSize(args)
	case "direct":
		s.Direct = true
		return wantArgs(args, 0, "no arguments")
	case "recursion":
		return addNetworks(&s.recursion, args)
	case "recursion_cache":
		s.cacheBytes, err = parseSize(args)
	case "hints":
		if err = wantArgs(args, 1, "one file"); err == nil {
			s.Hints = underRoot(c, args[0])
		}
	case "storage":
		if err = wantArgs(args, 1, "one directory"); err == nil {
			s.Storage = underRoot(c, args[0])
		}
	case "dialect":
		s.Dialect, err = zone.ParseDialect(strings.Join(args, " "))
	case "directory":
		return s.setDirectory(c, args)
	case "serial":
		if s.SerialFromMtime = slices.Equal(args, []string{"mtime"}); !s.SerialFromMtime {
			return errors.New(`want "serial mtime"`)
		}
	default:
		return errors.New("unknown option")
	}
	return err
}

func (s *stanza) setFallthrough(args []string) (err error) {
	var through fall.F
	through.SetZonesFromArgs(args)
	s.FallsUnder, err = zonesOf(through.Zones)
	return err
}

func (s *stanza) setDirectory(c *caddy.Controller, args []string) error {
	switch {
	case s.Directory != nil:
		return errors.New("a stanza has one directory; add another stanza")
	case len(args) == 1:
		args = append(args, `db\.(.*)`, "{1}")
	case len(args) != 3:
		return errors.New("want DIR, or DIR REGEXP ORIGIN_TEMPLATE")
	}
	pattern, err := regexp.Compile(args[1])
	if err != nil {
		return err
	}
	if pattern.NumSubexp() == 0 {
		return errors.New("the expression needs a group in parentheses, for the origin")
	}
	s.Layer = zonedb.Directory
	s.Directory = &source.Directory{Path: underRoot(c, args[0]), Pattern: pattern, Template: strings.ReplaceAll(args[2], "{", "${")}
	return nil
}

func wantArgs(args []string, count int, what string) error {
	if len(args) != count {
		return errors.New("want " + what)
	}
	return nil
}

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
	s.blockZones = blockZones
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
	case !s.hasZones() && s.Hints == "" && s.recursion == nil:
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
				return fmt.Errorf("reverse: this server block does not receive queries for %s; add %s to the zones in its first line", name, network)
			}
		}
	}
	return nil
}
