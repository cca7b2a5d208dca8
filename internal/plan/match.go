package plan

import (
	"cmp"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/source"
)

// Local is a file that may be deployed.
type Local struct {
	// Path is as the operator knows it, and Full from the root.
	Path, Full string
	// Folder is the directory in which it was found, which stands for a whole one of the server's. It is empty for a file
	// that was named by itself.
	Folder string
	// Origin may be set for a file that was named by itself. It then goes to that zone if its name fits no other.
	Origin dnsname.Name
}

// Placement is a file of the server's, as one of its stanzas reads it, and what is to take its place.
type Placement struct {
	control.ZoneFile
	Dialect, Root string
	// Local is nil if the file is to be removed.
	Local *Local
	// IsListed is set if the stanza takes all files of the directory. Otherwise that is only where the file lies.
	IsListed  bool
	directory string
	// isServed is false for a new file.
	isServed bool
}

// Confine returns the local counterpart of the directory that the file's includes cannot leave, or "" if they may.
func (p Placement) Confine() string {
	up, err := filepath.Rel(filepath.Dir(p.Path), p.directory)
	if !p.IsListed || err != nil {
		return ""
	}
	return filepath.Join(filepath.Dir(p.Local.Path), up)
}

// Counterpart returns the local file that would come to lie at a path of the server's, or else that path.
func (p Placement) Counterpart(path string) string {
	fromFile, err := filepath.Rel(filepath.Dir(p.Path), path)
	if err != nil {
		return path
	}
	local := filepath.Join(filepath.Dir(p.Local.Path), fromFile)
	if inside, err := filepath.Rel(cmp.Or(p.Local.Folder, filepath.Dir(p.Local.Path)), local); err != nil || !filepath.IsLocal(inside) {
		return path
	}
	return local
}

// Match decides where the files go. Each replaces the server's file of the same name or, if there are several, the one
// whose path ends most like its own. Failing that, it is new in a directory that takes such a name.
// It returns those that go nowhere too.
func Match(files []Local, sources []control.Source) (placements []Placement, unplaced []Local, err error) {
	server, err := newLayout(sources)
	if err != nil {
		return nil, nil, err
	}
	var candidates []candidate
	for i := range files {
		for _, p := range server.placesFor(&files[i]) {
			p.Local = &files[i]
			candidates = append(candidates, candidate{p, commonEnd(files[i].Full, p.Path)})
		}
	}
	slices.SortStableFunc(candidates, func(a, b candidate) int {
		return cmp.Or(compareFit(a, b), cmp.Compare(len(a.Local.Full), len(b.Local.Full)))
	})
	chosen, takenBy := map[*Local]candidate{}, map[string]*Local{}
	for _, c := range candidates {
		first, isPlaced := chosen[c.Local]
		switch rival := takenBy[c.Path]; {
		case rival != nil && rival != c.Local:
		case !isPlaced:
			chosen[c.Local], takenBy[c.Path] = c, c.Local
			placements = append(placements, c.Placement)
		case c.Path == first.Path: // as one file may have several origins
			placements = append(placements, c.Placement)
		case compareFit(c, first) == 0:
			return nil, nil, fmt.Errorf("%s could go to %s or to %s; choose with --view, or put it in a folder of the same name",
				c.Local.Path, first.Path, c.Path)
		}
	}
	for _, c := range candidates {
		if _, isPlaced := chosen[c.Local]; !isPlaced && compareFit(c, chosen[takenBy[c.Path]]) == 0 {
			return nil, nil, fmt.Errorf("%s and %s could both go to %s; name the folder of one, or its files",
				takenBy[c.Path].Path, c.Local.Path, c.Path)
		}
	}
	for i := range files {
		if _, isPlaced := chosen[&files[i]]; !isPlaced {
			unplaced = append(unplaced, files[i])
		}
	}
	return distinct(append(placements, server.removals(placements, takenBy)...)), unplaced, nil
}

type candidate struct {
	Placement
	// likeness counts the elements that the two paths end with alike.
	likeness int
}

