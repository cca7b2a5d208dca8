package masterfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/stamp"
)

const (
	maxIncludeDepth = 16
	// maxIncludes stops a few files that include one another many times over.
	maxIncludes = 10_000
)

var errNotRegular = errors.New("it is not a regular file")

func (p *fileParser) include(args []record.Field) error {
	switch {
	case len(args) == 0 || len(args) > 2:
		return errors.New("$INCLUDE takes a file name and perhaps an origin; quote a name that has blanks")
	case len(p.reading) == 0:
		return errors.New("$INCLUDE is not allowed in this file")
	case len(p.reading) > maxIncludeDepth:
		return fmt.Errorf("includes are nested more than %d deep", maxIncludeDepth)
	case p.includes >= maxIncludes:
		return fmt.Errorf("more than %d includes in one zone", maxIncludes)
	}
	p.includes++
	inner := p.scope
	if len(args) == 2 {
		if err := p.changeOrigin(&inner, args[1].Text); err != nil {
			return err
		}
	}
	path := p.includePath(string(args[0].Text))
	err := p.readFile(path, &inner, false)
	// Only the origin and the owner are put back (RFC 1035 5.1).
	inner.Parser, inner.naming = p.Parser, p.naming
	if p.scope = inner; err != nil {
		p.badSOA = true // it may be in there
		return fmt.Errorf("$INCLUDE %s: %w", path, err)
	}
	if p.Origin == nil {
		p.Origin = p.origin
	}
	return nil
}

func (p *fileParser) includePath(name string) string {
	if filepath.IsAbs(name) {
		return p.relocated(name)
	}
	dir := filepath.Dir(p.files[p.file])
	path := filepath.Join(dir, name)
	// RFC 883 names files as TOPS-20 did: <DIRECTORY>FILE.
	if _, file, ok := strings.Cut(name, ">"); ok && p.RFC883 && name[0] == '<' {
		if _, err := disk.Stat(path); err != nil {
			return filepath.Join(dir, file)
		}
	}
	// BIND and NSD go by their working directory. Both places are watched, as either file may come.
	if beside, underRoot := stamp.Take(path), stamp.Take(p.relocated(filepath.Join(p.Root, name))); !beside.Exists {
		if underRoot.Exists {
			p.stamps = append(p.stamps, beside)
			return underRoot.Path
		}
		p.stamps = append(p.stamps, underRoot)
	}
	return path
}

func (o *Options) relocated(path string) string {
	if o.Relocate == nil {
		return path
	}
	return o.Relocate(path)
}

func (l *loader) readFile(path string, s *scope, first bool) error {
	before := stamp.Take(path)
	l.stamps = append(l.stamps, before)
	file, info, err := l.open(before, first)
	if err != nil {
		if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
			err = pathErr.Err
		}
		if errors.Is(err, fs.ErrNotExist) {
			l.missing = cmp.Or(l.missing, path)
		} else {
			l.unreadable = true
		}
		return fmt.Errorf("cannot read the file: %w", err)
	}
	defer file.Close()
	if slices.ContainsFunc(l.reading, func(outer fs.FileInfo) bool { return disk.SameFile(outer, info) }) {
		return errors.New("the includes form a cycle, as this file is being read already")
	}
	var text io.Reader = file
	if !first {
		l.files = append(l.files, path)
	} else if l.Progress != nil {
		text = &progressReader{file: file, total: info.Size(), tell: l.Progress}
	}
	l.reading = append(l.reading, info)
	l.parse(text, len(l.files)-1, s)
	l.reading = l.reading[:len(l.reading)-1]
	return nil
}

func (l *loader) open(at stamp.Stamp, first bool) (file disk.File, info fs.FileInfo, err error) {
	// A pipe or a device would hang the open or never end.
	if at.IsSpecial() {
		return nil, nil, errNotRegular
	}
	if first || l.Confine == "" {
		file, err = disk.OpenFile(at.Path, os.O_RDONLY|syscall.O_NONBLOCK, 0) // which spares Go four calls that set and clear the flag
	} else {
		file, err = openInside(l.Confine, at.Path)
	}
	if err != nil {
		return nil, nil, err
	}
	if info, err = file.Stat(); err == nil && l.Admit != nil {
		err = l.Admit(at, file)
	}
	if err != nil {
		return nil, nil, errors.Join(err, file.Close())
	}
	return file, info, nil
}

// openInside resolves links first, as os.Root refuses even the absolute ones that stay inside.
func openInside(dir, path string) (disk.File, error) {
	inside, err := PathInside(dir, path)
	if err != nil {
		return nil, err
	}
	return disk.OpenInRoot(dir, inside)
}

// PathInside returns where path leads through any links, relative to dir, or an error if that is outside dir.
func PathInside(dir, path string) (string, error) {
	dir, err := resolve(dir)
	if err != nil {
		return "", err
	}
	if path, err = resolve(path); err != nil {
		return "", err
	}
	inside, err := filepath.Rel(dir, path)
	if err != nil || !filepath.IsLocal(inside) {
		return "", fmt.Errorf("it is outside the directory %s", dir)
	}
	return inside, nil
}

func resolve(path string) (string, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	return disk.EvalSymlinks(path)
}

// originInFileName reads the origin from db.ORIGIN, or from ORIGIN.zone or
// ORIGIN.db where ORIGIN has a dot. It returns nil for other names.
func originInFileName(path string) dnsname.Name {
	name := filepath.Base(path)
	text, ok := strings.CutPrefix(name, "db.")
	if !ok {
		suffix := filepath.Ext(name)
		text = strings.TrimSuffix(name, suffix)
		ok = (suffix == ".zone" || suffix == ".db" || suffix == ".dns") && strings.Contains(text, ".")
	}
	if origin, err := dnsname.Parse(text); ok && err == nil {
		return origin
	}
	return nil
}

type progressReader struct {
	file        io.Reader
	done, total int64
	tell        func(done, total int64)
}

func (r *progressReader) Read(buf []byte) (int, error) {
	n, err := r.file.Read(buf)
	r.done += int64(n)
	r.tell(r.done, r.total)
	return n, err
}
