//go:build !unix

package disk

// CheckWritable leaves it to the first write to find out.
func (System) CheckWritable(string) error { return nil }

func (systemFile) Lock(bool) error { return nil }
