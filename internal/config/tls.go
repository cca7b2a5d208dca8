package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	pkgtls "github.com/coredns/coredns/plugin/pkg/tls"

	"github.com/authority/authority/internal/replica"
)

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
