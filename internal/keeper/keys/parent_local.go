package keys

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/authority/authority/internal/zone"
)

// Wish is what a child wants, at one moment, of a parent that the same server signs.
type Wish struct {
	// DS has the data of all the records that the parent should have. If Err is set, that is not known.
	DS  [][]byte
	Err error
	// Served is the child's version.
	Served *zone.Zone
	// IsReady is false while caches may have the child without signatures.
	IsReady bool
	// Serial is one of the parent's that was found to have these records, or nil.
	Serial *uint32
	// Waited is how long the parent has had them.
	Waited time.Duration
	// Trust tells the child's own keys from others.
	Trust *Trust
	// state is what the Ring is to know of its parent, before the Placement.
	state parentState
}

// Placement is what has come of a Wish.
type Placement struct {
	// Err is why the parent cannot have the DS.
	Err error
	// IsInPlace is set if all parents and their secondaries have it. The old one then leaves the caches in Wait seconds.
	IsInPlace bool
	Wait      uint32
	// AwaitsSecondaries is set if a parent has it, and its secondaries may not.
	AwaitsSecondaries bool
	// Serial is for the next Wish.
	Serial *uint32
}

// WishOfParent returns what a local parent should have for the served version, which must be up to date.
// It returns nil unless the zone is signed and has such a parent.
func (r *Ring) WishOfParent(at Moment) *Wish {
	if r.signer == nil || !r.settings.Rollover.ParentIsLocal {
		return nil
	}
	ds, isKnown := r.signer.WantedDS()
	unsignedEnd, isEndKnown := r.history.UnsignedEnd()
	wish := &Wish{DS: ds, Served: at.Served, IsReady: isEndKnown && at.Now.After(unsignedEnd)}
	wish.state.asked, wish.Trust = at.Now, &r.report.Trust
	if placed := r.history.DSPlaced; !placed.IsZero() {
		wish.Waited = at.Now.Sub(placed)
	}
	if !isKnown {
		wish.Err = errors.New("parent local leaves its DS alone, as the other signer's is not known; " +
			"put that signer's CDNSKEY into the source")
	}
	if r.parent.asked.After(r.history.OfferChanged) {
		wish.Serial = r.parent.serial
	}
	switch {
	case !isEndKnown:
		wish.state.awaitsSecondaries = true
		wish.state.remark = "its secondaries to take the signed zone, before the parent gets its DS"
	case !wish.IsReady:
		wish.state.next = unsignedEnd
		wish.state.remark = "the caches to forget the unsigned zone, until " + timeText(unsignedEnd) +
			", before the parent gets its DS"
	}
	return wish
}

// NotePlacement starts or ends the wait for the old DS. It passes over a wish that the keys have moved on from.
func (r *Ring) NotePlacement(wish *Wish, placed Placement, at Moment) Next {
	if !r.isInUse(at) || !r.settings.Rollover.ParentIsLocal {
		return Next{}
	}
	if wanted, _ := r.signer.WantedDS(); !slices.EqualFunc(wanted, wish.DS, bytes.Equal) {
		return Next{}
	}
	r.parent = wish.state
	r.parent.serial = placed.Serial
	r.parent.awaitsSecondaries = r.parent.awaitsSecondaries || placed.AwaitsSecondaries
	if !placed.IsInPlace && !placed.AwaitsSecondaries {
		r.history.DSPlaced = time.Time{}
	} else if r.history.DSPlaced.IsZero() {
		r.history.DSPlaced = at.Now
	}
	if r.settings.IsReverse { // most have their parent elsewhere
		r.parent.isElsewhere = placed.Err != nil
	} else {
		r.parent.trouble = placed.Err
	}
	if placed.IsInPlace || placed.Err != nil || r.settings.IsReverse {
		r.parent.remark = ""
	}
	switch d := &r.decision; {
	case d.Former == nil || placed.Err != nil:
	case !placed.IsInPlace: // a wait that had begun starts anew
		d.DSEnd = time.Time{}
		r.history.SetDSEnd(d.DSEnd, at.Now)
	case d.DSEnd.IsZero():
		d.DSEnd = at.Now.Add(seconds(placed.Wait))
		r.history.SetDSEnd(d.DSEnd, at.Now)
	}
	return r.settle(at)
}