// compareFit puts the better first.
func compareFit(a, b candidate) int {
	switch {
	case a.likeness != b.likeness || a.isServed == b.isServed:
		return b.likeness - a.likeness
	case a.isServed:
		return -1
	}
	return 1
}

func commonEnd(a, b string) (count int) {
	x, y := strings.Split(a, string(filepath.Separator)), strings.Split(b, string(filepath.Separator))
	for count < min(len(x), len(y)) && x[len(x)-1-count] == y[len(y)-1-count] {
		count++
	}
	return count
}

// distinct sorts the placements, and keeps one of those that several stanzas read alike.
func distinct(placements []Placement) []Placement {
	compare := func(a, b Placement) int {
		return cmp.Or(cmp.Compare(a.Path, b.Path), cmp.Compare(a.Origin, b.Origin), cmp.Compare(a.Dialect, b.Dialect))
	}
	slices.SortFunc(placements, compare)
	return slices.CompactFunc(placements, func(a, b Placement) bool { return compare(a, b) == 0 })
}

// layout is the server's files and directories.
type layout struct {
	files            []Placement
	byName, byOrigin map[string][]Placement
	directories      []directory
}

type directory struct {
	*source.Directory
	dialect, root string
}

func newLayout(sources []control.Source) (*layout, error) {
	l := &layout{byName: map[string][]Placement{}, byOrigin: map[string][]Placement{}}
	for _, s := range sources {
		for _, file := range s.Files {
			p := Placement{ZoneFile: file, Dialect: s.Dialect, Root: s.Root, IsListed: s.Directory != "", isServed: true}
			p.directory = cmp.Or(s.Directory, filepath.Dir(file.Path))
			name, origin := filepath.Base(file.Path), strings.ToLower(file.Origin)
			l.files = append(l.files, p)
			l.byName[name], l.byOrigin[origin] = append(l.byName[name], p), append(l.byOrigin[origin], p)
		}
		if s.Directory == "" {
			continue
		}
		d, err := directoryOf(s)
		if err != nil {
			return nil, err
		}
		l.directories = append(l.directories, directory{d, s.Dialect, s.Root})
	}
	return l, nil
}

func directoryOf(s control.Source) (*source.Directory, error) {
	pattern, err := regexp.Compile(s.Pattern)
	if err != nil {
		return nil, err
	}
	d := &source.Directory{Path: s.Directory, Pattern: pattern, Template: s.Template}
	for _, text := range s.Within {
		domain, err := dnsname.Parse(text)
		if err != nil {
			return nil, err
		}
		d.Within = append(d.Within, domain)
	}
	return d, nil
}

func (l *layout) placesFor(file *Local) []Placement {
	name := filepath.Base(file.Full)
	places := slices.Clone(l.byName[name])
	if places == nil && file.Origin != nil {
		if places = l.byOrigin[strings.ToLower(file.Origin.String())]; places != nil {
			return places
		}
	}
	for _, d := range l.directories {
		hasIt := slices.ContainsFunc(l.byName[name], func(p Placement) bool { return p.directory == d.Path })
		if origin := d.OriginOf(name); origin != nil && !hasIt {
			added := control.ZoneFile{Path: filepath.Join(d.Path, name), Origin: origin.String()}
			places = append(places, Placement{ZoneFile: added, Dialect: d.dialect, Root: d.root, IsListed: true, directory: d.Path})
		}
	}
	return places
}

// removals returns the other files of the directories into which a whole folder goes.
func (l *layout) removals(placements []Placement, takenBy map[string]*Local) (removals []Placement) {
	isReplaced, staysServed := map[string]bool{}, map[[2]string]bool{}
	for _, p := range placements {
		isReplaced[p.directory] = isReplaced[p.directory] || p.Local.Folder != ""
		staysServed[[2]string{p.directory, strings.ToLower(p.Origin)}] = true
	}
	for _, p := range l.files {
		if isReplaced[p.directory] && takenBy[p.Path] == nil && !staysServed[[2]string{p.directory, strings.ToLower(p.Origin)}] {
			removals = append(removals, p)
		}
	}
	return removals
}
