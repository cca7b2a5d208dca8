// Package page is a read-only web page with the state of the zones, and a box that searches them with the old queries.
// It has no script and fetches nothing. All that it knows of the zones' data, it asks for as a DNS client.
package page

import (
	"bytes"
	"context"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"html/template"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/transport"
)

const (
	// atOnce bounds the requests that are worked on, so that viewers cannot take more than one processor.
	atOnce = 1
	// patience bounds the wait for a turn and the search together.
	patience      = 10 * time.Second
	longestSearch = 1024
)

//go:embed page.html
var templateText string

//go:embed page.css
var style string

// Viewer is what the server lets one address see.
type Viewer struct {
	Address netip.Addr
	Faults  []control.Fault
	// Zones yields those whose name is wanted, the ones in trouble first.
	Zones func(isWanted func(name string) bool, yield func(control.Zone) bool)
	// Listeners are those that the viewer could use, in the order to try them.
	Listeners []Listener
}

// Listener is an address at which the server answers queries.
type Listener struct {
	Address string
	Ask     transport.Server
}

type site struct {
	address  netip.AddrPort
	viewerAt func(client netip.AddrPort, local netip.Addr) Viewer
	template *template.Template
	// policy lets a browser use the page's own style, and nothing else.
	policy string
	turns  pace.Turns
}

// New returns the handler of the page at an address. The viewer has connected from client to local.
func New(address netip.AddrPort, viewerAt func(client netip.AddrPort, local netip.Addr) Viewer) http.Handler {
	sum := sha256.Sum256([]byte(style))
	functions := template.FuncMap{"style": func() template.CSS { return template.CSS(style) }}
	return &site{
		address:  address,
		viewerAt: viewerAt,
		template: template.Must(template.New("page").Funcs(functions).Parse(templateText)),
		policy: "default-src 'none'; style-src 'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'; " +
			"img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
		turns: pace.NewTurns(atOnce),
	}
}

// ServeHTTP implements http.Handler.
func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Security-Policy", s.policy)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Referrer-Policy", "no-referrer")
	w.Header().Set("Cache-Control", "no-store")
	switch {
	case !s.isOwnHost(r.Host):
		http.Error(w, "This page answers only under its IP address, or as localhost.", http.StatusMisdirectedRequest)
	case r.URL.Path != "/":
		http.NotFound(w, r)
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		w.Header().Set("Allow", "GET, HEAD")
		http.Error(w, "This page is read-only.", http.StatusMethodNotAllowed)
	default:
		s.servePage(w, r)
	}
}

// isOwnHost turns down all names but localhost, as another site could point one of its own here and then read the page.
// The port may be any, for a tunnel or a container's mapping, and so may the address of a page that listens on all.
func (s *site) isOwnHost(hostPort string) bool {
	host, _, err := net.SplitHostPort(hostPort)
	if err != nil {
		host = strings.Trim(hostPort, "[]")
	}
	address, err := netip.ParseAddr(host)
	if err != nil {
		return strings.EqualFold(host, "localhost")
	}
	own := s.address.Addr()
	return own.IsUnspecified() || address.IsLoopback() || address == own.WithZone("")
}

func (s *site) servePage(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), patience)
	defer cancel()
	if s.turns.TakeUnless(ctx) != nil {
		http.Error(w, "The page is busy. Try again.", http.StatusServiceUnavailable)
		return
	}
	var body bytes.Buffer
	err := contain.Run("a request for the page", func() error { return s.render(ctx, &body, r) })
	s.turns.Release()
	if err != nil {
		http.Error(w, "The page could not be made: "+err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	_, _ = w.Write(body.Bytes()) // a viewer who has left needs no page
}

// contents is what the template shows.
type contents struct {
	Viewer
	// Search is the text in the box, and Found is nil if that is empty.
	Search string
	Found  *findings
	List   zoneList
}

func (s *site) render(ctx context.Context, body *bytes.Buffer, r *http.Request) error {
	client, err := netip.ParseAddrPort(r.RemoteAddr)
	if err != nil {
		return err
	}
	local := s.address.Addr()
	if connected, ok := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr); ok {
		local = connected.AddrPort().Addr().Unmap()
	}
	client = netip.AddrPortFrom(client.Addr().Unmap().WithZone(""), client.Port())
	c := contents{Viewer: s.viewerAt(client, local)}
	text := strings.TrimSpace(r.URL.Query().Get("q"))
	c.Search = printable.String(text[:min(len(text), longestSearch)]) // in a name, \DDD stands for the same byte
	if c.Search != "" {
		c.Found = search(ctx, c.Listeners, c.Search)
	}
	number, _ := strconv.Atoi(r.URL.Query().Get("page")) // anything else is the first
	c.List = listZones(c.Viewer, c.Search, number)
	return s.template.Execute(body, c)
}
