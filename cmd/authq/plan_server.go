package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/authority/authority/internal/audit"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/plan"
	"github.com/authority/authority/internal/source"
	"github.com/authority/authority/internal/zone"
)

// This file is the plan against a running server. That has the updates, the views and the other zones, so it does the work.
// It may not be able to read the operator's files, and must not be made to read others, so their records are sent to it.

func (c *planning) planForServer(paths []string) error {
	locals, err := localsAt(paths)
	if err != nil {
		return err
	}
	placements, err := c.place(locals)
	if err != nil {
		return err
	}
	request, err := c.request(control.Plan, nil)
	if err != nil {
		return err
	}
	files, err := c.readUploads(placements, &request)
	if err != nil {
		return err
	}
	err = c.askServer(request, func(m control.Message) {
		switch {
		case m.Change != nil:
			c.report.Zones = append(c.report.Zones, m.Change)
		case m.Finding != nil && m.Finding.IsMended:
			m.Finding.IsMended, c.report.Mended = false, append(c.report.Mended, m.Finding)
		case m.Finding != nil && levelOf(m.Finding) == audit.Information:
			c.report.Stranded = append(c.report.Stranded, m.Finding)
		case m.Finding != nil:
			c.report.Caused = append(c.report.Caused, m.Finding)
		}
	})
	files.locate(slices.Concat(c.report.Caused, c.report.Stranded))
	return err
}

func isDirectory(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// localsAt returns all files at the paths, whatever their names.
func localsAt(given []string) (locals []plan.Local, err error) {
	for _, path := range given {
		info, err := statPath(path)
		if err != nil {
			return nil, err
		}
		if !info.IsDir() {
			locals = append(locals, plan.Local{Path: path, Full: paths.Full(path), Origin: masterfile.OriginOf(path)})
			continue
		}
		inside, err := source.FilesIn(path)
		if err != nil {
			return nil, err
		}
		for _, file := range inside {
			locals = append(locals, plan.Local{Path: file, Full: paths.Full(file), Folder: path})
		}
	}
	return locals, nil
}

// place asks the server which files it reads. It fails if there is nothing to plan, as that must not pass for "no change".
func (c *planning) place(locals []plan.Local) ([]plan.Placement, error) {
	request, err := c.request(control.Sources, nil)
	if err != nil {
		return nil, err
	}
	var sources []control.Source
	err = c.askServer(request, func(m control.Message) {
		if m.Source != nil {
			sources = append(sources, *m.Source)
		}
	})
	if err != nil {
		return nil, err
	}
	placements, unplaced, err := plan.Match(locals, sources)
	switch named := slices.IndexFunc(unplaced, func(file plan.Local) bool { return file.Folder == "" }); {
	case err != nil:
		return nil, err
	case named >= 0:
		return nil, fmt.Errorf("%s takes the place of none of the server's zone files, and no directory of its takes that name",
			unplaced[named].Path)
	case placements == nil:
		return nil, errors.New("no file there has the name of one of the server's zone files, or one that a directory of its takes")
	}
	c.unplaced = unplaced
	return placements, nil
}

// readUploads reads each file as the server would. It returns them without their zones, which are in the request by then.
func (c *planning) readUploads(placements []plan.Placement, request *control.Request) (files estate, err error) {
	isIncluded := map[string]bool{}
	var warnings []masterfile.Message
	for _, p := range placements {
		upload := control.Upload{ZoneFile: p.ZoneFile, Dialect: p.Dialect}
		if p.Local != nil {
			file, err := readAsPlaced(p)
			if err != nil {
				return nil, cannotAsk{err}
			}
			c.noteErrors([]zoneFile{file})
			warnings = append(warnings, file.warnings...)
			for _, path := range file.includes {
				isIncluded[path] = true
			}
			if file.zones == nil { // the server would keep its last good version
				continue
			}
			var text bytes.Buffer
			for _, z := range file.zones {
				_ = masterfile.Print(&text, z) // a buffer takes all
			}
			upload.Local, upload.Text = file.Path, text.Bytes()
			files = append(files, zoneFile{File: file.File})
		}
		request.Uploads = append(request.Uploads, upload)
	}
	c.noteWarnings(warnings)
	c.remarkOnUnplaced(isIncluded)
	return files, nil
}

func readAsPlaced(p plan.Placement) (zoneFile, error) {
	origin, originErr := dnsname.Parse(p.Origin)
	dialect, dialectErr := zone.ParseDialect(p.Dialect)
	if err := cmp.Or(originErr, dialectErr); err != nil {
		return zoneFile{}, err
	}
	options := &masterfile.Options{Dialect: dialect, Root: p.Root, Confine: p.Confine()}
	options.Relocate = func(path string) string {
		// A file that is named by itself leaves the server its other files.
		if local := p.Counterpart(path); p.Local.Folder != "" || exists(local) {
			return local
		}
		return path
	}
	return readZoneFile(&source.File{Path: p.Local.Path, Origin: origin, Options: options, Listed: p.IsListed}), nil
}

func (c *planning) remarkOnUnplaced(isIncluded map[string]bool) {
	const mostNamed = 3
	var names []string
	for _, file := range c.unplaced {
		if !isIncluded[filepath.Clean(file.Path)] {
			names = append(names, file.Path)
		}
	}
	if more := len(names) - mostNamed; more > 0 {
		names = append(names[:mostNamed], fmt.Sprintf("and %d more", more))
	}
	if names != nil {
		c.remark("passed over, as the server would not read them: " + strings.Join(names, ", "))
	}
}
