// Command coredns is CoreDNS with the plugins of ../plugin.cfg.
package main

//go:generate go run ../generate ../plugin.cfg plugins.go

import (
	"log"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/coremain"

	"github.com/authority/authority/plugin/standalone"
)

func main() {
	standalone.Prepare()
	if err := dnsserver.SetDirectives(append(registerStandIns(), directives...)); err != nil {
		log.Fatal(err)
	}
	coremain.Run()
}
