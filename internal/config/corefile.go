// Package config reads the plugin's lines of a Corefile into plain values. It changes nothing.
package config

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/replica"
)

// Corefile has what the stanzas of all server blocks must agree on.
type Corefile struct {
	// Control and Page are the first stanzas that name the control socket and the page. Either may be nil.
	Control, Page *Stanza

	// files has the first stanza of each zone file, by its real path.
	files map[string]*Stanza
	warn  func(line string)
}

// New returns a Corefile of which no block has been read.
func New(warn func(line string)) *Corefile {
	return &Corefile{files: map[string]*Stanza{}, warn: warn}
}

// ReadBlock returns the errors of all stanzas of a server block, and with them those stanzas whose zones could still be
// read.
func (f *Corefile) ReadBlock(c *caddy.Controller) (stanzas []*Stanza, err error) {
	for c.Next() {
		s := &Stanza{corefile: f, server: dnsserver.GetConfig(c)}
		s.Place, s.Root = place(c), s.server.Root
		s.Reload, s.Limits, s.Class = time.Minute, replica.DefaultLimits, dns.ClassINET
		args := c.RemainingArgs()
		knowsSource, optionsErr := s.readOptions(c)
		err = errors.Join(err, optionsErr)
		if !knowsSource {
			continue
		}
		problem := s.finish(c.ServerBlockKeys, args, stanzas)
		if problem != nil && optionsErr == nil { // or else it may only follow from that
			at := lineError{place: s.Place}
			errors.As(problem, &at)
			err = errors.Join(err, fmt.Errorf("%s: %w", at.place, problem))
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

// checkRecursion looks at the whole block, as hints and recursion serve all of it.
func checkRecursion(stanzas []*Stanza) error {
	hasHints := slices.ContainsFunc(stanzas, func(s *Stanza) bool { return s.Hints != "" })
	for _, s := range stanzas {
		switch {
		case s.Recursion != nil && !hasHints:
			return fmt.Errorf("%s: recursion needs hints FILE, as no root servers are built in", s.Place)
		case s.Recursion == nil && s.CacheBytes != 0:
			return fmt.Errorf("%s: recursion_cache needs recursion", s.Place)
		}
	}
	return nil
}

// claimFile keeps a secondary from writing over a file that holds something else, in any server block.
func (f *Corefile) claimFile(s *Stanza) error {
	if s.File == "" {
		return nil
	}
	path := disk.RealPath(s.File)
	other := f.files[path]
	switch {
	case other == nil:
		f.files[path] = s
	case s.Primaries == nil && other.Primaries == nil:
	case s.Primaries == nil || other.Primaries == nil || !s.Origins[0].Equal(other.Origins[0]) || s.Class != other.Class:
		return fmt.Errorf("%s is also the file of %s, and a secondary needs one of its own", s.File, other.Place)
	case s.Primary() != other.Primary() || s.Key != nil && !s.Key.HasSecretOf(other.Key):
		return fmt.Errorf("%s would hold copies from different sources: from %s here, and from %s at %s; "+
			"give each a file of its own", s.File, s.Primary(), other.Primary(), other.Place)
	}
	return nil
}

// claimControlAndPage lets stanzas repeat a value, as those from one snippet do.
func (f *Corefile) claimControlAndPage(s *Stanza) error {
	switch {
	case s.Control == "":
	case f.Control == nil:
		f.Control = s
	case disk.RealPath(s.Control) != disk.RealPath(f.Control.Control):
		return fmt.Errorf("control: a process has one socket, and %s names another", f.Control.Place)
	}
	switch {
	case !s.Page.IsValid():
	case f.Page == nil:
		f.Page = s
	case s.Page != f.Page.Page:
		return fmt.Errorf("page: a process has one, and %s names another address", f.Page.Place)
	case !slices.Equal(s.PageHosts, f.Page.PageHosts):
		return fmt.Errorf("page: a process has one, and %s gives it other host names", f.Page.Place)
	}
	return nil
}
