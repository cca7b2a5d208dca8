package storage

import (
	"bufio"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/authority/authority/internal/disk"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/journal"
)

// copyName matches all that goes with a copy. Its groups are the name without suffixes, and the fileName in that.
var copyName = regexp.MustCompile(`^((.+)\.[a-z0-9-]+\.[0-9a-f]{16})\.(?:zone|journal)(?:\.refreshed|\.bad\d*)?$`)

// Remains is what a directory has of a zone, but for its keys. All are paths.
type Remains struct {
	// copies has the journals and notes too, and rest the updates and all else that is named as those are.
	copies, marks, rest []string
	// Doubtful are named as the zone's would be, but so would another's, and they do not tell whose they are.
	Doubtful []string
}

// FindRemains looks for those of all views and kinds.
func (d *Directory) FindRemains(origin dnsname.Name) (*Remains, error) {
	names, err := ListNames(d.path)
	if err != nil {
		return nil, err
	}
	r, byCopy := new(Remains), map[string][]string{}
	readable, stem := fileName(origin), updatesStem(origin)
	for _, name := range names {
		if !strings.HasPrefix(name, readable) {
			continue
		}
		path := filepath.Join(d.path, name)
		switch parts := copyName.FindStringSubmatch(name); {
		case parts != nil && parts[2] == readable:
			byCopy[parts[1]] = append(byCopy[parts[1]], path)
		case parts != nil || !hasStem(name, stem):
		case strings.HasSuffix(name, markSuffix):
			r.marks = append(r.marks, path)
		default:
			r.rest = append(r.rest, path)
		}
	}
	for _, paths := range byCopy {
		r.addCopy(origin, paths)
	}
	slices.Sort(r.copies)
	slices.Sort(r.Doubtful)
	return r, nil
}

// hasStem reports whether a name begins with a stem, and is not that of a zone whose own name begins so.
func hasStem(name, stem string) bool {
	if !strings.HasPrefix(name, stem+".") {
		return false
	}
	for end := len(stem); end < len(name); end++ {
		if name[end] != '.' {
			continue
		}
		if other, err := dnsname.Parse(name[:end]); err == nil && strings.HasPrefix(name, updatesStem(other)+".") {
			return false
		}
	}
	return true
}

// addCopy takes the files of one copy that has the origin's fileName, unless they are another zone's.
func (r *Remains) addCopy(origin dnsname.Name, paths []string) {
	owner := origin
	if !hasOwnFileName(origin) {
		owner = ownerOf(paths)
	}
	switch {
	case owner == nil:
		r.Doubtful = append(r.Doubtful, paths...)
	case owner.Equal(origin):
		r.copies = append(r.copies, paths...)
	}
}

// hasOwnFileName reports whether fileName has replaced nothing and cut nothing off, so that it fits no other zone.
func hasOwnFileName(origin dnsname.Name) bool {
	name := fileName(origin)
	return !strings.Contains(name, "_") && len(name) < longestFileName
}

// ownerOf returns the origin of a copy, or nil if none of its files tells.
func ownerOf(paths []string) dnsname.Name {
	for _, path := range slices.Backward(paths) { // the copy is quicker to read than its journal
		if owner := ownerOfCopy(path); owner != nil {
			return owner
		}
		content, _ := disk.ReadFile(path)
		if j, _ := journal.Parse(content); j != nil && len(j.Changes) > 0 { // what is sound of a damaged one will do
			return j.Changes[0].Added[0].Owner
		}
	}
	return nil
}

// ownerOfCopy goes by the SOA, which is the first record. It returns nil for a file that does not begin so.
// Unlike ReadLabel, it takes a copy whose header is damaged.
func ownerOfCopy(path string) dnsname.Name {
	file, err := disk.Open(path)
	if err != nil {
		return nil
	}
	defer file.Close()
	lines := bufio.NewScanner(file)
	for lines.Scan() {
		if strings.HasPrefix(lines.Text(), ";") {
			continue
		}
		fields := strings.Split(lines.Text(), "\t")
		if owner, err := dnsname.Parse(fields[0]); err == nil && slices.Contains(fields, "SOA") {
			return owner
		}
		break
	}
	return nil
}

// UpdatedNames counts the names that have updates, in all views. A damaged log counts for none.
func (r *Remains) UpdatedNames() (count int) {
	for _, path := range r.rest {
		if !strings.HasSuffix(path, updatesSuffix) {
			continue
		}
		if log, err := ReadUpdateLog(path); err == nil {
			count += log.Edits.Len()
		}
	}
	return count
}

// WasSigned reports whether the zone has published keys.
func (r *Remains) WasSigned() bool {
	return slices.ContainsFunc(r.rest, func(path string) bool { return strings.HasSuffix(path, publishedSuffix) })
}

// Remove returns the paths that it has removed, even after an error. The directory must be held.
// The marks and the copies go before the updates, which would otherwise count as lost after a crash.
func (r *Remains) Remove() (removed []string, err error) {
	for _, paths := range [][]string{slices.Concat(r.marks, r.copies), r.rest} {
		for _, path := range paths {
			if err := disk.Remove(path); err != nil {
				return removed, err
			}
			removed = append(removed, path)
		}
		if paths != nil {
			if err := syncPath(filepath.Dir(paths[0])); err != nil {
				return removed, err
			}
		}
	}
	return removed, nil
}
