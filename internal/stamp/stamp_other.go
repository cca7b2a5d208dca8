//go:build !linux

package stamp

import "io/fs"

func identityOf(fs.FileInfo) identity { return identity{} }

// OpenForWriting is never known on this system.
func (Stamp) OpenForWriting() bool { return false }
