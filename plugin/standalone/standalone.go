// Package standalone readies the process of the servers that this project ships.
// A CoreDNS that someone else builds with the plugin does not use it.
package standalone

import (
	"github.com/KimMachineGun/automemlimit/memlimit"
	"github.com/coredns/coredns/coremain"

	"github.com/authority/authority/internal/version"
)

// Prepare is to be called before coremain.Run.
func Prepare() {
	coremain.GitCommit = "authority " + version.String() // for -version and the banner
	// Go collects sooner near nine tenths of the cgroup's memory limit, unless GOMEMLIMIT says otherwise.
	_, _ = memlimit.SetGoMemLimitWithOpts() // it fails where there is no cgroup
}
