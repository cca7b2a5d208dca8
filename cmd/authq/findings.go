package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/authority/authority/internal/audit"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/finding"
	"github.com/authority/authority/internal/index"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonedb"
)

// findingLine gives "PLACE: KIND: RECORD ; CAUSE", with "note: " before the kind of a note.
func findingLine(f *control.Finding) string {
	level := ""
	if levelOf(f) == audit.Note {
		level = "note: "
	}
	return printable.String(fmt.Sprintf("%s: %s%s ; %s", placeOf(f), level, statementOf(f), f.Cause)) + "\n"
}

func levelOf(f *control.Finding) audit.Level { return audit.Kind(f.Kind).Level() }

func placeOf(f *control.Finding) string {
	place := f.Place()
	if f.View != "" {
		place += " in the view " + f.View
	}
	return place
}

// statementOf is the part of a finding's line that stays the same wherever the record stands, and whatever its TTL.
// It tells the targets of an SPF policy apart, as accepting one must not accept the others.
func statementOf(f *control.Finding) string {
	statement := f.Kind + ": " + withoutTTL(f.Record)
	if (f.Record.Type == "TXT" || f.Record.Type == "SPF") && audit.Kind(f.Kind) != audit.Hidden {
		statement += " for " + f.Target
	}
	return statement
}

func withoutTTL(r control.Record) string {
	if r.Class == "IN" {
		return r.Name + " " + r.Type + " " + r.Data
	}
	return r.Name + " " + r.Class + " " + r.Type + " " + r.Data
}

// sortByPlace keeps the order of the zones, and puts the findings of each in that of its file.
func sortByPlace(findings []*control.Finding) {
	for len(findings) > 0 {
		count := slices.IndexFunc(findings, func(f *control.Finding) bool { return f.Name != findings[0].Name })
		if count < 0 {
			count = len(findings)
		}
		slices.SortStableFunc(findings[:count], func(a, b *control.Finding) int {
			return cmp.Or(strings.Compare(a.File, b.File), a.Line-b.Line)
		})
		findings = findings[count:]
	}
}

// estate is zone files, as a server with no other zones would serve them.
type estate []zoneFile

// db has a file that has not loaded as a zone without data, so that nothing in it is judged.
func (files estate) db() *zonedb.DB {
	var entries []*zonedb.Entry
	policy := new(zonedb.Policy)
	for _, file := range files {
		if file.zones == nil && file.Origin != nil {
			entries = append(entries, policy.EmptyEntry(file.Origin, file.Path))
		}
		for _, z := range file.zones {
			e := policy.NewEntry(file.Path, zone.NewVersion(z), index.Set{})
			e.IsCatalog = z.LooksLikeACatalog()
			entries = append(entries, e)
		}
	}
	return zonedb.New(nil).With(entries...)
}

// describe takes merged findings in the files' zones.
func (files estate) describe(findings []audit.Finding) (described []*control.Finding) {
	for e, ofZone := range finding.ByZone(findings) {
		described = append(described, finding.Describe(ofZone, e.Path)...)
	}
	files.locate(described)
	return described
}

// locate finds the lines of the findings that name one of the files and lack a line.
func (files estate) locate(findings []*control.Finding) {
	byZone := map[string][]*control.Finding{}
	for _, f := range findings {
		if origin, err := dnsname.Parse(f.Name); err == nil && f.Line == 0 {
			byZone[origin.Key()+f.File] = append(byZone[origin.Key()+f.File], f)
		}
	}
	for _, file := range files {
		finding.Locate(byZone[file.Origin.Key()+file.Path], file.Path, file.Origin, *file.Options, new(pace.Breather))
	}
}
