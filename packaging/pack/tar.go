package main

import (
	"archive/tar"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"
)

// capabilities is the attribute that `setcap cap_net_bind_service,cap_lease=p` writes:
// revision 2, and the bits 10 and 28 of the permitted set.
const capabilities = "\x00\x00\x00\x02" + "\x00\x04\x00\x10" + "\x00\x00\x00\x00" + "\x00\x00\x00\x00" + "\x00\x00\x00\x00"

// writeTar takes neither owners nor times from the files, and of their modes only whether they can be run.
func writeTar(out io.Writer, dir, privileged string, date time.Time) error {
	archive := tar.NewWriter(out)
	err := fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || name == "." {
			return err
		}
		header := &tar.Header{Name: name, Mode: 0o755, ModTime: date}
		if name == privileged {
			header.PAXRecords = map[string]string{"SCHILY.xattr.security.capability": capabilities}
		}
		return addEntry(archive, header, filepath.Join(dir, name), entry)
	})
	return errors.Join(err, archive.Close())
}

func addEntry(archive *tar.Writer, header *tar.Header, path string, entry fs.DirEntry) error {
	info, err := entry.Info()
	if err != nil {
		return err
	}
	var content []byte
	switch {
	case entry.IsDir():
		header.Typeflag, header.Name = tar.TypeDir, header.Name+"/"
		if info.Mode()&fs.ModeSticky != 0 { // as /tmp is
			header.Mode = 0o1777
		}
	default:
		content, err = os.ReadFile(path)
		header.Size = int64(len(content))
		if info.Mode()&0o100 == 0 {
			header.Mode = 0o644
		}
	}
	if err != nil {
		return err
	}
	if err := archive.WriteHeader(header); err != nil {
		return err
	}
	_, err = archive.Write(content)
	return err
}
