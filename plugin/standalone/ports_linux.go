package standalone

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// takeUpLowPorts uses the right to bind ports below 1024, if the process has been permitted that.
//
// The image's server has it as a file capability that is permitted and not effective.
// With an effective one, the kernel would not run the file in a container that has dropped all capabilities.
func takeUpLowPorts() {
	const bind = 1 << unix.CAP_NET_BIND_SERVICE
	header, sets := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, [2]unix.CapUserData{}
	if unix.Capget(&header, &sets[0]) != nil || sets[0].Permitted&bind == 0 || sets[0].Effective&bind != 0 {
		return
	}
	sets[0].Effective |= bind
	// Each thread has its own. If this fails, so does the bind, with a clear error.
	_, _, _ = syscall.AllThreadsSyscall(unix.SYS_CAPSET, uintptr(unsafe.Pointer(&header)), uintptr(unsafe.Pointer(&sets[0])), 0)
}
