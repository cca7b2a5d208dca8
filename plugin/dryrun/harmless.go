package dryrun

import (
	"slices"
	"strings"

	"github.com/coredns/coredns/plugin/pkg/parse"
)

// The check runs a plugin's setup only if that is known to have no effect outside the process. A test holds these two
// lists against CoreDNS's own.
var (
	// local has the plugins whose setup only reads, once disarm has been through their lines.
	local = strings.Fields(`root metadata geoip cancel proxyproto quic grpc_server https https3 timeouts multisocket
		reload nsid bufsize bind debug trace ready health pprof shed prometheus errors log dnstap local dns64 siit any
		chaos loadbalance tsig rewrite autopath acl cache header dnssec tls minimal template transfer dynupdate hosts
		k8s_external authority file auto secondary loop forward grpc erratic whoami on sign view`)
	// remote has those that need a service for it.
	remote = strings.Fields("route53 azure clouddns kubernetes etcd nomad")
)

// StandIns names the plugins that the program lacks, and has replaced by one that only fails.
var StandIns []string

// harmless returns a directive's statements without what would make its setup send a packet or touch a file, and says
// what is thus not checked. It returns nil if the directive is to be passed over.
func harmless(directive string, statements []statement) (kept []statement) {
	switch {
	case slices.Contains(StandIns, directive):
		return statements
	case slices.Contains(remote, directive):
		statements[0].notChecked("the plugin " + directive + " would connect to its service")
		return nil
	case !slices.Contains(local, directive):
		statements[0].notChecked("the plugin " + directive + " is not known, and might act on its settings as it reads them")
		return nil
	}
	for _, s := range statements {
		kept = append(kept, disarm(directive, s))
	}
	return kept
}

// disarm returns what may stay of a statement.
func disarm(directive string, s statement) statement {
	switch words := s.words(); {
	case directive == "tls" && s.isOption("keylog") && len(words) == 2:
		s.notChecked("the key log of tls, which a start would create")
		s.tokens = nil
	case directive == "dynupdate" && s.isOption("database") && len(words) == 2:
		s.notChecked("the database of dynupdate, which a running server has locked")
		s.tokens = nil
	case directive == "dnssec": // which takes several options on one line
		if i := slices.Index(words, "aws_secretsmanager"); i > 0 && words[i-1] == "key" && i+1 < len(words) {
			s.notChecked("the keys that dnssec would fetch from AWS Secrets Manager")
			s.tokens = s.tokens[:i-1]
		}
	case directive == "forward" && s.isHead:
		for i := 2; i < len(words); i++ {
			if standIn, isName := addressFor(words[i]); isName {
				s.notChecked(words[i] + " is no address or file, so forward would look it up as a host's name")
				s.tokens[i].Text = standIn
			}
		}
	}
	return s
}

// addressFor returns an address of the same transport if the forward plugin would take an upstream for a host's name.
// That plugin goes by the same text of the same error.
func addressFor(upstream string) (standIn string, isName bool) {
	_, err := parse.HostPortOrFile(upstream)
	if err == nil || !strings.Contains(err.Error(), "not an IP address or file") {
		return "", false
	}
	scheme, _ := parse.Transport(upstream)
	return scheme + "://127.0.0.1", true
}
