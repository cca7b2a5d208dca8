package authority

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"github.com/coredns/caddy"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/keeper"
	"github.com/authority/authority/internal/paths"
)

func (s *stanza) setControl(c *caddy.Controller, args []string) error {
	if len(args) != 1 || s.control != "" {
		return errors.New("want one path for a Unix socket")
	}
	path := underRoot(c, args[0])
	if _, err := netip.ParseAddrPort(args[0]); err == nil || strings.HasPrefix(args[0], ":") || strings.HasPrefix(args[0], "localhost:") {
		return errors.New("want the path of a Unix socket, as no command is taken over TCP")
	}
	if strings.HasPrefix(path, "@") { // which Go takes for a socket without a file, that any user can reach
		path = "./" + path
	}
	if err := control.CheckPlace(path); err != nil {
		return paths.Explain(err, "control", path)
	}
	s.control = path
	return nil
}

// setPage takes loopback for an address that names no host.
func (s *stanza) setPage(args []string) error {
	if len(args) != 1 || s.page.IsValid() {
		return errors.New("want one address, such as localhost:8053")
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
	s.page = address
	return nil
}

// operatorPlaces has the first stanzas that name the control socket and the page. Either may be nil.
type operatorPlaces struct{ control, page *stanza }

type operatorPlacesKey struct{}

func operatorPlacesOf(c *caddy.Controller) *operatorPlaces {
	first, ok := c.Get(operatorPlacesKey{}).(*operatorPlaces)
	if !ok {
		first = new(operatorPlaces)
		c.Set(operatorPlacesKey{}, first)
	}
	return first
}

// note lets stanzas repeat a value, as those from one snippet do.
func (first *operatorPlaces) note(s *stanza) error {
	switch {
	case s.control == "":
	case first.control == nil:
		first.control = s
	case keeper.RealPath(s.control) != keeper.RealPath(first.control.control):
		return fmt.Errorf("control: a process has one socket, and %s names another", first.control.Place)
	}
	switch {
	case !s.page.IsValid():
	case first.page == nil:
		first.page = s
	case s.page != first.page.page:
		return fmt.Errorf("page: a process has one, and %s names another address", first.page.Place)
	}
	return nil
}
