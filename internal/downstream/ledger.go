// Package downstream tells whose records a zone's secondaries have. A serial stands for the same records on both sides
// only if it comes from the history that the zone has now, and a storage that is lost, restored or mounted late brings
// another. It does no I/O: the zone tells it what has been seen and sent, and acts on its verdicts.
package downstream

import (
	"net/netip"
	"slices"
	"sync"

	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
)

// Standing is how a secondary's copy stands to the zone's history.
type Standing string

// The standings.
const (
	// Ours is a version of that history.
	Ours Standing = "ours"
	// Unheard is ours if its serial is no higher than the entry's.
	Unheard Standing = "unheard"
	// Other may have other records under the entry's serial. No difference can start from it.
	Other Standing = "other"
	// Held may have updates that the zone lacks, so it is left as it is.
	Held Standing = "held"
)

// Entry is what is known of one secondary.
type Entry struct {
	// Address is zero for those that are not notified.
	Address  netip.AddrPort `json:"address"`
	Standing Standing       `json:"standing,omitempty"`
	// Serial is the secondary's own, but for one that is Unheard: there it is the last that the zone cannot choose again.
	Serial uint32 `json:"serial"`
	// Keys sign its DNSKEY set. They are known if IsSeen.
	Keys   []*signer.Key `json:"-"`
	IsSeen bool          `json:"-"`
	// isSecretive is set if it may be running, and did not answer the last look.
	isSecretive bool
}

// Past is what a zone that chooses its serials has started from.
type Past struct {
	// Serial is the last that it cannot choose again.
	Serial uint32
	// IsStored is false if it knows none of the serials that it has chosen before.
	IsStored     bool
	TakesUpdates bool
}

// Ledger is that of one zone. It is safe for concurrent use, and takes no other lock. The zero value has no doubts.
type Ledger struct {
	mu sync.Mutex
	// past is nil unless the zone chooses its serials. All secondaries without an entry are then unheard.
	past    *Past
	entries []Entry
	// sent has the last serials that were transferred to clients which are not known to be ours.
	sent []uint32
	// isUnsaved is set if what is stored may have changed.
	isUnsaved bool
	// loss is nil unless a secondary has had updates or keys that the storage lacks, and is not left with them.
	loss   *Entry
	former *FormerKeys
}

// Begin does nothing but for TakesUpdates if the ledger has a past already.
func (l *Ledger) Begin(past Past) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.past == nil {
		l.past = new(past)
	}
	l.past.TakesUpdates = past.TakesUpdates
}

// End is for a zone that does not choose its serials, or that will start from another past.
func (l *Ledger) End() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.past = nil
}

func (l *Ledger) indexOf(address netip.AddrPort) int {
	return slices.IndexFunc(l.entries, func(e Entry) bool { return e.Address == address })
}

func (l *Ledger) get(address netip.AddrPort) Entry {
	switch i := l.indexOf(address); {
	case i >= 0:
		return l.entries[i]
	case l.past != nil:
		return Entry{Address: address, Standing: Unheard, Serial: l.past.Serial}
	}
	return Entry{Address: address, Standing: Ours}
}

func (l *Ledger) set(e Entry) {
	before := l.stored()
	if e.Standing == Ours {
		e = Entry{Address: e.Address, Standing: Ours}
	}
	if i := l.indexOf(e.Address); i >= 0 {
		l.entries[i] = e
	} else {
		l.entries = append(l.entries, e)
	}
	l.isUnsaved = l.isUnsaved || !slices.EqualFunc(before, l.stored(), isStoredAlike)
}

// Of returns a secondary's entry.
func (l *Ledger) Of(address netip.AddrPort) Entry {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.get(address)
}

// Doubts returns the entries that are Other or Held.
func (l *Ledger) Doubts() (doubts []Entry) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, e := range l.entries {
		if e.Standing == Other || e.Standing == Held {
			doubts = append(doubts, e)
		}
	}
	return doubts
}

// NoteHint takes a serial that may be forged, and reports whether that is enough to know the copy for ours.
func (l *Ledger) NoteHint(address netip.AddrPort, serial uint32) (isOurs bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch e := l.get(address); {
	case e.Standing == Held:
	case l.past == nil:
		isOurs = e.Standing != Other || serial != e.Serial
	default:
		isOurs = l.indexOf(address) < 0 && l.past.IsStored && !record.SerialAfter(serial, e.Serial)
	}
	if isOurs {
		l.set(Entry{Address: address, Standing: Ours})
	}
	return isOurs
}

