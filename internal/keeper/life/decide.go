package life

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/downstream"
	"github.com/authority/authority/internal/update"
)

// This file has the operator's decision between two histories.

// ErrNothingToSettle is the error for a zone that has met no other history.
var ErrNothingToSettle = errors.New("there is nothing to settle")

// Decide ends one trouble with another history: that of the updates if there is one, and otherwise that of the
// secondaries. Without a choice, its error tells how the two differ. It returns what it has done.
func (z *Zone) Decide(keep control.Keep) (remark string, err error) {
	z.awaitTakeOver()
	err = ErrNotLoaded
	z.runAndSettle(func() {
		z.run(load)
		switch {
		case z.builtFrom == nil:
		case z.dynamic != nil && z.dynamic.log.Rival != "":
			remark, err = z.decideOnUpdates(keep)
		default:
			err = z.decideOnSecondaries(keep)
		}
	})
	return remark, err
}

func (z *Zone) decideOnUpdates(keep control.Keep) (remark string, err error) {
	log := z.dynamic.log
	if err := z.catchUpWithLog(); err != nil {
		return "", err
	}
	var edits []byte
	other, err := log.ReadRival()
	switch {
	case keep == control.KeepServed: // even if the other cannot be read
	case err != nil:
		return "", err
	case keep == control.KeepOther:
		edits = log.Edits.Toward(other)
	case keep == control.KeepBoth:
		edits = log.Edits.Lacking(other)
	default:
		return "", errors.New(strings.Join(append([]string{z.describeRival()}, compareEdits(log.Edits, other, log.Serial)...), "\n"))
	}
	if err := z.saveLog(); err != nil {
		return "", err
	}
	z.dynamic.reedited = slices.Concat(z.dynamic.reedited, []dnsname.Name{z.origin}, log.Edits.Names())
	kept, err := log.EndRival(z.version.Zone.Serial(), edits)
	z.run(load)
	if err != nil {
		return "", err
	}
	z.log().Info(z.about("its updates are settled by command, with --keep " + string(keep)))
	if kept == nil {
		return "", nil
	}
	return "what each side had is kept in " + strings.Join(kept, " and "), nil
}

// describeRival returns "" unless the log of updates has one.
func (z *Zone) describeRival() string {
	log := z.dynamic.log
	switch {
	case log.Rival == "":
		return ""
	case log.IsRivalEmpty:
		return "it was removed and has come back with another file, and the updates from before are served again. To list them, " +
			z.howToRun(control.Settle) + "; add --keep other to drop them and any since, or --keep served to keep them"
	}
	return "it has met other updates than its own, as a backup or a late volume has. They are not served, and wait in " +
		log.Rival + ". To see how they differ, " + z.howToRun(control.Settle) + "; to decide, add --keep served, other or both"
}

// compareEdits has a line for each record of the first names at which two sides differ.
func compareEdits(served, other *update.Edits, serial uint32) (lines []string) {
	const mostNames = 50
	names := served.Differing(other)
	for _, name := range names[:min(len(names), mostNames)] {
		lines = append(lines, linesOf("served", served.ListAt(name, serial))...)
		lines = append(lines, linesOf("other", other.ListAt(name, serial))...)
	}
	if more := len(names) - mostNames; more > 0 {
		lines = append(lines, fmt.Sprintf("and at %d more names", more))
	}
	return lines
}

func linesOf(side string, l update.Listing) (lines []string) {
	for _, r := range slices.Concat(l.Added, l.Aside) {
		lines = append(lines, fmt.Sprintf("%s adds %.300s", side, lineOf(r)))
	}
	for _, r := range l.Removed {
		lines = append(lines, fmt.Sprintf("%s removes %.300s", side, lineOf(r)))
	}
	for _, r := range l.Retimed {
		lines = append(lines, fmt.Sprintf("%s gives the TTL %d to records of %s", side, r.TTL, r.Owner))
	}
	return lines
}

func (z *Zone) decideOnSecondaries(keep control.Keep) error {
	z.updateReport()
	r := z.currentReport()
	troubles := z.troublesOfSecondaries(&r).all()
	if r.trust().SparesUnseen() {
		troubles = slices.Insert(troubles, 0, r.trust().Break)
	}
	switch {
	case troubles == nil:
		return ErrNothingToSettle
	case keep == "":
		return errors.New(strings.Join(troubles, "\n"))
	case keep != control.KeepServed:
		return errors.New("the server cannot take a secondary's version; copy what you need from it, and use --keep served")
	}
	z.log().Info(z.about("its secondaries are to have the served version, by command"))
	z.ledger.ForgetLoss()
	var missed []uint16
	for _, e := range z.ledger.Doubts() {
		missed = append(missed, r.trust().Missed(e.Keys)...)
		z.overrule(e)
	}
	if missed != nil || r.trust().SparesUnseen() {
		z.doForKeys(z.dynamic.ring.GiveUp(missed, z.moment(z.input)))
		z.mustPass(z.version.Zone.Serial()) // so that all are notified
	}
	z.run(load)
	return z.saveLedger()
}

// releaseSecondaries is for those that were left with keys which the parent has shown to be needless.
func (z *Zone) releaseSecondaries() {
	for _, e := range z.ledger.Doubts() {
		if e.Standing == downstream.Other && e.Keys != nil && z.dynamic.ring.Report().Trust.Missed(e.Keys) == nil {
			z.overrule(e)
			z.followLedger()
		}
	}
}

// overrule has a secondary take our version, or takes the operator's word that it has.
func (z *Zone) overrule(e downstream.Entry) {
	if z.mayGoAbove() {
		z.mustPass(e.Serial)
	}
	z.ledger.Trust(e.Address)
}
