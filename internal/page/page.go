// Package page is a read-only web page with the zones, their records, findings and history, and a box that searches
// them with the old queries. It has no script and fetches nothing. It knows only what a Viewer may see.
package page

import (
	"bytes"
	"context"
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"html/template"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/authority/authority/internal/contain"
	"github.com/authority/authority/internal/pace"
)

const (
	// atOnce bounds the requests that are worked on, so that viewers cannot take more than one processor.
	atOnce = 1
	// patience bounds the wait for a turn and the search together.
	patience      = 10 * time.Second
	longestSearch = 1024
)

//go:embed *.html
var templates embed.FS

//go:embed page.css
var style string

type site struct {
	address  netip.AddrPort
	hosts    []string
	viewerOf func(Client) Viewer
	template *template.Template
	// policy lets a browser use the page's own style, and nothing else.
	policy string
	turns  pace.Turns
}

// New returns the handler of the page at an address. The host names are in lower case, without a final dot.
func New(address netip.AddrPort, hosts []string, viewerOf func(Client) Viewer) http.Handler {
	sum := sha256.Sum256([]byte(style))
	functions := template.FuncMap{
		"style": func() template.CSS { return template.CSS(style) }, "brief": Brief, "count": count, "moment": moment,
	}
	return &site{
		address:  address,
		hosts:    hosts,
		viewerOf: viewerOf,
		template: template.Must(template.New("page.html").Funcs(functions).ParseFS(templates, "*.html")),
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
	case !s.isOwnAddress(hostOf(r)) && !slices.Contains(s.hosts, hostOf(r)):
		const hint = "This page answers only under its IP address, as localhost, and under the names in its option."
		http.Error(w, hint, http.StatusMisdirectedRequest)
	case r.URL.Path != "/":
		http.NotFound(w, r)
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		w.Header().Set("Allow", "GET, HEAD")
		http.Error(w, "This page is read-only.", http.StatusMethodNotAllowed)
	default:
		s.servePage(w, r)
	}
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

func (s *site) render(ctx context.Context, body *bytes.Buffer, r *http.Request) error {
	client, err := s.clientOf(r)
	if err != nil {
		return err
	}
	c := &contents{Client: client, Viewer: s.viewerOf(client)}
	c.fill(ctx, r.URL.Query())
	return s.template.Execute(body, c)
}
