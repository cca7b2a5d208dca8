// Package version tells which source a program was built from.
package version

import "runtime/debug"

const module = "github.com/authority/authority"

// Commit is for the linker's -X. Go stamps no version on a module that it takes from a directory.
var Commit string

// String returns Commit, or else the module's version.
func String() string {
	if Commit != "" {
		return Commit
	}
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range append(info.Deps, &info.Main) {
			if m.Path == module && m.Replace == nil && m.Version != "" && m.Version != "(devel)" {
				return m.Version
			}
		}
	}
	return "unknown"
}
