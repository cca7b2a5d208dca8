package main

import (
	"flag"
	"slices"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"

	"github.com/authority/authority/plugin/dryrun"
)

// registerStandIns registers one for each plugin of CoreDNS's own release that this program lacks, and returns their names.
// A stand-in fails the start, and says where the plugin is to be had.
func registerStandIns() (names []string) {
	flag.Parse()
	if flag.Lookup("plugins").Value.String() == "true" { // which lists what works
		return nil
	}
	for _, name := range dnsserver.Directives {
		if slices.Contains(directives, name) {
			continue
		}
		names = append(names, name)
		plugin.Register(name, func(c *caddy.Controller) error {
			c.Next()
			return c.Errf("this build has no plugin %s; the archive, the package and the image of `make dist` have all plugins of CoreDNS", name)
		})
	}
	dryrun.StandIns = names
	return names
}
