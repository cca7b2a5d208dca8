package dryrun

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/plugin/pkg/parse"
	"github.com/coredns/coredns/plugin/pkg/transport"
	"github.com/prometheus/exporter-toolkit/web"

	"github.com/authority/authority/plugin/corefile"
)

// Some plugins read a part of their settings only when they are started. This file checks that part, or says that it does not.

// mayStartUp reports whether a plugin's start-up can fail, and only reads.
func mayStartUp(directive string, block caddyfile.ServerBlock) bool {
	if directive == "k8s_external" { // it looks for kubernetes, which the check passes over
		return block.Tokens["kubernetes"] == nil
	}
	return directive == "loadbalance" || directive == "autopath"
}

// checkTransports finds what CoreDNS does only as it binds, or never.
func checkTransports(block caddyfile.ServerBlock) error {
	for _, key := range block.Keys {
		switch scheme, _ := parse.Transport(key); {
		case scheme == transport.QUIC && block.Tokens["tls"] == nil:
			return fmt.Errorf("%s needs the tls plugin in its server block", key)
		case scheme == transport.UNIX:
			return fmt.Errorf("%s: CoreDNS does not serve at a Unix socket", key)
		}
	}
	return nil
}

// checkInPlaceOfStartUp is for the plugins whose start-up binds, sends, writes or runs something.
func checkInPlaceOfStartUp(directive string, s statement) error {
	switch words := s.words(); {
	case slices.Contains(corefile.ServesHTTP, directive) && s.isHead && len(words) == 2:
		return checkAddress(s, words[1])
	case directive == "prometheus" && s.isOption("tls") && len(words) == 2:
		return web.Validate(words[1])
	case directive == "auto" && s.isOption("directory"):
		s.notChecked("the zone files of auto, which it reads as it notifies the secondaries")
	case directive == "sign" && s.isHead:
		s.notChecked("the zone file of sign, which it reads as it writes the signed one")
	case directive == "dnstap" && s.isOption("tls"):
		s.notChecked("the certificates of dnstap, which it reads as it opens its socket")
	case directive == "tls" && s.isOption("acme"):
		s.notChecked("the certificate that tls would get by ACME, and its storage")
	case directive == "on" && s.isHead:
		s.notChecked("the command of on, which is not run")
	}
	return nil
}

// checkAddress returns an error for one that no machine could listen at.
func checkAddress(s statement, address string) error {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return err
	}
	if _, err := netip.ParseAddr(host); err != nil && host != "" && host != "localhost" {
		s.notChecked(fmt.Sprintf("the host %s, which a start would look up", host))
	}
	// Go's own resolver reads /etc/services, where the system's might ask a directory service.
	_, err = (&net.Resolver{PreferGo: true}).LookupPort(context.Background(), "tcp", port)
	return err
}
