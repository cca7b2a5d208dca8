package keeper

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/signer"
	"github.com/authority/authority/internal/zone"
)

// keyReport is what an operator is told of a zone's keys. The value is replaced, never changed.
type keyReport struct {
	// awaited is what must happen before the keys' next step, or "". troubles need a person.
	awaited  string
	troubles []string
	// ds has the records that the parent should have for our keys.
	ds       []string
	nextRoll time.Time
	// known is for the zone's other views: the keys that this one's caches know.
	known []signer.KeyID
}

var noKeyReport = new(keyReport)

// keyReport needs no lock.
func (z *Zone) keyReport() *keyReport {
	if z.dynamic == nil {
		return noKeyReport
	}
	return cmp.Or(z.dynamic.keyReport.Load(), noKeyReport)
}

// reportKeys also logs whatever is new.
func (z *Zone) reportKeys() {
	state := &z.dynamic.keys
	report := &keyReport{troubles: z.keyTroubles(), nextRoll: z.rollDueAt(), known: state.decision.Known}
	if !state.signer.AsksToGoUnsigned() {
		for _, r := range state.signer.OwnDS() {
			report.ds = append(report.ds, fmt.Sprintf("%s IN DS %s", r.Owner, r.AppendDataText(nil)))
		}
	}
	awaited, needsPerson := z.awaitedByKeys(report.ds)
	var cure string // a semicolon ends the DS before it, as in a zone file
	if needsPerson && z.rollover().Parents == nil {
		cure = "; once the parent has it, " + z.howToRun(control.Roll, "--confirm")
	}
	report.awaited = printable.String(awaited + cure)
	warnings := slices.Concat(report.troubles, keyWarnings(state.signer, state.files.List, z.input))
	var news string
	switch isHeldBack := state.decision.Held != nil && z.retiringKeys() == nil; {
	case awaited == "":
	case isHeldBack:
		report.awaited = printable.String(awaited + "; until then nothing changes for " + namesOf(state.decision.Held) +
			", or validators would fail" + cure)
		warnings = append(warnings, "a step of its keys is held back. It awaits "+report.awaited)
	case needsPerson:
		warnings = append(warnings, "it awaits "+awaited+cure)
	default:
		news = "it awaits " + awaited
	}
	if needsPerson {
		report.troubles = append(report.troubles, "it awaits "+report.awaited)
	}
	z.dynamic.keyReport.Store(report)
	z.sayOnce(warnings, news)
}

// sayOnce logs the lines that it did not have the last time. The news may be empty.
func (z *Zone) sayOnce(warnings []string, news string) {
	state := &z.dynamic.keys
	for _, warning := range warnings {
		if !slices.Contains(state.said, warning) {
			z.keeper.log.warning(z.about(warning))
		}
	}
	if news != "" && !slices.Contains(state.said, news) {
		z.keeper.log.info(z.about(news))
	}
	state.said = slices.Concat(warnings, []string{news})
}

func (z *Zone) keyTroubles() (troubles []string) {
	state := &z.dynamic.keys
	if state.filesError != nil {
		troubles = append(troubles, state.filesError.Error()+"; the keys in memory go on signing until a restart")
	} else if gone := z.keysOnlyInMemory(); gone != nil {
		troubles = append(troubles, fmt.Sprintf("the files of %s are gone from %s, and validators may need that key. "+
			"It goes on signing from memory, but the next start will fail; put the files back. "+
			"If the parent no longer has its DS, run: touch %s", namesOf(gone), z.keyDir(), z.marksFor(gone)))
	}
	if withdrawn := z.withdrawnKeysInUse(); len(withdrawn) > 0 && !state.decision.CanSign() {
		troubles = append(troubles, namesOf(withdrawn)+" is withdrawn, but goes on signing until the zone has another key")
	}
	for _, err := range []error{state.rollError, state.parent.trouble} {
		if err != nil {
			troubles = append(troubles, err.Error())
		}
	}
	return troubles
}

// keysOnlyInMemory returns those that a start would miss.
func (z *Zone) keysOnlyInMemory() []*signer.Key {
	state := &z.dynamic.keys
	if state.decision.Held == nil {
		return state.decision.Missing
	}
	in := z.inputsFrom(state.files, z.input)
	in.InUse = signer.Plan{}
	return state.history.Decide(in).Missing
}

// keyWarnings tells what in the keys' times and the source is not followed.
func keyWarnings(s *signer.Signer, keys []*signer.Key, source *zone.Zone) []string {
	warnings := slices.Concat(s.Remarks, signer.Forecast(keys, time.Now()), s.Warnings())
	if !source.Apex().Set(dns.TypeZONEMD).Empty() {
		warnings = append(warnings, "its ZONEMD is left out, as signing makes the digest wrong")
	}
	if s.Need > s.Reserve() {
		warnings = append(warnings, fmt.Sprintf("the SOA's EXPIRE and the longest TTL add up to %.0f days, and signatures are only sure to last %.0f; "+
			"lower them, or a secondary that is cut off will serve expired signatures", s.Need.Hours()/24, s.Reserve().Hours()/24))
	}
	return warnings
}

// awaitedByKeys returns "" if nothing is, and whether only a person can bring it about.
func (z *Zone) awaitedByKeys(ds []string) (awaited string, needsPerson bool) {
	state := &z.dynamic.keys
	d, rollover := state.decision, z.rollover()
	caches := "the caches"
	if d.AwaitedSerial != nil {
		caches = fmt.Sprintf("its secondaries to take serial %d, and then the caches", *d.AwaitedSerial)
	}
	until := ""
	if d.AwaitedSerial == nil && !d.CachesEnd.IsZero() {
		until = ", until " + timeText(d.CachesEnd)
	}
	// A reverse zone most often has its parent elsewhere, though its stanza says parent local.
	isParentHere := rollover.ParentIsLocal && !state.parent.isElsewhere
	switch {
	case d.AwaitsOtherViews:
		return "the caches of its other views to learn the new key; do not change the DS yet", false
	case d.IsOfferHeld:
		return caches + " to learn the new key" + until + "; do not change the DS yet", false
	case d.Former != nil && d.DSEnd.IsZero() && !isParentHere && !d.AsksToGoUnsigned():
		awaited = fmt.Sprintf("the parent to replace the DS of %s by: %s", namesOf(d.Former), strings.Join(ds, "; "))
		if rollover.Parents == nil {
			return awaited, true
		}
		return strings.TrimSuffix(awaited+"; "+state.parent.remark, "; "), state.parent.needsPerson
	case d.Former != nil && !d.DSEnd.IsZero():
		return "the old DS to leave the caches, until " + timeText(d.DSEnd), false
	case state.parent.remark != "" && rollover.ParentIsLocal:
		return state.parent.remark, false
	case d.HoldsRequests():
		return caches + " to forget the unsigned zone" + until + "; do not hand over the DS yet", false
	case d.Former != nil && isParentHere:
		return "the parent zone to take the new DS", false
	case d.Held != nil:
		return caches + " to forget the old key or its signatures" + until, false
	}
	return "", false
}

func timeText(t time.Time) string { return t.UTC().Format(time.RFC3339) }
