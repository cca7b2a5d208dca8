package host

import (
	"errors"
	"fmt"

	"github.com/coredns/coredns/coremain"
)

// tested is the release of CoreDNS that the tests run against. One of them holds it to go.mod.
var tested = "1.15.0"

// ErrOtherRelease is for a hook that did not work.
var ErrOtherRelease = errors.New("could not take hold of the listeners; " +
	"this CoreDNS starts its servers in another way than v" + tested + ", so build with that release")

// ReleaseWarning returns "" if the program is built with the release of CoreDNS that was tested.
func ReleaseWarning() string {
	if coremain.CoreVersion == tested {
		return ""
	}
	return fmt.Sprintf("This is CoreDNS %s, and the plugin was tested with %s alone. It relies on how CoreDNS and its other "+
		"plugins work inside, so answers, access rules and -check may go wrong without an error; build with v%[2]s",
		coremain.CoreVersion, tested)
}
