package main

import "fmt"

// subject is a server with its configuration, its data, and what is measured beyond load and memory.
type subject struct {
	name    string
	command []string
	// config has {PORT}, {DIR} for a directory of its own, and {DATA} for the zone's file or the zones' directory.
	config string
	data   dataset
	// alone, if set, takes the place of the standard queries.
	alone func(*trial) error
}

// The names of the subjects.
const (
	chain      = "authority"
	direct     = "authority direct"
	knot       = "Knot"
	nsd        = "NSD"
	bind       = "BIND"
	file       = "CoreDNS file"
	manyZones  = "authority, 10,000 zones"
	inverse    = "authority with inverse"
	completion = "authority with completion"
	reloading  = "authority, reloading"
	reloadingD = "authority direct, reloading"
	large      = "authority, ten times the records"
	signed     = "authority, signed"
	signedD    = "authority direct, signed"
	signedKnot = "Knot, signed"
)

func newSubjects() []subject {
	one := dataset{zones: 1, records: *records}
	signedZone := dataset{zones: 1, records: *records / 5, signed: true}
	// Subjects share the zone file, so only the one that edits it may reload.
	corefile := func(stanza string) string { return ".:{PORT} {\nbind 127.0.0.1\n" + stanza + "\n}\n" }
	ours := func(name, options string, data dataset, alone func(*trial) error) subject {
		stanza := fmt.Sprintf("authority {DATA} %s {\nreload 0\n%s\n}", origin, options)
		if data.zones > 1 {
			stanza = "authority {\ndirectory {DATA}\nreload 0\n}"
		}
		return subject{name, []string{*coredns, "-conf"}, corefile(stanza), data, alone}
	}
	return []subject{
		ours(direct, "direct", one, nil),
		{knot, []string{"knotd", "-c"}, knotConfig, one, nil},
		{nsd, []string{"nsd", "-d", "-c"}, nsdConfig, one, nil},
		{bind, []string{"named", "-f", "-4", "-n", "1", "-c"}, bindConfig, one, nil},
		{file, []string{*coredns, "-conf"}, corefile("file {DATA} " + origin + " {\nreload 0\n}"), one, nil},
		ours(chain, "", one, nil),
		ours(manyZones, "", dataset{zones: 10_000, records: max(20, *records/10_000)}, nil),
		ours(signed, "", signedZone, nil),
		ours(signedD, "direct", signedZone, nil),
		{signedKnot, []string{"knotd", "-c"}, knotConfig, signedZone, nil},
		ours(inverse, "inverse", one, (*trial).inverse),
		ours(completion, "completion", one, (*trial).completion),
		ours(reloading, "reload 200ms", one, (*trial).reload),
		ours(reloadingD, "reload 200ms\ndirect", one, (*trial).reload),
		ours(large, "", dataset{zones: 1, records: 10 * *records}, func(*trial) error { return nil }),
	}
}

// The peers have one worker, no rate limit, no recursion and no NOTIFY.
const (
	knotConfig = `server:
  listen: 127.0.0.1@{PORT}
  rundir: {DIR}
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
database:
  storage: {DIR}
zone:
  - domain: ` + origin + `
    file: {DATA}
    journal-content: none
    zonefile-sync: -1
`
	nsdConfig = `remote-control:
  control-enable: no
server:
  ip-address: 127.0.0.1@{PORT}
  server-count: 1
  username: ""
  database: ""
  pidfile: ""
  zonesdir: {DIR}
  zonelistfile: {DIR}/zone.list
  xfrdfile: {DIR}/xfrd.state
  xfrdir: {DIR}
  rrl-ratelimit: 0
  rrl-whitelist-ratelimit: 0
  minimal-responses: yes
zone:
  name: ` + origin + `
  zonefile: {DATA}
`
	bindConfig = `options {
  directory "{DIR}"; pid-file none; session-keyfile none;
  listen-on port {PORT} { 127.0.0.1; }; listen-on-v6 { none; };
  recursion no; dnssec-validation no; notify no; minimal-responses yes;
};
controls { };
zone "` + origin + `" { type primary; file "{DATA}"; };
`
)
