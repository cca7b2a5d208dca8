// Command coredns is CoreDNS with the plugins of ../plugin.cfg.
package main

//go:generate go run ../generate ../plugin.cfg plugins.go

import (
	"log"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/coremain"

	"github.com/authority/authority/internal/version"
)

func main() {
	if err := dnsserver.SetDirectives(directives); err != nil {
		log.Fatal(err)
	}
	coremain.GitCommit = "authority " + version.String() // for -version and the banner
	coremain.Run()
}
