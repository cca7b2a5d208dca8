package host

import (
	"bytes"
	"os"

	"github.com/coredns/caddy"
)

// Upgrading reports whether the instance that is being set up is to replace that of another process.
func Upgrading() bool { return caddy.IsUpgrade() && !Reloading() }

// IsOutdated reports whether a Corefile's text is no longer that of its file. An upgrade hands on the text.
func IsOutdated(corefile caddy.Input) bool {
	if info, err := os.Stat(corefile.Path()); err != nil || !info.Mode().IsRegular() { // it may have come from a pipe
		return false
	}
	text, err := os.ReadFile(corefile.Path())
	return err == nil && !bytes.Equal(text, corefile.Body())
}

// parent is the process that has started this one. In an upgrade, that is the old one.
var parent = os.Getppid()

// OldProcessRuns reports, in an upgrade, whether the process that this one replaces is still there.
func OldProcessRuns() bool { return os.Getppid() == parent }
