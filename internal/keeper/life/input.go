package life

import (
	"cmp"
	"fmt"
	"time"

	"github.com/authority/authority/internal/storage"
	"github.com/authority/authority/internal/zone"
)

// InputKind is how a zone has come by its input.
type InputKind uint8

// The kinds of input.
const (
	FromSource InputKind = iota
	// Salvaged is what could be used of a file with errors.
	Salvaged
	// recovered is worked out from the stored copy, as the file could not be read.
	recovered
	// WithFixedSerial is a reverse zone that has the SOA of a written zone at the same name.
	WithFixedSerial
)

// provenance is what is known of a zone's source.
type provenance struct {
	// readAt is when the file was last read, by process.clock. Of the stanzas that share a zone, one may be the slower.
	readAt time.Duration
	// vouchedAt is when the file was last read without an error, or a primary last confirmed the copy that is the input.
	vouchedAt time.Time
	// otherSource is nil unless the copy is borrowed from that one, so that its serial says nothing to the zone's own.
	otherSource *storage.Source
	leftOut     *LeftOut
}

// LeftOut tells of the records of a source that are not served.
type LeftOut struct {
	Count int
	// Lines names the first of them.
	Lines []string
}

func (z *Zone) setInput(step zone.Step, kind InputKind) {
	z.input, z.inputKind, z.step = step.To, kind, &step
}

// Check returns an error for data that does not go with the zone's settings. It does not wait for the zone.
func (c *Claim) Check(step zone.Step) error { return c.check(step) }

// Read is the outcome of reading a zone's file.
type Read struct {
	// Zone has passed Check. It is nil after an error, unless it is what could be salvaged.
	Zone *zone.Zone
	Err  error
	// At must be set. A read from before the zone's last one is passed over.
	At time.Time
	// IsUntouched is set if the file is as it was at an earlier read, and LeftOut then is not known.
	IsUntouched bool
	LeftOut     *LeftOut
	// IsMissing is set if a file is not there. With IsQuiet, the log has spoken of the error for more than this zone.
	IsMissing, IsQuiet bool
}

// Load makes a version of what a file has given, or else keeps the last good one. The zone must be settled afterwards.
func (c *Claim) Load(read Read) {
	c.changeZone(func(z *Zone) {
		readAt := read.At.Sub(z.process().began)
		if readAt < z.provenance.readAt {
			return
		}
		z.provenance.readAt = readAt
		z.remarks = nil
		z.load(z.holdBack(read))
		z.keepRemarks()
	})
}

func (z *Zone) load(read Read) {
	if read.Err == nil {
		z.endFault(ofSource)
	} else {
		z.fail(ofSource, read.Err, !read.IsQuiet)
	}
	if read.Zone == nil {
		z.keepLastGood(read)
		return
	}
	z.takeRead(read)
	z.run(load)
}

func (z *Zone) takeRead(read Read) {
	kind := FromSource
	switch {
	case read.Err != nil:
		kind, z.provenance.leftOut = Salvaged, read.LeftOut
	case !read.IsUntouched:
		z.provenance.vouchedAt, z.provenance.leftOut = read.At, read.LeftOut
	}
	z.setInput(zone.Step{To: read.Zone}, kind)
	if z.files != nil {
		_ = z.open() // which the load tries again, and reports
		z.files.found, z.files.salvaged, z.files.isForeign = nil, kind == Salvaged, false
	}
}

// keepLastGood serves the input that the zone has, or else the one that its stored copy was made of, and says so.
func (z *Zone) keepLastGood(read Read) {
	if z.input == nil && z.open() == nil && z.canRecover() {
		z.input, z.inputKind = z.recoverInput(), recovered
	}
	z.run(load)
	if read.IsQuiet {
		return
	}
	switch {
	case z.builtFrom == nil && read.IsMissing:
		z.log().Error(fmt.Sprintf("Zone %s has no data until then, and answers SERVFAIL", z.origin))
	case z.builtFrom == nil:
		z.log().Error(fmt.Sprintf("Zone %s has never loaded, and answers SERVFAIL", z.origin))
	case z.inputKind == recovered:
		z.log().Error(fmt.Sprintf("Zone %s did not load; its last good version stays, from the storage, with serial %d",
			z.origin, z.version.Zone.Serial()))
		if z.wasSigned() && !z.signs {
			z.warn("that version has signatures, which nothing renews")
		}
	default:
		z.process().garbage.note(z.input.Size())
		z.log().Error(fmt.Sprintf("Zone %s did not load; its last good version stays", z.origin))
	}
}

// Offer is a derived zone's next input.
type Offer struct {
	// Step leads to nil if the zone has no data. Its From and Names may be nil.
	zone.Step
	Kind InputKind
	// Doubt is set while the input may lack something. Without any input, the caller must have logged it.
	Doubt error
}

// offer is an Offer that waits for the zone's turn, and served is closed once that is over.
type offer struct {
	Offer
	served chan struct{}
}

// done takes a nil offer for none.
func (o *offer) done() {
	if o != nil {
		close(o.served)
	}
}

// Offer hands a derived zone its next input, and does not wait for it. Offers that wait are taken as one.
// The channel is closed once the zone has dealt with it.
func (c *Claim) Offer(next Offer) (served <-chan struct{}) {
	z := c.Zone
	z.mu.Lock()
	defer z.mu.Unlock()
	if z.report.isClosed || c.stanza.roster.Context.Err() != nil {
		ended := make(chan struct{})
		close(ended)
		return ended
	}
	a := z.needAgenda()
	if waiting := a.offer; waiting == nil {
		a.offer = &offer{next, make(chan struct{})}
	} else if next.From == waiting.To && next.Names != nil && waiting.Names != nil {
		next.From, next.Names = waiting.From, append(waiting.Names, next.Names...)
		waiting.Offer = next
	} else {
		next.From, next.Names = nil, nil
		waiting.Offer = next
	}
	z.planLocked(load, 0)
	return a.offer.served
}

// takeOffer returns nil if none is waiting.
func (z *Zone) takeOffer() (taken *offer) {
	z.mu.Lock()
	defer z.mu.Unlock()
	if z.agenda != nil {
		taken, z.agenda.offer = z.agenda.offer, nil
	}
	return taken
}

// loadInput makes a version of the zone's input, or of the offer that waits. That is then served at once.
func (z *Zone) loadInput() error {
	taken := z.takeOffer()
	if taken == nil {
		return cmp.Or(z.build(), z.republish())
	}
	defer taken.done()
	if taken.Doubt == nil {
		z.endFault(ofSource)
	} else {
		z.fail(ofSource, taken.Doubt, taken.To == nil)
	}
	if taken.To == nil {
		z.withdraw()
	} else {
		z.setInput(taken.Step, taken.Kind)
		z.updateReport() // as the first signing may take long
	}
	err := z.build()
	z.publish()
	return cmp.Or(err, z.republish())
}
