//go:build !linux

package stamp

import "io/fs"

func identityOf(fs.FileInfo) identity { return identity{} }

// Writers are never known on this system.
func (s Stamp) Writers() Writers {
	if !s.Exists {
		return NoWriter
	}
	return UnknownWriters
}
