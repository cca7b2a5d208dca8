package keys

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/keydir"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/signer"
)

// Report is what an operator is told of a zone's keys. It never changes, so any goroutine may read it.
type Report struct {
	// Awaited is what must happen before the keys' next step, or "".
	Awaited string
	// Troubles need a person. Remarks tell what in the keys' times and the source is not followed.
	Troubles, Remarks []string
	Trust             Trust
	// IsAskingParent is set if an answer of the parent may be about to change the Trust.
	IsAskingParent bool
	// DS has the records that the parent should have for our keys.
	DS []string
	// NextRoll is zero unless the key is replaced by its age.
	NextRoll time.Time
	caches   caches
}

// Report returns the latest, which is empty before the first version. Each call that returns a Next may replace it.
func (r *Ring) Report() *Report { return r.report }

// updateReport makes a new report, tells the other views, and logs whatever is new.
func (r *Ring) updateReport(at Moment) {
	report := &Report{Troubles: r.troubles(at), Trust: r.trust(), NextRoll: r.rollDueAt(at)}
	report.Remarks = warningsOf(r.signer, r.decision.Remarks, r.inputs(r.files, at).Keys, at)
	report.Remarks = append(report.Remarks, r.remarksOnSpareKeys(at)...)
	report.IsAskingParent = r.settings.Rollover.Parents != nil && (r.isAsking() || r.parent.asked.IsZero())
	report.caches = caches{r.decision.Known, r.decision.IsCachedUnsigned}
	if !r.signer.AsksToGoUnsigned() {
		for _, ds := range r.signer.OwnDS() {
			report.DS = append(report.DS, fmt.Sprintf("%s IN DS %s", ds.Owner, ds.AppendDataText(nil)))
		}
	}
	awaited, needsPerson := r.awaited(report.DS)
	var cure string // a semicolon ends the DS before it, as in a zone file
	if r.decision.UnknownToOtherSigner != nil {
		cure = "; once all its servers do, " + r.settings.HowToRun(control.Roll, "--published")
	} else if needsPerson && r.settings.Rollover.Parents == nil {
		cure = "; once the parent has it, " + r.settings.HowToRun(control.Roll, "--confirm")
	}
	report.Awaited = printable.String(awaited + cure)
	warnings := slices.Concat(report.Troubles, report.Remarks)
	if report.Trust.Break != "" {
		warnings = append(warnings, report.Trust.Break)
	}
	var news string
	switch isHeldBack := r.decision.Held != nil && r.retiring(at) == nil; {
	case awaited == "":
	case isHeldBack:
		report.Awaited = printable.String(awaited + "; until then nothing changes for " + namesOf(r.decision.Held) +
			", or validators would fail" + cure)
		warnings = append(warnings, "a step of its keys is held back. It awaits "+report.Awaited)
	case needsPerson:
		warnings = append(warnings, "it awaits "+awaited+cure)
	default:
		news = "it awaits " + awaited
	}
	if needsPerson {
		report.Troubles = append(report.Troubles, "it awaits "+report.Awaited)
	}
	r.report = report
	r.Join()
	r.logOnce(warnings, news)
}

// LogWarnings logs those that the first signing of the input would. It leaves errors of the keys' files to Check.
func (r *Ring) LogWarnings(at Moment) {
	files, err := r.directory().Read(r.settings.Origin, keydir.Keys{})
	if err != nil {
		return
	}
	in := r.inputs(files, at)
	history := r.historyFor(in, at)
	history.Advance(in)
	d := history.Decide(in)
	s := &signer.Signer{Plan: d.Plan, Need: signer.NeedOf(at.Input, signer.LongestTTL(at.Input))}
	warnings := warningsOf(s, d.Remarks, in.Keys, at)
	if d.Held != nil && in.Retiring() == nil {
		warnings = append(warnings, "a step of its keys will be held back: "+namesOf(d.Held)+
			" goes on as before, while validators may need that")
	}
	r.logOnce(warnings, "")
}

// logOnce logs the lines that it was not given the last time. The news may be empty.
func (r *Ring) logOnce(warnings []string, news string) {
	for _, warning := range warnings {
		switch {
		case slices.Contains(r.logged, warning):
		case r.parent.trouble != nil && warning == r.parent.trouble.Error():
			r.settings.CommonWarning(r.about(warning))
		default:
			r.warn(warning)
		}
	}
	if news != "" && !slices.Contains(r.logged, news) {
		r.inform(news)
	}
	r.logged = slices.Concat(warnings, []string{news})
}

func (r *Ring) troubles(at Moment) (troubles []string) {
	if r.filesError != nil {
		troubles = append(troubles, r.filesError.Error()+"; the keys in memory go on signing until a restart")
	} else if gone := r.onlyInMemory(at); gone != nil {
		troubles = append(troubles, fmt.Sprintf("the files of %s are gone from %s, and validators may need that key. "+
			"It goes on signing from memory, but the next start will fail; put the files back. "+
			"If the parent no longer has its DS, run: touch %s", namesOf(gone), r.settings.Dir, r.marksFor(gone)))
	}
	if withdrawn := r.withdrawnInUse(); len(withdrawn) > 0 && !r.decision.CanSign() {
		troubles = append(troubles, namesOf(withdrawn)+" is withdrawn, but goes on signing until the zone has another key")
	}
	for _, err := range []error{r.rollError, r.parent.trouble} {
		if err != nil {
			troubles = append(troubles, err.Error())
		}
	}
	return troubles
}

