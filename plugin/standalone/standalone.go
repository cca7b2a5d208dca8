// Package standalone readies the process of the servers that this project ships.
// A CoreDNS that someone else builds with the plugin does not use it.
package standalone

import (
	"bytes"
	"flag"
	"os"

	"github.com/KimMachineGun/automemlimit/memlimit"
	"github.com/coredns/coredns/coremain"

	"github.com/authority/authority/internal/version"
)

// Prepare reads the flags, and is to be called before coremain.Run.
func Prepare() {
	flag.Parse()
	coremain.GitCommit = "authority " + version.String() // for -version and the banner
	// Go collects sooner near nine tenths of the cgroup's memory limit, unless GOMEMLIMIT says otherwise.
	_, _ = memlimit.SetGoMemLimitWithOpts() // it fails where there is no cgroup
	takeUpLowPorts()
	if isRunAsCoreDNSsImage(flag.Lookup("conf").Value.String()) {
		_ = os.Chdir("/") // which is always there
	}
}

// The image works in imageDir, which has a copy of its example until something is mounted there.
const (
	imageDir     = "/etc/authority"
	imageExample = "/usr/share/authority/Corefile"
)

// isRunAsCoreDNSsImage reports whether our image has been given a Corefile in the way of CoreDNS's, whose paths start from "/".
func isRunAsCoreDNSsImage(conf string) bool {
	if !isInUntouchedImage() {
		return false
	}
	_, err := os.Stat("/Corefile")
	return err == nil || conf != "" && conf != "Corefile"
}

func isInUntouchedImage() bool {
	if dir, _ := os.Getwd(); dir != imageDir { // it is empty after an error
		return false
	}
	entries, listErr := os.ReadDir(".")
	own, ownErr := os.ReadFile("Corefile")
	example, exampleErr := os.ReadFile(imageExample)
	return listErr == nil && ownErr == nil && exampleErr == nil && len(entries) == 1 && bytes.Equal(own, example)
}
