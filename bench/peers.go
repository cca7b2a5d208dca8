package main

// The peers have one worker, no rate limit, no recursion and no NOTIFY.
const (
	knotServer = `server:
  listen: 127.0.0.1@{PORT}
  rundir: {DIR}
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
database:
  storage: {DIR}
`
	// The journal holds all of the zone, and no file is written.
	knotSecondary = `remote:
  - id: primary
    address: 127.0.0.1@{PRIMARY}
acl:
  - id: notify
    address: 127.0.0.1
    action: notify
zone:
  - domain: ` + origin + `
    storage: {DIR}
    master: primary
    acl: notify
    journal-content: all
    journal-max-usage: 1G
    zonefile-load: none
    zonefile-sync: -1
`
	// Each member is kept in a zone file, as by default.
	knotCatalog = `remote:
  - id: primary
    address: 127.0.0.1@{PRIMARY}
template:
  - id: default
    storage: {DIR}
    master: primary
zone:
  - domain: ` + catalogName + `
    catalog-role: interpret
    catalog-template: default
`
	knotUpdated = `key:
  - id: key.
    algorithm: hmac-sha256
    secret: ` + updateSecret + `
acl:
  - id: update
    key: key.
    action: update
zone:
  - domain: ` + origin + `
    file: {DATA}
    acl: update
    journal-max-usage: 1G
    zonefile-sync: -1
`
	knotSigner = `policy:
  - id: ours
    single-type-signing: on
    nsec3: on
    nsec3-iterations: 0
    nsec3-salt-length: 0
    signing-threads: 1
zone:
  - domain: ` + origin + `
    file: {DATA}
    dnssec-signing: on
    dnssec-policy: ours
`
	knotGuards = `mod-cookies:
  - id: shared
    secret: 0x` + cookieSecret + `
mod-rrl:
  - id: unreached
    rate-limit: 1000000
template:
  - id: default
    global-module: [mod-cookies/shared, mod-rrl/unreached]
`
	knotConfig = knotServer + `zone:
  - domain: ` + origin + `
    file: {DATA}
    journal-content: none
    zonefile-sync: -1
`
	knotSender = `acl:
  - id: transfer
    address: 127.0.0.1
    action: transfer
` + knotConfig + `    acl: transfer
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
	bindServer = `options {
  directory "{DIR}"; pid-file none; session-keyfile none;
  listen-on port {PORT} { 127.0.0.1; }; listen-on-v6 { none; };
  recursion no; dnssec-validation no; notify no; minimal-responses yes;
};
controls { };
`
	bindConfig = bindServer + `zone "` + origin + `" { type primary; file "{DATA}"; };`
	// BIND writes its zone's file, so it gets a copy.
	bindUpdated = `key "key." { algorithm hmac-sha256; secret "` + updateSecret + `"; };
zone "` + origin + `" { type primary; file "{COPY}"; allow-update { key "key."; }; };`
)
