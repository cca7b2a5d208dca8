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
	// Within lists the domains that the zones must lie in.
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
	// What cannot be read is as good as absent, and is looked for again next time.
	_ = fs.WalkDir(os.DirFS(d.Path), ".", func(name string, entry fs.DirEntry, err error) error {
		switch path := filepath.Join(d.Path, name); {
		case err != nil || name == "." || listed[path]:
		case entry.IsDir() && isHidden(entry.Name()):
			return fs.SkipDir
		case !entry.IsDir() && !isHidden(entry.Name()):
			if origin := d.originOf(entry.Name()); origin != nil && isRegular(path) {
				found = append(found, &File{Path: path, Origin: origin, Options: options, Listed: true})
			}
		}
		return nil
	})
	return found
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
	if err != nil || !slices.ContainsFunc(d.Within, origin.Within) {
		return nil
	}
	return origin
}
