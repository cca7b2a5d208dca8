//go:build !unix

package paths

// CheckWritable leaves it to the first write to find out.
func CheckWritable(string) error { return nil }
