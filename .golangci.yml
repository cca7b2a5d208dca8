version: "2"
run:
  tests: true
  build-tags: [dist, earlier]
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - errorlint
    - gocritic
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    misspell:
      ignore-rules:
        - transferer # CoreDNS's names
        - transferers
    errcheck:
      # Closing what was only read cannot lose anything. Writers check their Close.
      exclude-functions:
        - (*os.File).Close
        - (io.Closer).Close
        - (*github.com/miekg/dns.Conn).Close
        - (github.com/miekg/dns.ResponseWriter).Close
        - (net.Conn).Close
        - (net.Listener).Close
        - (net.PacketConn).Close
        - (*github.com/authority/authority/internal/transport.Conn).Close
        - golang.org/x/sys/unix.Close
formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes:
        - github.com/authority/authority
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
