package config

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin/pkg/fall"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/suggest"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// options has, for each line that a stanza may have, the function that reads its arguments.
var options = map[string]func(s *Stanza, args []string) error{
	"alias":           (*Stanza).setAlias,
	"allow_transfer":  (*Stanza).addTransferGrant,
	"catalog":         (*Stanza).addMemberZones,
	"class":           (*Stanza).setClass,
	"completion":      func(s *Stanza, args []string) error { return addOrLoopback(&s.Completion, args) },
	"control":         (*Stanza).setControl,
	"cookie_secret":   (*Stanza).setCookieSecret,
	"dialect":         (*Stanza).setDialect,
	"direct":          (*Stanza).setDirect,
	"directory":       (*Stanza).setDirectory,
	"fallthrough":     (*Stanza).setFallthrough,
	"forward_updates": (*Stanza).setForwardUpdates,
	"hints":           (*Stanza).setHints,
	"history":         (*Stanza).setHistory,
	"inverse":         func(s *Stanza, args []string) error { return addOrLoopback(&s.Inverse, args) },
	"key":             (*Stanza).setKey,
	"max_transfer":    (*Stanza).setMaxTransfer,
	"notify":          (*Stanza).addNotified,
	"notify_key":      (*Stanza).setNotifyKey,
	"one_answer":      func(s *Stanza, args []string) error { return addNetworks(&s.OneAnswer, args) },
	"page":            (*Stanza).setPage,
	"parent":          (*Stanza).addParents,
	"primary":         (*Stanza).addPrimary,
	"protect":         (*Stanza).setProtection,
	"publish_catalog": (*Stanza).setPublishedCatalog,
	"rate_limit":      (*Stanza).setRateLimit,
	"recursion":       func(s *Stanza, args []string) error { return addNetworks(&s.Recursion, args) },
	"recursion_cache": (*Stanza).setRecursionCache,
	"reload":          (*Stanza).setReload,
	"reload_by_mtime": func(_ *Stanza, args []string) error { return wantArgs(args, 0, "no arguments") },
	"reverse":         func(s *Stanza, args []string) error { return addNetworks(&s.Reverse, args) },
	"roll_keys":       (*Stanza).setKeyLifetime,
	"serial":          (*Stanza).setSerial,
	"sign":            (*Stanza).setSigning,
	"source":          (*Stanza).addSources,
	"storage":         (*Stanza).setStorage,
	"tls":             (*Stanza).setTLS,
	"tls_servername":  (*Stanza).setTLSServerName,
	"transfer":        (*Stanza).addTransferFrom,
	"update":          (*Stanza).addRule,
	"upstream":        (*Stanza).setUpstream,
}

// sourceOptions say where a stanza's zones come from, and how they are read.
var sourceOptions = []string{"dialect", "directory", "key", "primary", "transfer"}

// readOptions returns the errors of the lines, and whether the stanza's source is known in spite of them.
// It does without NextBlock, which would take the brace of "{ inverse }" for an argument.
func (s *Stanza) readOptions(c *caddy.Controller) (knowsSource bool, err error) {
	// One fault in a file of secrets takes all its keys away, and the lines that name them would bury that message.
	const mostNamed = 3
	knowsSource = true
	withoutSecret := 0
	for open := c.NextArg(); open && c.Next() && c.Val() != "}"; {
		s.line = place(c)
		name := c.Val()
		var args []string
		for open && c.NextArg() {
			if open = c.Val() != "}"; open {
				args = append(args, c.Val())
			}
		}
		var problem error
		meant := name
		if set := options[name]; set != nil {
			problem = set(s, args)
		} else {
			known := slices.Sorted(maps.Keys(options))
			problem, meant = errors.New("unknown option"+suggest.Hint(name, known)), suggest.Closest(name, known)
		}
		if problem == nil {
			continue
		}
		knowsSource = knowsSource && !slices.Contains(sourceOptions, meant)
		if errors.Is(problem, errNoSecret) {
			if withoutSecret++; withoutSecret > mostNamed {
				continue
			}
		}
		err = errors.Join(err, fmt.Errorf("%s: %s: %w", s.line, name, problem))
	}
	s.line = ""
	if withoutSecret > mostNamed {
		err = errors.Join(err, fmt.Errorf("%s: in all, %d lines of this stanza name a key for which %w",
			s.Place, withoutSecret, errNoSecret))
	}
	return knowsSource, err
}

