package source

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/authority/authority/internal/dnsname"
)

// Reason is why a file's name is not that of one of a directory's zones.
type Reason uint8

// The reasons.
const (
	isAZone Reason = iota
	NoMatch
	NoDomainName
	OutsideTheZones
	IsAJournal
)

// Reasons has them all.
var Reasons = []Reason{NoMatch, NoDomainName, OutsideTheZones, IsAJournal}

// PassedOver is a file of a directory that is not read.
type PassedOver struct {
	Path string
	Why  Reason
}

// journalEndings are those of BIND's journals, which lie beside its zone files.
var journalEndings = []string{".jnl", ".jbk"}

// copyEndings are what people and tools add to the name of a file that is not to be used.
var copyEndings = []string{
	".bak", ".backup", ".bk", ".copy", ".db", ".disabled", ".dpkg-dist", ".dpkg-new", ".dpkg-old", ".dpkg-tmp", ".inc", ".journal",
	".old", ".orig", ".rej", ".rpmnew", ".rpmsave", ".sav", ".signed", ".swp", ".tmp", ".txt", ".ucf-dist", ".ucf-old",
}

// ambiguousEndings are top-level domains too.
var ambiguousEndings = []string{".new", ".save", ".zone"}

// OriginOf returns nil unless a file of that name holds one of the directory's zones.
func (d *Directory) OriginOf(name string) dnsname.Name {
	origin, _ := d.readName(name)
	return origin
}

func (d *Directory) readName(name string) (dnsname.Name, Reason) {
	match := d.Pattern.FindStringSubmatchIndex(name)
	if match == nil {
		return nil, NoMatch
	}
	origin, err := dnsname.Parse(string(d.Pattern.ExpandString(nil, d.Template, name, match)))
	switch {
	case err != nil:
		return nil, NoDomainName
	case slices.Contains(journalEndings, endingIn(name, origin)):
		return nil, IsAJournal
	case !d.mayHold(origin):
		return nil, OutsideTheZones
	}
	return origin, isAZone
}

func (d *Directory) mayHold(origin dnsname.Name) bool {
	return slices.ContainsFunc(d.Within, func(domain dnsname.Name) bool { return origin.Within(domain) || domain.Within(origin) })
}

// endingIn returns the ending of a file's name if that has become the last label of its origin, or else "".
func endingIn(name string, origin dnsname.Name) string {
	ending := strings.ToLower(filepath.Ext(name))
	if origin.Labels() < 2 || "."+strings.ToLower(string(origin.Suffix(1).Label())) != ending {
		return ""
	}
	return ending
}

// Misgiving returns a warning for a directory's file whose ending is hardly meant as a part of the zone's name, or "".
func (f *File) Misgiving() string {
	if !f.Listed {
		return ""
	}
	ending := endingIn(f.Path, f.Origin)
	isADate := len(ending) > 1 && strings.Trim(ending, ".-_0123456789") == ""
	isOdd := isADate || slices.Contains(copyEndings, ending) || slices.Contains(ambiguousEndings, ending) && f.Origin.Labels() > 2
	if !isOdd {
		return ""
	}
	return fmt.Sprintf("%s is taken for a zone named %s; if %s is no part of that name, move the file out of the directory or rename it",
		f.Path, f.Origin, ending)
}

// Explain returns a line for the files that were passed over for a reason, or "" if there are none.
func (d *Directory) Explain(all []PassedOver, why Reason) string {
	const mostNamed = 3
	var paths []string
	for _, file := range all {
		if file.Why == why {
			paths = append(paths, file.Path)
		}
	}
	if paths == nil {
		return ""
	}
	files := strings.Join(paths[:min(len(paths), mostNamed)], ", ")
	if len(paths) > mostNamed {
		files += fmt.Sprintf(" and %d more", len(paths)-mostNamed)
	}
	return "passed over " + files + ": " + d.describe(why, paths[0])
}

func (d *Directory) describe(why Reason, example string) string {
	switch ending := filepath.Ext(example); {
	case why == NoDomainName:
		return "the pattern makes no domain name of it"
	case why == OutsideTheZones:
		return "the zone that its name stands for is outside those of the stanza"
	case why == IsAJournal:
		return "it is a journal of BIND's; have rndc sync write its changes into the zone's file"
	case ending == ".zone" || ending == ".db":
		return fmt.Sprintf(`the name does not match %s; for such names, put this after the directory: "(.*)\%s$" {1}`,
			d.Pattern, ending)
	}
	return "the name does not match " + d.Pattern.String()
}
