// Package finding makes of an audit's findings what an operator is shown: text, with the file and line of each record.
//
// A zone does not keep where its records were written, so the files of those with findings are read once more.
package finding

import (
	"iter"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/audit"
	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/pace"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zonedb"
)

// ByZone yields the runs of merged findings that are of one zone's file.
func ByZone(findings []audit.Finding) iter.Seq2[*zonedb.Entry, []audit.Finding] {
	return func(yield func(*zonedb.Entry, []audit.Finding) bool) {
		for start, end := 0, 0; start < len(findings); start = end {
			e := findings[start].Zone
			for end < len(findings) && findings[end].Zone == e {
				end++
			}
			if !yield(e, findings[start:end]) {
				return
			}
		}
	}
}

// Describe returns the findings of one zone without their lines. The source is as in a control.ID.
func Describe(findings []audit.Finding, source string) []*control.Finding {
	described := make([]*control.Finding, len(findings))
	for i, f := range findings {
		id := control.ID{Name: f.Zone.Origin.String(), Class: record.ClassString(f.Zone.Class), View: f.View, Source: source}
		described[i] = &control.Finding{ID: id, Kind: string(f.Kind), Record: textOf(f.Record), Cause: f.Cause, File: f.Zone.Path}
		if f.Target != nil {
			described[i].Target = f.Target.String()
		}
	}
	return described
}

// textOf leaves out the numbers of an SOA, so that a finding reads the same in each version.
func textOf(r record.Record) control.Record {
	text := control.RecordOf(r)
	if r.Type == dns.TypeSOA {
		text.Data = strings.Join(strings.SplitN(text.Data, " ", 3)[:2], " ")
	}
	return text
}

// Locate gives the findings whose records a file has their place in it.
func Locate(findings []*control.Finding, path string, origin dnsname.Name, options masterfile.Options, breather *pace.Breather) {
	bySet := map[string][]*control.Finding{}
	var key []byte
	for _, f := range findings {
		if owner, err := dnsname.Parse(f.Record.Name); err == nil {
			rtype, _ := record.ParseType([]byte(f.Record.Type))
			key = owner.AppendKey(key[:0], rtype)
			bySet[string(key)] = append(bySet[string(key)], f)
		}
	}
	if len(bySet) == 0 {
		return
	}
	masterfile.Locate(path, origin, options, func(r record.Record, file string, line int) {
		breather.Step()
		key = r.Owner.AppendKey(key[:0], r.Type)
		if bySet[string(key)] == nil {
			return
		}
		written := textOf(r)
		for _, f := range bySet[string(key)] {
			if f.Line == 0 && f.Record.Class == written.Class && strings.EqualFold(f.Record.Data, written.Data) {
				f.File, f.Line, f.IsFromUpdate, f.Key = file, line, false, ""
			}
		}
	})
}
