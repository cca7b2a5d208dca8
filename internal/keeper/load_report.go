package keeper

import (
	"fmt"
	"strings"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/record"
)

// This file has what the operator is told of a load.

// wasRunning reports whether the stanza has had the file before this read.
func (l *load) wasRunning() bool {
	return l.before != nil && l.before.zones[0].zone.keeper == l.stanza.keeper
}

// report logs what is wrong with the file.
func (l *load) report() {
	log := l.stanza.keeper.log
	l.reportRemarks()
	failedLoads.Add(l.File.Origin, 0)
	switch {
	case l.Err == nil || l.Unknown:
	case l.Missing != "" && !l.wasRunning():
		log.warning(fmt.Sprintf("Waiting for %s to be written (%s)", l.Missing, l.pathContext()))
	default:
		failedLoads.Add(l.File.Origin, 1)
		log.errors(l.Err)
	}
	if !l.isSalvaged {
		return
	}
	for _, line := range l.conflicts() {
		log.error(line)
	}
	log.error(fmt.Sprintf("Zone %s is served without the records that have errors, as it has no good version", l.File.Origin))
}

// reportRemarks logs what does not keep the file from loading.
func (l *load) reportRemarks() {
	log := l.stanza.keeper.log
	logRemarks(log, l.Remarks)
	if misgiving := l.File.Misgiving(); misgiving != "" && !l.wasRunning() {
		log.warning(misgiving)
	}
	if l.before != nil && l.File.Listed && l.before.path != l.File.Path {
		log.warning(fmt.Sprintf("Zone %s: %s", l.File.Origin, otherFile(l.File.Path, l.before.path)))
	}
	for _, read := range l.Zones {
		if read.Class() == dns.ClassINET {
			continue
		}
		zone := fmt.Sprintf("the zone %s %s", l.File.Origin, record.ClassString(read.Class()))
		if l.stanza.Signing.On {
			log.warning(fmt.Sprintf("%s: %s is served unsigned, as sign is for class IN alone", l.File.Path, zone))
		}
		if l.stanza.Direct {
			log.warning(fmt.Sprintf("%s: direct has no effect on %s, as it is for class IN alone", l.File.Path, zone))
		}
	}
}

// otherFile is for a zone of a directory whose file has moved, or has been displaced, or has left it to a copy.
func otherFile(path, former string) string {
	return fmt.Sprintf("it is now read from %s, and no longer from %s", path, former)
}

func logRemarks(log Log, remarks []masterfile.Message) {
	for _, remark := range remarks {
		if remark.LeftOut {
			log.error(remark.String())
		} else {
			log.warning(remark.String())
		}
	}
}

// reportOutcome says what is served of a file that did not load.
func (l *load) reportOutcome(z *Zone) {
	switch log := z.keeper.log; {
	case l.Unknown || z != l.file.zones[0].zone:
	case z.builtFrom == nil && l.Missing != "":
		log.error(fmt.Sprintf("Zone %s has no data until then, and answers SERVFAIL", z.origin))
	case z.builtFrom == nil:
		log.error(fmt.Sprintf("Zone %s has never loaded, and answers SERVFAIL", z.origin))
	case z.inputKind == recovered:
		log.error(fmt.Sprintf("Zone %s did not load; its last good version stays, from the storage, with serial %d",
			z.origin, z.version.Zone.Serial()))
		if z.wasSigned() && !z.signing.On {
			log.warning(z.about("that version has signatures, which nothing renews"))
		}
	default:
		log.error(fmt.Sprintf("Zone %s did not load; its last good version stays", z.origin))
	}
}

// noteFacts keeps for the status what the load has found, or else what is known of the version that stays.
func (l *load) noteFacts() {
	if l.before != nil {
		l.file.loadedAt, l.file.leftOut = l.before.loadedAt, l.before.leftOut
	}
	switch {
	case l.Untouched:
	case l.isSalvaged:
		l.file.leftOut = &leftOut{l.salvaged.LeftOut, l.conflicts()}
	case l.Err == nil:
		l.file.loadedAt, l.file.leftOut = l.ReadAt.Unix(), l.malformed()
	}
}

// conflicts names the first records that a salvage has left out for their neighbours' sake.
func (l *load) conflicts() (lines []string) {
	const mostNamed = 50
	all := l.salvaged.Conflicting
	for _, r := range all[:min(len(all), mostNamed)] {
		lines = append(lines, fmt.Sprintf("%s: left out: %s", l.File.Path, strings.ReplaceAll(r.String(), "\t", " ")))
	}
	return lines
}

// malformed returns nil unless the file has records with an error of their own.
func (l *load) malformed() *leftOut {
	if l.LeftOut == 0 {
		return nil
	}
	found := &leftOut{count: l.LeftOut}
	for _, remark := range l.Remarks {
		if remark.LeftOut {
			found.lines = append(found.lines, remark.String())
		}
	}
	return found
}
