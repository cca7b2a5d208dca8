package test

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/authority/authority/internal/testkit"
)

// peer is one of Debian's name servers, set up for loopback alone: no recursion, no trust anchors,
// and NOTIFY to the one address given. As its manual has it, it takes only a NOTIFY that is signed.
type peer struct {
	command []string
	// config is followed by zones. {OTHER} is our server's port.
	config string
	// zone has {NAME}, {FILE}, and {ROLE} for primary or secondary.
	zone, primary, secondary string
	// tookIXFR is what its log has when it has applied differences.
	tookIXFR string
}

var peers = map[string]peer{
	"knot": {
		command: []string{"knotd", "-c", "peer.conf"},
		config: `server:
  listen: 127.0.0.1@{PORT}
  rundir: {DIR}
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
log:
  - target: stderr
    any: info
database:
  storage: {DIR}
key:
  - id: key.
    algorithm: hmac-sha256
    secret: {SECRET}
remote:
  - id: other
    address: 127.0.0.1@{OTHER}
    key: key.
acl:
  - id: signed
    key: key.
    action: [transfer, notify]
  - id: plain
    address: 127.0.0.1
    action: transfer
template:
  - id: member
    storage: {DIR}
    master: other
    acl: [signed, plain]
zone:
`,
		zone:      "  - domain: {NAME}\n    file: {DIR}/{FILE}\n    acl: [signed, plain]\n{ROLE}",
		primary:   "    notify: other\n    zonefile-load: difference\n    zonefile-sync: -1\n",
		secondary: "    master: other\n",
		tookIXFR:  "IXFR, incoming",
	},
	"nsd": {
		command: []string{"nsd", "-d", "-c", "peer.conf"},
		config: nsdServer + `  ip-address: 127.0.0.1@{PORT}
key:
  name: key.
  algorithm: hmac-sha256
  secret: {SECRET}
`,
		zone:      "zone:\n  name: {NAME}\n  zonefile: {FILE}\n  provide-xfr: 127.0.0.1 key.\n  provide-xfr: 127.0.0.1 NOKEY\n{ROLE}",
		primary:   "  notify: 127.0.0.1@{OTHER} key.\n  store-ixfr: yes\n  create-ixfr: yes\n",
		secondary: "  request-xfr: 127.0.0.1@{OTHER} key.\n  allow-notify: 127.0.0.1 key.\n",
		tookIXFR:  "is updated to 2",
	},
	"bind": {
		command: []string{"named", "-g", "-4", "-n", "1", "-c", "peer.conf"},
		config: `options {
  directory "{DIR}"; pid-file none; session-keyfile none;
  listen-on port {PORT} { 127.0.0.1; }; listen-on-v6 { none; };
  recursion no; dnssec-validation no; notify no; notify-delay 0; check-names primary ignore;
  allow-transfer { 127.0.0.1; }; max-records-per-type 0; transfers-per-ns 10; /* OPTIONS */
};
controls { };
key "key." { algorithm hmac-sha256; secret "{SECRET}"; };
`,
		zone:      "zone \"{NAME}\" { file \"{FILE}\"; {ROLE} };\n",
		primary:   `type primary; ixfr-from-differences yes; notify explicit; also-notify { 127.0.0.1 port {OTHER} key "key."; };`,
		secondary: `type secondary; primaries { 127.0.0.1 port {OTHER} key "key."; };`,
		tookIXFR:  "1 messages, 6 records",
	},
}

const nsdServer = `remote-control:
  control-enable: no
server:
  username: ""
  zonesdir: {DIR}
  database: ""
  pidfile: ""
  zonelistfile: {DIR}/zone.list
  xfrdfile: {DIR}/xfrd.state
  xfrdir: {DIR}
  xfrd-reload-timeout: 0
  rrl-ratelimit: 0
  verbosity: 2
`

