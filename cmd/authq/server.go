package main

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/authority/authority/legacy"
)

const defaultServer = "127.0.0.1:1053"

// serverFlags say whom to ask, and how.
type serverFlags struct {
	server         string
	port           uint16
	tcp, tls       bool
	ca, serverName string
	// servers has each that was named, of which the last counts. atServer is one that was written @SERVER.
	servers  []string
	atServer string
	// roots is nil for the system's.
	roots *x509.CertPool
}

func (f *serverFlags) register(flags *pflag.FlagSet) {
	flags.Func("server", "the server as `HOST[:PORT]`, also written @HOST (default $AUTHQ_SERVER, or "+defaultServer+")",
		func(server string) error {
			f.server, f.servers = server, append(f.servers, server)
			return nil
		})
	flags.Uint16VarP(&f.port, "port", "p", 0, "the server's `PORT` (default: 53 for a HOST alone)")
	flags.BoolVar(&f.tcp, "tcp", false, "use TCP from the start")
	flags.BoolVar(&f.tls, "tls", false, "use TLS, on port 853 unless the server names another")
	flags.StringVar(&f.ca, "tls-ca", "", "with --tls, trust the certificates in `FILE` and not the system's")
	flags.StringVar(&f.serverName, "tls-servername", "", "with --tls, the `NAME` in the server's certificate (default: its HOST)")
}

// takeServer returns the arguments with --server in the place of dig's @SERVER.
// It leaves alone a lone @, the value of a flag, and all that follows "--".
func (f *serverFlags) takeServer(root *cobra.Command, args []string) []string {
	rewritten := slices.Clone(args)
	for i, arg := range args {
		if arg == "--" {
			break
		}
		if server, ok := strings.CutPrefix(arg, "@"); ok && server != "" {
			rewritten[i] = "--server=" + server
		}
	}
	cmd, _, _ := root.Find(rewritten) // an unknown command is reported when it is run
	if cmd.DisableFlagParsing {
		return args
	}
	for i, arg := range args {
		switch {
		case rewritten[i] == arg:
		case i > 0 && takesValue(cmd, args[i-1]):
			rewritten[i] = arg
		default:
			f.atServer = arg
		}
	}
	return rewritten
}

// takesValue reports whether an argument is a flag whose value is the next one.
func takesValue(cmd *cobra.Command, arg string) bool {
	name, isFlag := strings.CutPrefix(arg, "--")
	flag := cmd.Flag(name)
	return isFlag && flag != nil && flag.NoOptDefVal == ""
}

// prepare checks the flags, and reads the file that they name.
func (f *serverFlags) prepare() error {
	if f.atServer != "" && len(slices.Compact(f.servers)) > 1 {
		return errors.New(`two servers are named, and authq asks one server; put "--" before data that starts with @`)
	}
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

// given returns the server that the user has named, or "". It drops the @ that dig's users may put there too.
func (f *serverFlags) given() string {
	return strings.TrimPrefix(cmp.Or(f.server, os.Getenv("AUTHQ_SERVER")), "@")
}

// howToAskAnother is for a server that is not there. It is empty if the user has named its host and port.
func (f *serverFlags) howToAskAnother() string {
	switch _, _, err := net.SplitHostPort(f.given()); {
	case f.given() == "":
		return "; to ask another server or port, use --server or $AUTHQ_SERVER"
	case err != nil && f.port == 0:
		return "; for another port, use -p PORT"
	}
	return ""
}

func (f *serverFlags) client() *legacy.Client {
	usual, usualPort := defaultServer, "53"
	if f.tls {
		usual, usualPort = "127.0.0.1", "853"
	}
	server := cmp.Or(f.given(), usual)
	host, port, err := net.SplitHostPort(server)
	if err != nil {
		host, port = strings.Trim(server, "[]"), usualPort
	}
	if f.port != 0 {
		port = strconv.Itoa(int(f.port))
	}
	c := &legacy.Client{Server: net.JoinHostPort(host, port), TCP: f.tcp}
	if f.tls {
		c.TLS = &tls.Config{RootCAs: f.roots, ServerName: f.serverName}
	}
	return c
}