func (s *Stanza) setReload(args []string) error {
	interval, err := time.ParseDuration(strings.Join(args, " "))
	if err != nil || interval < 0 {
		return errors.New("want one duration such as 30s, or 0 for never")
	}
	s.Reload = interval
	return nil
}

// setUpstream overlooks the addresses that old Corefiles give here, as the file plugin does.
func (s *Stanza) setUpstream([]string) error {
	s.Upstream = true
	return nil
}

func (s *Stanza) setDirect(args []string) error {
	s.Direct = true
	return wantArgs(args, 0, "no arguments")
}

func (s *Stanza) setRecursionCache(args []string) (err error) {
	s.CacheBytes, err = parseSize(args)
	return err
}

func (s *Stanza) setHints(args []string) error {
	err := wantArgs(args, 1, "one file")
	if err == nil {
		s.Hints = s.underRoot(args[0])
	}
	return err
}

func (s *Stanza) setStorage(args []string) error {
	err := wantArgs(args, 1, "one directory")
	if err == nil {
		s.Storage = s.underRoot(args[0])
	}
	return err
}

func (s *Stanza) setDialect(args []string) (err error) {
	s.Dialect, err = zone.ParseDialect(strings.Join(args, " "))
	return err
}

func (s *Stanza) setSerial(args []string) error {
	if !slices.Equal(args, []string{"mtime"}) {
		return errors.New(`want "serial mtime"`)
	}
	s.SerialFromMtime = true
	return nil
}

func (s *Stanza) setFallthrough(args []string) (err error) {
	var through fall.F
	through.SetZonesFromArgs(args)
	s.FallsUnder, err = ParseZones(through.Zones)
	return err
}

func (s *Stanza) setDirectory(args []string) (err error) {
	switch {
	case s.Directory != nil:
		return errors.New("a stanza has one directory; add another stanza")
	case len(args) == 1:
		args = append(args, source.DefaultPattern, source.DefaultTemplate)
	case len(args) != 3:
		return errors.New("want DIR, or DIR REGEXP ORIGIN_TEMPLATE")
	}
	s.Layer = zonedb.Directory
	s.Directory, err = source.NewDirectory(s.underRoot(args[0]), args[1], args[2])
	return err
}

func wantArgs(args []string, count int, what string) error {
	if len(args) != count {
		return errors.New("want " + what)
	}
	return nil
}

// WarnIfNeverDirect is for a stanza that has the option, but no zone that it could apply to.
func (s *Stanza) WarnIfNeverDirect() {
	switch {
	case !s.Direct:
	case !s.hasZones():
		s.warnf("direct has no effect in a stanza without zones; move it to each stanza whose zones it is for")
	case s.Class != dns.ClassINET:
		s.warnf("direct has no effect on zones of another class than IN")
	}
}

// parseServer reads an IP address with an optional port.
func parseServer(text string) (_ netip.AddrPort, ok bool) {
	if address, err := netip.ParseAddr(text); err == nil {
		return netip.AddrPortFrom(address, 53), true
	}
	server, err := netip.ParseAddrPort(text)
	return server, err == nil && server.Port() != 0
}

func addOrLoopback(n *zonedb.Networks, args []string) error {
	if len(args) == 0 {
		args = []string{"127.0.0.0/8", "::1"}
	}
	return addNetworks(n, args)
}

func addNetworks(n *zonedb.Networks, args []string) error {
	if len(args) == 0 {
		return errors.New("want one or more networks, such as 192.0.2.0/24")
	}
	for _, arg := range args {
		prefix, err := netip.ParsePrefix(arg)
		if addr, addrErr := netip.ParseAddr(arg); addrErr == nil {
			prefix, err = addr.Prefix(addr.BitLen())
		}
		if err != nil || prefix.Addr().Is4In6() {
			return fmt.Errorf("%q is not a network such as 192.0.2.0/24 or 2001:db8::/32", arg)
		}
		*n = append(*n, prefix.Masked())
	}
	return nil
}
