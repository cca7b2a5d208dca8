//go:build !linux

package disk

import "io/fs"

func systemIdentityOf(fs.FileInfo) Identity { return Identity{} }

// WritersOf never knows them on this system.
func (System) WritersOf(File) Writers { return UnknownWriters }
