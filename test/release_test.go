package test

import (
	"path/filepath"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

// Go lets no build change CoreDNS's version, so this one changes the version that counts as tested.
func TestAnUntestedCoreDNSGetsAWarning(t *testing.T) {
	t.Parallel()
	s := serve(t, "", head)
	lacks(t, s.log(), "was tested with")
	binary := filepath.Join(t.TempDir(), "coredns")
	mustRun(t, testkit.Root(), "env", "CGO_ENABLED=0", "go", "build", "-o", binary,
		"-ldflags=-s -w -X github.com/authority/authority/plugin/host.tested=0.9.0", "./plugin/coredns")
	s = prepare(t, "example:{PORT} {\nauthority db\n}", files{"db": head})
	s.argv = []string{binary}
	for _, log := range []string{s.run().log(), runIn(t, s.dir, binary, "-check").stdout} {
		contains(t, log, "[WARNING] plugin/authority: This is CoreDNS ", "was tested with 0.9.0 alone")
	}
}