// onlyInMemory returns the keys that a start would miss.
func (r *Ring) onlyInMemory(at Moment) []*signer.Key {
	if r.decision.Held == nil {
		return r.decision.Missing
	}
	in := r.inputs(r.files, at)
	in.InUse = signer.Plan{}
	return r.history.Decide(in).Missing
}

// withdrawnInUse returns the keys that the operator has given up, and that the served version has.
func (r *Ring) withdrawnInUse() []*signer.Key {
	if r.signer == nil {
		return nil
	}
	in := signer.Inputs{Withdrawn: r.files.Withdrawn}
	return slices.DeleteFunc(r.signer.Own(), func(k *signer.Key) bool { return !in.IsWithdrawn(k) })
}

// remarksOnSpareKeys tells of generated keys that no rollover will end, as when files from two storages have come together.
func (r *Ring) remarksOnSpareKeys(at Moment) (remarks []string) {
	if !r.settings.Signing.GeneratesKeys() || r.isRolling(at) || r.decision.Former != nil {
		return nil
	}
	for _, k := range r.signer.Spare() {
		remarks = append(remarks, k.Name+" still signs, though it is not for the parent's DS; to end that, remove its files from "+r.settings.Dir)
	}
	return remarks
}

// warnOfWithdrawal logs the withdrawn keys that go when the next signer takes over.
func (r *Ring) warnOfWithdrawal(next *signer.Signer) {
	if withdrawn := slices.DeleteFunc(r.withdrawnInUse(), next.Publishes); len(withdrawn) > 0 {
		r.warn(namesOf(withdrawn) + " has been withdrawn. Validators may fail until their caches expire. " +
			"If the parent has its DS, replace that now by the one that authq ds or the status shows. For the status, " +
			r.settings.HowToRun(control.Status))
	}
}

// warningsOf tells what in the keys' times and the input is not followed.
func warningsOf(s *signer.Signer, remarks []string, keys []*signer.Key, at Moment) []string {
	warnings := slices.Concat(remarks, signer.Forecast(keys, at.Now), s.Warnings())
	if !at.Input.Apex().Set(dns.TypeZONEMD).Empty() {
		warnings = append(warnings, "its ZONEMD is left out, as signing makes the digest wrong")
	}
	if s.Need > s.Reserve() {
		warnings = append(warnings, fmt.Sprintf("the SOA's EXPIRE and the longest TTL add up to %.0f days, "+
			"and signatures are only sure to last %.0f; lower them, or a secondary that is cut off will serve expired signatures",
			s.Need.Hours()/24, s.Reserve().Hours()/24))
	}
	return warnings
}

// awaited returns what the keys' next step waits for, or "", and whether only a person can bring that about.
func (r *Ring) awaited(ds []string) (awaited string, needsPerson bool) {
	d, rollover := r.decision, r.settings.Rollover
	caches, until := "the caches", ""
	if d.AwaitedSerial != nil {
		caches = fmt.Sprintf("its secondaries to take serial %d, and then the caches", *d.AwaitedSerial)
	} else if !d.CachesEnd.IsZero() {
		until = ", until " + timeText(d.CachesEnd)
	}
	// A reverse zone most often has its parent elsewhere, though its stanza says parent local.
	isParentHere := rollover.ParentIsLocal && !r.parent.isElsewhere
	switch {
	case d.UnknownToOtherSigner != nil:
		var records []string
		for _, k := range d.UnknownToOtherSigner {
			records = append(records, k.Text())
		}
		return "the zone's other signer to publish: " + strings.Join(records, "; "), true
	case d.AwaitsOtherViews:
		return "the caches of its other views to learn the new key; do not change the DS yet", false
	case d.IsOfferHeld:
		return caches + " to learn the new key" + until + "; do not change the DS yet", false
	case d.Former != nil && d.DSEnd.IsZero() && !isParentHere && !d.AsksToGoUnsigned():
		awaited = fmt.Sprintf("the parent to replace the DS of %s by: %s", namesOf(d.Former), strings.Join(ds, "; "))
		if rollover.Parents == nil {
			return awaited, true
		}
		return strings.TrimSuffix(awaited+"; "+r.parent.remark, "; "), r.parent.needsPerson
	case d.Former != nil && !d.DSEnd.IsZero():
		return "the old DS to leave the caches, until " + timeText(d.DSEnd), false
	case r.parent.remark != "" && rollover.ParentIsLocal:
		return r.parent.remark, false
	case d.HoldsRequests():
		return caches + " to forget the unsigned zone" + until + "; do not hand over the DS yet", false
	case d.Former != nil && isParentHere && r.parent.awaitsSecondaries:
		return "the parent zone's secondaries to take the new DS, or its EXPIRE to pass", false
	case d.Former != nil && isParentHere:
		return "the parent zone to take the new DS", false
	case d.Held != nil:
		return caches + " to forget the old key or its signatures" + until, false
	}
	return "", false
}

func timeText(t time.Time) string { return t.UTC().Format(time.RFC3339) }