func (p peer) zoneAs(role, name, file string) string {
	return strings.NewReplacer("{NAME}", name, "{FILE}", file, "{ROLE}", role).Replace(p.zone)
}

// launch gives the peer example., in the file db.
func (p peer) launch(t *testing.T, role string, port, other int, zones files) (*process, string) {
	t.Helper()
	return p.launchWith(t, p.zoneAs(role, "example.", "db"), port, other, zones)
}

func (p peer) launchWith(t *testing.T, config string, port, other int, zones files) (*process, string) {
	t.Helper()
	dir := zones.Write(t, t.TempDir())
	p.configure(t, config, dir, port, other)
	return launch(t, dir, append([]string{tool(t, p.command[0])}, p.command[1:]...)...), dir
}

func (p peer) configure(t *testing.T, config, dir string, port, other int) {
	places := strings.NewReplacer("{PORT}", strconv.Itoa(port), "{OTHER}", strconv.Itoa(other), "{DIR}", dir, "{SECRET}", secret)
	files{"peer.conf": places.Replace(p.config + config)}.Write(t, dir)
}

// editPeer has a primary read new files.
func editPeer(t *testing.T, running *process, dir string, edited files) {
	for name := range edited {
		files{name: edited[name]}.Write(t, dir)
		check(t, os.Chtimes(dir+"/"+name, time.Time{}, time.Now().Add(5*time.Second))) // Knot looks at whole seconds
	}
	check(t, running.cmd.Process.Signal(syscall.SIGHUP))
}

func (p peer) start(t *testing.T, role string, port, other int, zones files) (*process, client, string) {
	t.Helper()
	running, dir := p.launch(t, role, port, other, zones)
	c := clientOf(t, port)
	c.await("example SOA", "NOERROR aa")
	return running, c, dir
}

// peerZone is large enough for many messages. Its old types are in the one form that all three read.
func peerZone(serial int) string {
	const host = `\# 11 0161076578616d706c6500`
	return "$ORIGIN example.\n" + withSerial(serial) + fmt.Sprintf("a A 192.0.2.%d\n", serial) + lines(8000, "h# TXT text-#") +
		`old TYPE11 \# 9 c0000201 06 00000040` + "\nold TYPE7 " + host + "\nold TYPE8 " + host + "\nwas TYPE9 " + host +
		"\n" + `old TYPE14 \# 12 0161076578616d706c6500 00` + "\n"
}

func TestAsSecondaryOfEachPeer(t *testing.T) {
	t.Parallel()
	for name, p := range peers {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			port := testkit.Port(t)
			s := prepareSecondary(t, "primary "+loopback(port)+"\nkey key")
			running, primary, dir := p.start(t, p.primary, port, s.port, files{"db": peerZone(1)})
			s.run().await("a.example A", "192.0.2.1")
			editPeer(t, running, dir, files{"db": peerZone(2)})
			s.await("a.example A", "192.0.2.2")
			s.expectMetric(1, "coredns_authority_secondary_transfers_total", `"IXFR"`)
			sameZone(t, s.address, primary.address)
			contains(t, s.says("old.example ANY"), "WKS 192.0.2.1 tcp 25", "MB a.example.", "MG a.example.", "MINFO a.example. .")
		})
	}
}

func TestAsPrimaryOfEachPeer(t *testing.T) {
	t.Parallel()
	const mailAgents = "agent MD a\n MF a\n" // which no peer loads from a file any more
	for name, p := range peers {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			port := testkit.Port(t)
			s := preparePrimary(t, peerZone(1)+mailAgents, loopback(port)).run()
			running, secondary, _ := p.start(t, p.secondary, port, s.port, nil)
			s.write("db", peerZone(2)+mailAgents)
			secondary.await("a.example A", "192.0.2.2")
			s.awaitLog("Outgoing transfer of 6 records", 1)
			running.awaitLog(p.tookIXFR, 1)
			sameZone(t, secondary.address, s.address)
		})
	}
}
