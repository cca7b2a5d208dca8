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

	pkgtls "github.com/coredns/coredns/plugin/pkg/tls"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/catalogzone"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/replica"
	"github.com/authority/authority/internal/tsig"
	"github.com/authority/authority/internal/zonedb"
)

func (s *Stanza) addPrimary(args []string) error {
	s.saysPrimary = true
	return s.addPrimaries(args)
}

func (s *Stanza) addPrimaries(args []string) error {
	if len(args) == 0 {
		return errors.New("want one or more addresses")
	}
	if slices.Contains(args, "key") {
		s.warnf(`"key" and what follows it are taken for host names of primaries; ` +
			"to sign the transfers, write on a line of its own: key KEY")
	}
	s.Layer = zonedb.Secondary
	for _, arg := range args {
		primary, err := replica.ParsePrimary(arg)
		if err != nil {
			return err
		}
		s.Primaries = append(s.Primaries, primary)
	}
	return nil
}

func (s *Stanza) addSources(args []string) error {
	if len(args) == 0 {
		return errors.New("want a local address")
	}
	for _, arg := range args {
		source, err := netip.ParseAddr(arg)
		if source = source.Unmap(); err != nil {
			return fmt.Errorf("%q is not an address such as 192.0.2.1; the port is chosen at random", arg)
		}
		if slices.ContainsFunc(s.Sources, func(other netip.Addr) bool { return other.Is4() == source.Is4() }) {
			return errors.New("want at most one address each of IPv4 and IPv6")
		}
		s.Sources = append(s.Sources, source)
	}
	return nil
}

func (s *Stanza) setClass(args []string) error {
	class, known := record.ParseClass([]byte(strings.Join(args, " ")))
	if !known || !record.IsDataClass(class) {
		return errors.New("want one class, such as CH")
	}
	s.Class = class
	return nil
}

func (s *Stanza) addMemberZones(args []string) error {
	if len(args) == 0 {
		args = []string{"."}
	}
	zones, err := ParseZones(args)
	s.MembersWithin = append(s.MembersWithin, zones...)
	return err
}

func (s *Stanza) setPublishedCatalog(args []string) (err error) {
	if len(args) != 1 || s.ListedIn != nil {
		return errors.New("want one name for each stanza, such as catalog.invalid")
	}
	if s.ListedIn, err = dnsname.Parse(args[0]); len(s.ListedIn) > catalogzone.LongestName {
		return errors.New("the name leaves no room for the labels of its members")
	}
	return err
}

// addTransferFrom reads the option of the secondary plugin.
func (s *Stanza) addTransferFrom(args []string) error {
	if len(args) == 0 || args[0] != "from" {
		return errors.New(`want "transfer from ADDRESS..."; for "to", write allow_transfer and notify, or use the transfer plugin`)
	}
	s.saysTransferFrom = true
	return s.addPrimaries(args[1:])
}

// warnIfFileIsAZone catches "secondary ZONE" turned into "authority ZONE { primary ... }" in a root block.
func (s *Stanza) warnIfFileIsAZone(args []string) {
	if s.saysPrimary && len(args) == 1 && slices.ContainsFunc(s.Origins, dnsname.Name.IsRoot) && looksLikeAZone(args[0]) {
		s.warnf(`%s is taken as the file for a copy of the root zone; `+
			`if it is the zone's name, write "transfer from" for "primary"`, args[0])
	}
}

