package main

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"

	"github.com/spf13/pflag"

	"github.com/authority/authority/legacy"
)

const defaultServer = "127.0.0.1:1053"

// serverFlags say whom to ask, and how.
type serverFlags struct {
	server         string
	tcp, tls       bool
	ca, serverName string
	// roots is nil for the system's.
	roots *x509.CertPool
}

func (f *serverFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.server, "server", "", "the server as `HOST:PORT` (default $AUTHQ_SERVER, or "+defaultServer+")")
	flags.BoolVar(&f.tcp, "tcp", false, "use TCP from the start")
	flags.BoolVar(&f.tls, "tls", false, "use TLS, on port 853 unless the server names another")
	flags.StringVar(&f.ca, "tls-ca", "", "with --tls, trust the certificates in `FILE` and not the system's")
	flags.StringVar(&f.serverName, "tls-servername", "", "with --tls, the `NAME` in the server's certificate (default: its HOST)")
}

// prepare checks the flags, and reads the file that they name.
func (f *serverFlags) prepare() error {
	if strings.Contains(f.server, "://") {
		return errors.New("--server takes HOST:PORT without a scheme; for tls://, add --tls")
	}
	if !f.tls && (f.ca != "" || f.serverName != "") {
		return errors.New("--tls-ca and --tls-servername go with --tls")
	}
	if f.ca == "" {
		return nil
	}
	certificates, err := os.ReadFile(f.ca)
	if err != nil {
		return err
	}
	f.roots = x509.NewCertPool()
	if !f.roots.AppendCertsFromPEM(certificates) {
		return fmt.Errorf("%s holds no certificate in PEM form", f.ca)
	}
	return nil
}

// isDefault reports whether the user has named no server.
func (f *serverFlags) isDefault() bool { return f.server == "" && os.Getenv("AUTHQ_SERVER") == "" }

func (f *serverFlags) client() *legacy.Client {
	usual, usualPort := defaultServer, "53"
	if f.tls {
		usual, usualPort = "127.0.0.1", "853"
	}
	c := &legacy.Client{Server: cmp.Or(f.server, os.Getenv("AUTHQ_SERVER"), usual), TCP: f.tcp}
	if _, _, err := net.SplitHostPort(c.Server); err != nil {
		c.Server = net.JoinHostPort(strings.Trim(c.Server, "[]"), usualPort)
	}
	if f.tls {
		c.TLS = &tls.Config{RootCAs: f.roots, ServerName: f.serverName}
	}
	return c
}
