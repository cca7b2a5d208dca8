package source

import (
	"errors"
	"io/fs"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
)

// Directory is a tree in which the names of files tell their zones.
type Directory struct {
	Path string
	// Template, in the form of regexp.Expand, makes an origin of a name that Pattern matches.
	Pattern  *regexp.Regexp
	Template string
	// Within lists the domains that the zones must lie in, or hold.
	Within []dnsname.Name
}

// The pattern and the template that a directory has unless it is given others.
const (
	DefaultPattern  = `db\.(.*)`
	DefaultTemplate = "{1}"
)

// NewDirectory takes a template in which {1} stands for the pattern's first group. The caller sets Within.
func NewDirectory(path, pattern, template string) (*Directory, error) {
	compiled, err := regexp.Compile(pattern)
	if err != nil {
		return nil, err
	}
	if compiled.NumSubexp() == 0 {
		return nil, errors.New("the expression needs a group in parentheses, for the origin")
	}
	return &Directory{Path: path, Pattern: compiled, Template: strings.ReplaceAll(template, "{", "${")}, nil
}

// Contents is what a directory has at one moment.
type Contents struct {
	Files      []*File
	Spares     []Spare
	PassedOver []PassedOver
	// Dangling has the links with the name of a zone that lead nowhere.
	Dangling []*File
}

func (c *Contents) has(origin dnsname.Name) bool {
	return slices.ContainsFunc(c.Files, func(file *File) bool { return file.Origin.Equal(origin) })
}

// List returns what could be read of the directory, with the errors of the folders that could not.
func (d *Directory) List(options masterfile.Options) (Contents, error) {
	options.Confine = d.Path
	found := d.scan(nil, &options)
	contents := Contents{Files: found.files, Spares: found.spares, PassedOver: found.passedOver}
	for _, path := range slices.Sorted(maps.Keys(found.dangling)) {
		if file := d.fileAt(path, &options); file != nil && !contents.has(file.Origin) {
			contents.Dangling = append(contents.Dangling, file)
		}
	}
	return contents, found.err()
}

// FilesIn returns the paths of all files that a directory at that path would consider, whatever their names, and of
// the links that lead nowhere.
func FilesIn(path string) (files []string, err error) {
	noName := &Directory{Path: path, Pattern: regexp.MustCompile(`^$`)}
	found := noName.scan(nil, nil)
	files = slices.Collect(maps.Keys(found.dangling))
	for _, file := range found.passedOver {
		files = append(files, file.Path)
	}
	slices.Sort(files)
	return slices.Compact(files), found.err()
}

// scan is what one walk of a directory has found.
type scan struct {
	directory *Directory
	// known has the files that were in use before, by their paths.
	known map[string]*File
	// files has one for each origin, in the order of the walk, and byOrigin their places by the origin's key.
	files    []*File
	byOrigin map[string]int
	spares   []Spare
	// passedOver has the other files.
	passedOver []PassedOver
	// folders has those that were found, with the directory itself.
	folders map[string]fs.FileInfo
	// dangling has the links that cannot be followed.
	dangling map[string]bool
	// unreadable has the error of each folder that could not be read, which may be the directory itself.
	unreadable map[string]error
}

// scan gives the known files where it finds their paths.
func (d *Directory) scan(known []*File, options *masterfile.Options) *scan {
	byPath := make(map[string]*File, len(known))
	for _, file := range known {
		byPath[file.Path] = file
	}
	s := &scan{
		directory: d, known: byPath, byOrigin: make(map[string]int, len(known)),
		folders: map[string]fs.FileInfo{}, dangling: map[string]bool{}, unreadable: map[string]error{},
	}
	s.walk(d.Path, map[string]bool{}, func(path string, mode fs.FileMode) {
		file := byPath[path]
		if file == nil {
			file = d.fileAt(path, options)
		}
		switch {
		case !mode.IsRegular() && !s.mayBeRegular(path):
		case file != nil:
			s.add(file)
		default:
			_, why := d.readName(filepath.Base(path))
			s.passedOver = append(s.passedOver, PassedOver{path, why})
		}
	})
	for i, spare := range s.spares {
		s.spares[i].InUse = s.files[s.byOrigin[spare.Origin.Key()]].Path
	}
	return s
}

func (s *scan) err() error { return errors.Join(slices.Collect(maps.Values(s.unreadable))...) }

func (s *scan) add(file *File) {
	i, taken := s.byOrigin[file.Origin.Key()]
	if !taken {
		s.byOrigin[file.Origin.Key()] = len(s.files)
		s.files = append(s.files, file)
		return
	}
	if s.goesBefore(file, s.files[i]) {
		s.files[i], file = file, s.files[i]
	}
	s.spares = append(s.spares, Spare{Path: file.Path, Origin: file.Origin})
}

// fileAt returns nil unless the path has the name of one of the directory's zones.
func (d *Directory) fileAt(path string, options *masterfile.Options) *File {
	origin := d.OriginOf(filepath.Base(path))
	if origin == nil {
		return nil
	}
	return &File{Path: path, Origin: origin, Options: options, Listed: true}
}

// hiding returns the error of an unreadable folder that has the path in it, or nil.
func (s *scan) hiding(path string) error {
	for folder, err := range s.unreadable {
		if isInside(folder, path) {
			return err
		}
	}
	return nil
}

// walk visits what is no directory, and notes the folders.
func (s *scan) walk(dir string, followed map[string]bool, visit func(string, fs.FileMode)) {
	// The identity comes first, or an unmount in between would give the volume's files to the mount point.
	if info, err := disk.Stat(dir); err == nil {
		s.folders[filepath.Clean(dir)] = info
	}
	entries, err := disk.ReadDir(dir)
	if err != nil && (dir == s.directory.Path || !errors.Is(err, fs.ErrNotExist)) {
		s.unreadable[dir] = err
	}
	for _, entry := range entries {
		switch path := filepath.Join(dir, entry.Name()); {
		case isHidden(entry.Name()):
		case entry.IsDir() || entry.Type() == fs.ModeSymlink && s.directory.follows(path, followed):
			s.walk(path, followed, visit)
		default:
			visit(path, entry.Type())
		}
	}
}

// follows takes a link to a hidden directory of the tree, once. Kubernetes
// mounts an item that has a folder so. The walk finds other directories by itself.
func (d *Directory) follows(link string, followed map[string]bool) bool {
	if info, err := disk.Stat(link); err != nil || !info.IsDir() {
		return false
	}
	inside, err := masterfile.PathInside(d.Path, link)
	if err != nil || followed[inside] || inside == "." || !slices.ContainsFunc(strings.Split(inside, string(filepath.Separator)), isHidden) {
		return false
	}
	followed[inside] = true
	return true
}

// isHidden covers the leftovers of editors, and the versions that Kubernetes keeps in a ConfigMap's volume.
func isHidden(name string) bool {
	return name[0] == '.' || name[0] == '#' || strings.HasSuffix(name, "~")
}

// mayBeRegular holds for a link to a regular file, and for one that cannot be followed for now.
// It notes the links that dangle.
func (s *scan) mayBeRegular(path string) bool {
	info, err := disk.Stat(path)
	if err != nil {
		s.dangling[path] = true
		return errors.Is(err, fs.ErrPermission)
	}
	return info.Mode().IsRegular()
}
