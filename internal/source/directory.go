package source

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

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
	Within  []dnsname.Name
	Options masterfile.Options
}

// newFiles lists the zone files that are not among the known ones.
func (d *Directory) newFiles(known []*File) (found []*File) {
	listed := map[string]bool{}
	for _, file := range known {
		listed[file.Path] = listed[file.Path] || file.Listed
	}
	options := d.Options
	options.Confine = d.Path
	d.walk(d.Path, map[string]bool{}, func(path string, mode fs.FileMode) {
		if listed[path] {
			return
		}
		if origin := d.originOf(filepath.Base(path)); origin != nil && (mode.IsRegular() || isRegular(path)) {
			found = append(found, &File{Path: path, Origin: origin, Options: options, Listed: true})
		}
	})
	return found
}

// walk visits what is no directory. What cannot be read is as good as absent, and is looked for again next time.
func (d *Directory) walk(dir string, followed map[string]bool, visit func(path string, mode fs.FileMode)) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		switch path := filepath.Join(dir, entry.Name()); {
		case isHidden(entry.Name()):
		case entry.IsDir() || entry.Type() == fs.ModeSymlink && d.follows(path, followed):
			d.walk(path, followed, visit)
		default:
			visit(path, entry.Type())
		}
	}
}

// follows takes a link to a hidden directory of the tree, once. Kubernetes
// mounts an item that has a folder so. The walk finds other directories by itself.
func (d *Directory) follows(link string, followed map[string]bool) bool {
	if info, err := os.Stat(link); err != nil || !info.IsDir() {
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

func isRegular(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}

func (d *Directory) originOf(name string) dnsname.Name {
	match := d.Pattern.FindStringSubmatchIndex(name)
	if match == nil {
		return nil
	}
	origin, err := dnsname.Parse(string(d.Pattern.ExpandString(nil, d.Template, name, match)))
	overlaps := func(domain dnsname.Name) bool { return origin.Within(domain) || domain.Within(origin) }
	if err != nil || !slices.ContainsFunc(d.Within, overlaps) {
		return nil
	}
	return origin
}
