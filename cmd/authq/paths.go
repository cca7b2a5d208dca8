package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/pflag"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/zone"
)

// usualNames matches db.ORIGIN, ORIGIN.zone and ORIGIN.db.
const usualNames, usualOrigins = `^db\.(.+)|^(.+)\.(?:zone|db)$`, "{1}{2}"

// pathFlags say how to read a PATH, which is a zone file or a directory of them.
type pathFlags struct{ dialect, pattern, template string }

func (f *pathFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.dialect, "dialect", "rfc1034", "the `RULES` to read files by: rfc1034 or rfc882")
	flags.StringVar(&f.pattern, "pattern", "",
		"in a directory, read the files whose names match `REGEXP` (default: db.ORIGIN, ORIGIN.zone and ORIGIN.db)")
	flags.StringVar(&f.template, "template", source.DefaultTemplate, "with --pattern, the `ORIGIN` that such a name stands for")
}

// zoneFile is a master file that has been read.
type zoneFile struct {
	// Origin is nil only for a file that has failed before it told one.
	*source.File
	// zones has one for each class, or none if the file has not loaded.
	zones            []*zone.Zone
	errors, warnings []masterfile.Message
	// includes has the clean paths of the files that it has included.
	includes []string
}

// load reads the zone files at some paths. Its error is for a path that has none; those of a file come with the file.
func (f *pathFlags) load(paths []string) ([]zoneFile, error) {
	dialect, err := zone.ParseDialect(f.dialect)
	if err != nil {
		return nil, err
	}
	var found []*source.File
	for _, path := range paths {
		more, err := f.find(path, masterfile.Options{Dialect: dialect})
		if err != nil {
			return nil, err
		}
		found = append(found, more...)
	}
	files := readZoneFiles(found)
	holders := map[string]string{}
	for _, file := range files {
		if other, isTaken := holders[file.Origin.Key()]; isTaken && file.Origin != nil {
			return nil, errSameZone(other, file.Path, file.Origin)
		}
		holders[file.Origin.Key()] = file.Path
	}
	return files, nil
}

// errSameZone stops a command that would otherwise pass without having read one of the files.
func errSameZone(path, other string, origin dnsname.Name) error {
	return fmt.Errorf("%s and %s both hold the zone %s; name the folder of one view, or its files", path, other, origin)
}

// find goes through a directory as the option directory does.
func (f *pathFlags) find(path string, options masterfile.Options) ([]*source.File, error) {
	info, err := statPath(path)
	if err != nil {
		return nil, err
	}
	options.Relocate = func(included string) string { return searchUpwards(path, included) }
	if !info.IsDir() {
		return []*source.File{{Path: path, Options: &options}}, nil
	}
	pattern, template := f.pattern, f.template
	if pattern == "" {
		pattern, template = usualNames, usualOrigins
	}
	directory, err := source.NewDirectory(path, pattern, template)
	if err != nil {
		return nil, fmt.Errorf("--pattern: %w", err)
	}
	directory.Within = []dnsname.Name{dnsname.Root}
	contents, err := directory.List(options)
	switch {
	case err != nil:
		return nil, err
	case len(contents.Files) == 0:
		return nil, fmt.Errorf("%s has no zone file; for other names than db.ORIGIN, ORIGIN.zone and ORIGIN.db, give --pattern", path)
	case contents.Spares != nil:
		spare := contents.Spares[0]
		return nil, errSameZone(spare.InUse, spare.Path, spare.Origin)
	}
	for _, why := range source.Reasons {
		note(directory.Explain(contents.PassedOver, why))
	}
	return append(contents.Files, contents.Dangling...), nil
}

// searchUpwards finds an include that a server would look for in its root or working directory. Neither is known, so it
// tries the directory at PATH and those above it.
func searchUpwards(path, included string) string {
	if filepath.IsAbs(included) {
		return included
	}
	for dir := path; ; dir = filepath.Dir(dir) {
		if found := filepath.Join(dir, included); exists(found) {
			return found
		}
		if dir == filepath.Dir(dir) {
			return included
		}
	}
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func statPath(path string) (fs.FileInfo, error) {
	info, err := os.Stat(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("%s: %w", path, pathErr.Err)
	}
	return info, err
}

// readZoneFiles leaves out a file that is no zone by itself, and that another includes.
func readZoneFiles(found []*source.File) (files []zoneFile) {
	isIncluded := map[string]bool{}
	for _, one := range found {
		file := readZoneFile(one)
		for _, path := range file.includes {
			isIncluded[path] = true
		}
		files = append(files, file)
	}
	return slices.DeleteFunc(files, func(file zoneFile) bool { return file.zones == nil && isIncluded[filepath.Clean(file.Path)] })
}

func readZoneFile(found *source.File) zoneFile {
	result := loadWithProgress(found.Path, found.Origin, *found.Options)
	file := zoneFile{File: found, zones: result.Zones}
	file.Origin = result.Origin
	if misgiving := file.Misgiving(); misgiving != "" {
		file.warnings = append(file.warnings, masterfile.Message{File: filepath.Dir(file.Path), Text: misgiving, Warning: true})
	}
	for _, m := range result.Messages {
		if m.Warning {
			file.warnings = append(file.warnings, m)
		} else {
			file.errors = append(file.errors, m)
		}
	}
	for _, included := range result.Files[1:] {
		file.includes = append(file.includes, filepath.Clean(included.Path))
	}
	return file
}