func looksLikeAZone(arg string) bool {
	if _, err := netip.ParsePrefix(arg); err == nil {
		return true
	}
	ofAFile := func(label string) bool { return slices.Contains([]string{"db", "zone", "root", "dns", "copy"}, label) }
	labels := strings.Split(strings.ToLower(arg), ".")
	return !strings.ContainsAny(arg, `/\`) && !ofAFile(labels[0]) && !ofAFile(labels[len(labels)-1])
}

func (s *Stanza) setKey(args []string) error {
	return s.replaceKey(&s.Key, args, "key", "a stanza has one key for all its primaries")
}

// replaceKey reads an option that has one key, and warns with the advice if an earlier line has named another.
func (s *Stanza) replaceKey(current **tsig.Key, args []string, option, advice string) error {
	key, err := s.parseKey(args)
	if err != nil {
		return err
	}
	if old := *current; old != nil && !old.Equal(key) {
		s.warnf("%s: only the last one counts, so %s replaces %s; %s", option, key.Name, old.Name, advice)
	}
	*current = key
	return nil
}

func (s *Stanza) setMaxTransfer(args []string) (err error) {
	s.Limits.Bytes, err = parseSize(args)
	return err
}

// parseKey takes the algorithm itself, as the tsig plugin keeps secrets alone.
func (s *Stanza) parseKey(args []string) (*tsig.Key, error) {
	if len(args) == 1 {
		args = append(args, dns.HmacSHA256)
	}
	if err := wantArgs(args, 2, "NAME, and perhaps an algorithm"); err != nil {
		return nil, err
	}
	name, unknown := s.knownKeyName(args[0])
	key, err := tsig.NewKey(args[0], args[1], s.server.TsigSecret[name])
	return key, cmp.Or(err, unknown)
}

var errNoSecret = errors.New("the tsig plugin of this server block has no secret")

// knownKeyName returns a key's name in lower case with its final dot, and an error if the block lacks its secret.
func (s *Stanza) knownKeyName(text string) (string, error) {
	name := dns.CanonicalName(text)
	if s.server.TsigSecret[name] == "" {
		return name, fmt.Errorf("%w %s", errNoSecret, name)
	}
	return name, nil
}

// parseSize reads bytes, or a number with K, M or G for the powers of 1024.
func parseSize(args []string) (int64, error) {
	text, shift := strings.ToUpper(strings.Join(args, " ")), 0
	for i, unit := range []string{"K", "M", "G"} {
		if number, ok := strings.CutSuffix(text, unit); ok && shift == 0 {
			text, shift = number, 10*(i+1)
		}
	}
	size, err := strconv.ParseInt(text, 10, 64)
	if err != nil || size < 1 || size > math.MaxInt>>shift {
		return 0, errors.New("want a size such as 64M")
	}
	return size << shift, nil
}

func (s *Stanza) checkSecondary() error {
	switch {
	case s.Primaries == nil && (s.Key != nil || s.Limits != replica.DefaultLimits):
		return errors.New("key and max_transfer are for a secondary; add primary")
	case s.Primaries == nil && (s.MembersWithin != nil || s.Class != dns.ClassINET):
		return errors.New("class and catalog are for a secondary; add primary")
	case s.Primaries == nil && s.Notified == nil && s.Sources != nil:
		return errors.New("source is for a secondary, or for notify; add primary or notify")
	case s.Primaries == nil:
	case s.MembersWithin != nil && s.Class != dns.ClassINET:
		return errors.New("a catalog zone and its members are of class IN")
	case s.MembersWithin != nil && slices.ContainsFunc(s.Origins, dnsname.Name.IsRoot):
		return errors.New("name the catalog zone after authority, as in: authority catalog.invalid { transfer from ... }")
	case s.saysPrimary && s.saysTransferFrom:
		return errors.New("use primary or transfer from, not both; with primary, the first argument is the file for the copy")
	case s.Directory != nil || s.SerialFromMtime:
		return errors.New("a secondary takes its zone and serial from its primary; remove directory and serial")
	case s.File != "" && len(s.Origins) > 1:
		return fmt.Errorf("%s can keep the copy of one zone; name that zone after it, and give each zone a stanza", s.File)
	}
	return nil
}

// The options for transfers over TLS are spelled as in the forward plugin.

func (s *Stanza) setTLS(args []string) (err error) {
	if len(args) > 3 {
		return errors.New("want [CERT KEY] [CA]")
	}
	for i, path := range args {
		args[i] = s.underRoot(path)
	}
	s.TLS, err = pkgtls.NewTLSConfigFromArgs(args...)
	if err != nil && strings.Contains(err.Error(), "could not read root certs") { // CoreDNS names neither the file nor a cause
		return fmt.Errorf("%s holds no certificate in PEM form", args[len(args)-1])
	}
	return err
}

func (s *Stanza) setTLSServerName(args []string) error {
	err := wantArgs(args, 1, "the name that is in the primary's certificate")
	if err == nil {
		s.TLSServerName = args[0]
	}
	return err
}

func (s *Stanza) checkTLS() error {
	usesTLS := slices.ContainsFunc(s.Primaries, func(p replica.Primary) bool { return p.OverTLS })
	if !usesTLS && (s.TLS != nil || s.TLSServerName != "") {
		return errors.New("tls and tls_servername are for a primary such as tls://192.0.2.1, and the stanza has none")
	}
	return nil
}
