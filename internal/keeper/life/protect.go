package life

import (
	"errors"
	"fmt"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/zone"
)

// This file is about an edit that removes many of a zone's names, as a file that has been cut short does.

const (
	// UsualProtection is the percentage of the names that an edit may remove, unless the option gives another.
	UsualProtection = 30
	// handful is the number of names that any edit may remove.
	handful = 5
)

// Loss is the verdict on a file. It is zero for one that lacks few names.
type Loss struct {
	// Text counts the names. With IsHeld, the option protect keeps the file from being loaded.
	Text   string
	IsHeld bool
}

// protection returns the least percentage that a stanza of the zone protects, and false if none does.
func (s *settings) protection() (percent int, isOn bool) {
	for _, stanza := range s.stanzas() {
		if stanza.Protect != nil && (!isOn || *stanza.Protect < percent) {
			percent, isOn = *stanza.Protect, true
		}
	}
	if !isOn {
		return UsualProtection, false
	}
	return percent, true
}

// lossBy holds a file against the zone's last good version. The zone must be open.
func (z *Zone) lossBy(file *zone.Zone) Loss {
	last := z.version.Zone
	if last == nil || file == last || file == z.input || z.input == nil && !z.canRecover() {
		return Loss{}
	}
	if z.dynamic != nil && z.dynamic.log != nil && z.dynamic.log.IsLost() { // which alone told the file's names from the others
		return Loss{}
	}
	lost, all := z.countLostNames(last, file)
	percent, isOn := z.protection()
	if lost <= handful || 100*lost <= percent*all {
		return Loss{}
	}
	return Loss{fmt.Sprintf("the file lacks %d of the zone's %d names", lost, all), isOn}
}

// countLostNames passes over the names that updates have added records to, as no edit removes those.
func (z *Zone) countLostNames(last, file *zone.Zone) (lost, all int) {
	for node := range last.Nodes() {
		if !node.HasData() || z.hasUpdates() && z.dynamic.log.Edits.AddsAt(node.Name()) {
			continue
		}
		if all++; !file.Find(node.Name()).HasRecords() {
			lost++
		}
	}
	return lost, all
}

// judgeEdit returns an error for a file that is to be held back, and warns of one that only the option would hold.
func (z *Zone) judgeEdit(file *zone.Zone) error {
	loss := z.lossBy(file)
	if loss.Text == "" {
		return nil
	}
	if !loss.IsHeld {
		z.remark(fmt.Sprintf("%s: %s; the option protect would hold back such an edit", z.path, loss.Text))
		return nil
	}
	percent, _ := z.protection()
	text := fmt.Sprintf("%s: %s, which is more than %d%%, so the option protect holds the edit back. ", z.path, loss.Text, percent)
	if z.stanza.Dir == nil {
		text += "Without the option storage, a restart would load it. "
	}
	return errors.New(text + "Mend the file or, if that is meant, " + z.howToRun(control.Reload, "--force"))
}

// holdBack turns the read of a file into a failure, if the option protect calls for that.
func (z *Zone) holdBack(read Read) Read {
	z.held = nil
	if read.Err != nil || z.open() != nil { // which the load reports
		return read
	}
	err := z.judgeEdit(read.Zone)
	if err == nil {
		return read
	}
	z.log().Error(z.about(err.Error()))
	z.held = &read
	return Read{Err: err, At: read.At}
}

// LoadHeld loads the edit that is held back, if there is one. It does nothing for a nil zone.
func (z *Zone) LoadHeld() {
	if z == nil {
		return
	}
	z.runAndSettle(func() {
		if read := z.held; read != nil {
			z.held = nil
			z.log().Info(z.about("the edit that was held back is loaded, by command"))
			z.load(*read)
			z.keepRemarks()
		}
	})
}