// NoteSighting takes what a secondary surely has. hasNeededKeys says that the zone lacks keys which validators may need.
func (l *Ledger) NoteSighting(address netip.AddrPort, serial uint32, keys []*signer.Key, hasNeededKeys bool) Standing {
	l.mu.Lock()
	defer l.mu.Unlock()
	e := l.get(address)
	l.noteLossShownBy(e, serial)
	switch {
	case e.Standing == Ours:
	case e.Standing == Held: // which stays so for the serial that it was found with
	case l.isUnexplained(e, serial) && l.past.IsStored:
		e.Standing, e.Serial = Held, serial
	case e.Standing == Unheard && !record.SerialAfter(serial, e.Serial) && !hasNeededKeys:
		e.Standing = Ours
	default:
		e.Standing, e.Serial = Other, serial
	}
	e.Keys, e.IsSeen, e.isSecretive = keys, true, false
	l.set(e)
	return e.Standing
}

// isUnexplained reports whether the serial of a secondary in doubt may stand for updates that the zone lacks.
// It may have one that the zone has just sent, as it need not transfer from the address at which it is asked.
func (l *Ledger) isUnexplained(e Entry, serial uint32) bool {
	isBeyond := (e.Standing == Unheard || e.Standing == Other) && record.SerialAfter(serial, e.Serial)
	return isBeyond && l.past != nil && l.past.TakesUpdates && !slices.Contains(l.sent, serial)
}

// noteLossShownBy is for a zone without a stored past. That holds no secondary, as it may never have a storage that lasts.
func (l *Ledger) noteLossShownBy(e Entry, serial uint32) {
	// The file's own serial comes right after the past.
	if l.isUnexplained(e, serial) && !l.past.IsStored && record.SerialAfter(serial, l.past.Serial+1) {
		l.noteLoss(e.Address, serial)
	}
}

func (l *Ledger) noteLoss(address netip.AddrPort, serial uint32) {
	if l.loss == nil {
		l.loss, l.isUnsaved = &Entry{Address: address, Serial: serial}, true
	}
}

// NoteExpiry is for a secondary that was left with its version, and no longer has it.
func (l *Ledger) NoteExpiry(address netip.AddrPort) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.noteLoss(address, l.get(address).Serial)
}

// NoteSilence takes a look without an answer, while the zone has a serial. isDown says that nothing runs at the address.
func (l *Ledger) NoteSilence(address netip.AddrPort, ours uint32, isDown bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	// Once the zone has gone on, a restart would take the serials since for its past.
	if e := l.get(address); e.Standing != Ours && (e.Standing != Unheard || record.SerialAfter(ours, e.Serial)) {
		e.isSecretive = !isDown
		l.set(e)
	}
}

// Doubt notes that a secondary may have other records under a serial.
func (l *Ledger) Doubt(address netip.AddrPort, serial uint32) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.get(address).Standing != Held {
		l.set(Entry{Address: address, Standing: Other, Serial: serial})
	}
}

// Trust is for a secondary that has no copy, or whose copy can only be replaced whole.
func (l *Ledger) Trust(address netip.AddrPort) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.get(address).Standing != Ours {
		l.set(Entry{Address: address, Standing: Ours})
	}
}

// MustSendWhole reports whether the serial of a client that asks for IXFR may stand for other records than in our history.
// The client may be any of the secondaries, which are those at its address.
func (l *Ledger) MustSendWhole(secondaries []netip.AddrPort, theirs uint32) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.ContainsFunc(secondaries, func(address netip.AddrPort) bool {
		e := l.get(address)
		if e.isSecretive {
			l.noteLossShownBy(e, theirs) // which the client's word is enough to note, but not to act on
		}
		return e.Standing != Ours && (e.Standing != Unheard || record.SerialAfter(theirs, e.Serial))
	})
}

// NoteTransfer is for a client that has been sent a serial, and may be any of the secondaries. It is taken for one that
// cannot be asked. The others are not, as it may be another program on their host.
func (l *Ledger) NoteTransfer(secondaries []netip.AddrPort, serial uint32) {
	l.mu.Lock()
	defer l.mu.Unlock()
	isInDoubt := func(address netip.AddrPort) bool { return l.get(address).Standing != Ours }
	if (secondaries == nil || slices.ContainsFunc(secondaries, isInDoubt)) && !slices.Contains(l.sent, serial) {
		l.addSent(serial)
		l.isUnsaved = l.isUnsaved || l.storedSent() != nil
	}
	if len(secondaries) != 1 {
		return
	}
	if e := l.get(secondaries[0]); e.isSecretive && e.Standing != Held && e.Serial != serial {
		l.set(Entry{Address: e.Address, Standing: Ours})
	}
}

func (l *Ledger) addSent(serials ...uint32) {
	const mostKept = 64
	all := slices.Concat(l.sent, serials)
	l.sent = all[max(0, len(all)-mostKept):]
}

// HasSent reports whether a client that is not known to be ours has lately been sent a serial.
func (l *Ledger) HasSent(serial uint32) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Contains(l.sent, serial)
}

// Loss returns the secondary that has shown a loss of updates, or nil.
func (l *Ledger) Loss() *Entry {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.loss
}

// ForgetLoss is for updates that are back, or given up.
func (l *Ledger) ForgetLoss() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.loss, l.isUnsaved = nil, l.isUnsaved || l.loss != nil
}
