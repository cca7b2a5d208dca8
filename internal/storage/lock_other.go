//go:build !unix

package storage

import "os"

// lock does nothing where there is no flock. Each store still notices another writer.
func lock(*os.File, bool) error { return nil }
