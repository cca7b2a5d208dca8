//go:build linux

// Command start is the image's entry point. It lets the image stand in for CoreDNS's own, and then becomes the server.
//
// The right to bind port 53 is a capability of this file, and not of the server's. Go prints no stack
// traces in a program that has gained one from its file.
package main

import (
	"bytes"
	"log"
	"os"
	"path"
	"runtime"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	server = "/usr/bin/coredns"
	// The image works in ownDir, which has a copy of example until something is mounted there.
	ownDir  = "/etc/authority"
	example = "/usr/share/authority/Corefile"
)

func main() {
	runtime.LockOSThread() // capabilities are a thread's
	passOnLowPorts()
	if isUntouched() && hasCorefileElsewhere(os.Args[1:]) {
		_ = os.Chdir("/") // where the paths of CoreDNS's image start, and which is always there
	}
	log.Fatal(syscall.Exec(server, append([]string{server}, os.Args[1:]...), os.Environ()))
}

// passOnLowPorts gives the server the right to bind ports below 1024. That fails if the container has dropped it,
// and the server may well not need it. So the file's capability is only permitted: with an effective one, the kernel would not run it then.
func passOnLowPorts() {
	header, sets := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, [2]unix.CapUserData{}
	if unix.Capget(&header, &sets[0]) != nil {
		return
	}
	sets[0].Inheritable |= 1 << unix.CAP_NET_BIND_SERVICE
	if unix.Capset(&header, &sets[0]) == nil {
		_ = unix.Prctl(unix.PR_CAP_AMBIENT, unix.PR_CAP_AMBIENT_RAISE, unix.CAP_NET_BIND_SERVICE, 0, 0)
	}
}

// isUntouched reports whether the working directory is the image's own, with nothing mounted in it.
func isUntouched() bool {
	if dir, _ := os.Getwd(); dir != ownDir { // it is empty after an error
		return false
	}
	entries, listErr := os.ReadDir(".")
	own, ownErr := os.ReadFile("Corefile")
	original, originalErr := os.ReadFile(example)
	return listErr == nil && ownErr == nil && originalErr == nil && len(entries) == 1 && bytes.Equal(own, original)
}

// hasCorefileElsewhere reports whether one has been given in the way of CoreDNS's image.
func hasCorefileElsewhere(args []string) bool {
	if _, err := os.Stat("/Corefile"); err == nil {
		return true
	}
	for i, arg := range args {
		name, value, hasValue := strings.Cut(strings.TrimLeft(arg, "-"), "=")
		if !hasValue && i+1 < len(args) {
			value = args[i+1]
		}
		if name == "conf" {
			return value != "" && path.Clean(value) != "Corefile"
		}
	}
	return false
}
