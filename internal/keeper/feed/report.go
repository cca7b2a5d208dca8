package feed

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/keeper/life"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/metric"
	"github.com/authority/authority/internal/paths"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/zonedb"
)

// This file has what the operator is told of a load.

var failedLoads = metric.NewZoneCounter("failed_loads_total", "Loads of a zone file that ended in an error.", nil)

// pathContext is for a file that is missing or forbidden.
func (l *load) pathContext() string {
	option := "authority"
	if l.File.Listed {
		option = "directory"
	}
	if l.Missing != "" && l.Missing != l.File.Path {
		option = "$INCLUDE"
	}
	return l.files.Place + ": " + paths.Context(option, cmp.Or(l.Missing, l.File.Path))
}

// report logs what is wrong with the file.
func (l *load) report() {
	log := l.files.log()
	l.reportRemarks()
	failedLoads.Add(l.File.Origin, 0)
	switch {
	case l.Err == nil || l.Unknown:
	case l.Missing != "" && l.running == nil:
		log.Warning(fmt.Sprintf("Waiting for %s to be written (%s)", l.Missing, l.pathContext()))
	default:
		failedLoads.Add(l.File.Origin, 1)
		log.Errors(l.Err)
	}
	if l.salvaged == nil {
		return
	}
	for _, line := range l.leftOut().Lines {
		log.Error(line)
	}
	log.Error(fmt.Sprintf("Zone %s is served without the records that have errors, as it has no good version", l.File.Origin))
}

// reportRemarks logs what does not keep the file from loading.
func (l *load) reportRemarks() {
	log := l.files.log()
	l.files.logRemarks(l.Remarks)
	if misgiving := l.File.Misgiving(); misgiving != "" && l.running == nil {
		log.Warning(misgiving)
	}
	if l.before != nil && l.File.Listed && l.before.path != l.File.Path {
		log.Warning(fmt.Sprintf("Zone %s: %s", l.File.Origin, otherFile(l.File.Path, l.before.path)))
	}
	for _, read := range l.Zones {
		if read.Class() == dns.ClassINET {
			continue
		}
		zone := fmt.Sprintf("the zone %s %s", l.File.Origin, record.ClassString(read.Class()))
		if l.files.Signing.On {
			log.Warning(fmt.Sprintf("%s: %s is served unsigned, as sign is for class IN alone", l.File.Path, zone))
		}
		if l.files.Direct {
			log.Warning(fmt.Sprintf("%s: direct has no effect on %s, as it is for class IN alone", l.File.Path, zone))
		}
	}
}

// otherFile is for a zone of a directory whose file has moved, or has been displaced, or has left it to a copy.
func otherFile(path, former string) string {
	return fmt.Sprintf("it is now read from %s, and no longer from %s", path, former)
}

func (f *Files) logRemarks(remarks []masterfile.Message) {
	for _, remark := range remarks {
		if remark.LeftOut {
			f.log().Error(remark.String())
		} else {
			f.log().Warning(remark.String())
		}
	}
}

// leftOut returns nil unless records have an error of their own, or a salvage has left them out for their neighbours' sake.
func (l *load) leftOut() *life.LeftOut {
	const mostNamed = 50
	switch {
	case l.salvaged != nil:
		found, all := &life.LeftOut{Count: l.salvaged.LeftOut}, l.salvaged.Conflicting
		for _, r := range all[:min(len(all), mostNamed)] {
			found.Lines = append(found.Lines, fmt.Sprintf("%s: left out: %s", l.File.Path, strings.ReplaceAll(r.String(), "\t", " ")))
		}
		return found
	case l.LeftOut > 0:
		found := &life.LeftOut{Count: l.LeftOut}
		for _, remark := range l.Remarks {
			if remark.LeftOut {
				found.Lines = append(found.Lines, remark.String())
			}
		}
		return found
	}
	return nil
}

// Review is Open for a check. It logs all that a start would complain of, and returns the entries that the zones would
// have before updates and signing.
func (f *Files) Review() (entries []*zonedb.Entry) {
	for _, l := range f.first.loads {
		problem := l.prepare()
		l.reportRemarks()
		if !l.Unknown { // the directory has one line for all such
			f.log().Errors(errors.Join(l.Err, problem))
		}
		for _, served := range l.file.zones {
			e := f.EmptyEntry(l.File.Origin, l.file.path)
			e.Class, e.Zone = served.Class(), l.readIn(served.Class())
			entries = append(entries, e)
			if l.Err == nil && problem == nil {
				served.Review(e.Zone)
			} else {
				served.Review(nil)
			}
		}
	}
	f.reportFirstRound(f.first)
	if f.first.Doubt == nil {
		f.log().Errors(f.AtPlace(f.first.WhyEmpty))
	}
	for _, change := range f.first.Changes {
		if change.File.Options.Hints {
			f.logRemarks(change.Remarks)
			f.log().Errors(f.hintsError(change))
		}
	}
	return entries
}
