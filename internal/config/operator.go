package config

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/paths"
)

func (s *Stanza) setControl(args []string) error {
	if len(args) != 1 || s.Control != "" {
		return errors.New("want one path for a Unix socket")
	}
	path := s.underRoot(args[0])
	_, err := netip.ParseAddrPort(args[0])
	if err == nil || strings.HasPrefix(args[0], ":") || strings.HasPrefix(args[0], "localhost:") {
		return errors.New("want the path of a Unix socket, as no command is taken over TCP")
	}
	if strings.HasPrefix(path, "@") { // which Go takes for a socket without a file, that any user can reach
		path = "./" + path
	}
	if err := control.CheckPlace(path); err != nil {
		return paths.Explain(err, "control", path)
	}
	s.Control = path
	return nil
}

// setPage takes loopback for an address that names no host.
func (s *Stanza) setPage(args []string) error {
	if len(args) == 0 || s.Page.IsValid() {
		return errors.New("want one address, such as localhost:8053, and then any host names")
	}
	text := args[0]
	if !strings.Contains(text, ":") {
		text = ":" + text
	}
	if port, isLocal := strings.CutPrefix(strings.TrimPrefix(text, "localhost"), ":"); isLocal {
		text = "127.0.0.1:" + port
	}
	address, err := netip.ParseAddrPort(text)
	if err != nil || address.Port() == 0 {
		return fmt.Errorf("%q is not a port, or an IP address with a port, such as localhost:8053", args[0])
	}
	s.Page = address
	return s.setPageHosts(args[1:])
}

// hostName wants a letter in the last label, which tells a name from an IP address.
var hostName = regexp.MustCompile(`^([a-z0-9_-]+\.)*[a-z0-9_-]*[a-z][a-z0-9_-]*$`)

// setPageHosts spells the names as a browser sends them.
func (s *Stanza) setPageHosts(names []string) error {
	for _, name := range names {
		host := strings.ToLower(strings.TrimSuffix(dnsname.ToASCII(name), "."))
		if !hostName.MatchString(host) {
			return fmt.Errorf("%q is not a host name, such as dns.example.org, without a port or a wildcard", name)
		}
		s.PageHosts = append(s.PageHosts, host)
	}
	slices.Sort(s.PageHosts)
	s.PageHosts = slices.Compact(s.PageHosts)
	return nil
}
