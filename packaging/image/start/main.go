//go:build linux

// Command start is the image's entry point. It lets the image stand in for CoreDNS's own, and then becomes the server.
//
// The right to bind port 53 is a capability of this file, and not of the server's. Go prints no stack
// traces in a program that has gained one from its file.
package main

import (
	"bytes"
	"errors"
	"io/fs"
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
	log.SetFlags(0)
	passOn(unix.CAP_NET_BIND_SERVICE)
	passOn(unix.CAP_LEASE) // to learn that a zone file of another user's is still being written
	conf := confOf(os.Args[1:])
	if standsInForCoreDNS(conf) {
		_ = os.Chdir("/") // where the paths of CoreDNS's image start, and which is always there
	}
	if conf == "" && !exists("Corefile") {
		log.Print("[WARNING] There is no Corefile in the working directory or in /, so CoreDNS uses its default, which serves no zone")
	}
	log.Fatal(syscall.Exec(server, append([]string{server}, os.Args[1:]...), os.Environ()))
}

// passOn gives the server one of the first 32 capabilities. That fails if the container has dropped it,
// and the server may well not need it. So the file's capability is only permitted: with an effective one, the kernel would not run it then.
func passOn(capability uintptr) {
	header, sets := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, [2]unix.CapUserData{}
	if unix.Capget(&header, &sets[0]) != nil {
		return
	}
	sets[0].Inheritable |= 1 << capability
	if unix.Capset(&header, &sets[0]) == nil {
		_ = unix.Prctl(unix.PR_CAP_AMBIENT, unix.PR_CAP_AMBIENT_RAISE, capability, 0, 0)
	}
}

// standsInForCoreDNS reports whether the Corefile has been given in the way of CoreDNS's image, and not in that of ours.
func standsInForCoreDNS(conf string) bool {
	if dir, _ := os.Getwd(); dir != ownDir || hasOwnCorefile() { // dir is empty after an error
		return false
	}
	if conf == "" || path.Clean(conf) == "Corefile" {
		return exists("/Corefile")
	}
	// Whoever names a Corefile elsewhere and mounts zones here has paths that start from here.
	entries, err := os.ReadDir(".")
	return err == nil && len(entries) == 1 && exists("Corefile")
}

// hasOwnCorefile reports whether the working directory has another Corefile than the example.
func hasOwnCorefile() bool {
	own, _ := os.ReadFile("Corefile")   // one that cannot be read differs too
	original, _ := os.ReadFile(example) // the image has it
	return exists("Corefile") && !bytes.Equal(own, original)
}

func exists(name string) bool {
	_, err := os.Lstat(name)
	return !errors.Is(err, fs.ErrNotExist)
}

// confOf returns the value of the flag -conf, or nothing.
func confOf(args []string) string {
	for i, arg := range args {
		name, value, hasValue := strings.Cut(strings.TrimLeft(arg, "-"), "=")
		if !hasValue && i+1 < len(args) {
			value = args[i+1]
		}
		if name == "conf" {
			return value
		}
	}
	return ""
}
