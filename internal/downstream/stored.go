package downstream

import (
	"cmp"
	"slices"
	"time"
)

// Stored is what must outlast a restart. Its JSON is a stored format, so no field may change its name or meaning.
type Stored struct {
	// Secondaries has those that are not known to be ours.
	Secondaries []Entry `json:"secondaries,omitempty"`
	// Sent has the serials that one of them which is unheard may have from us.
	Sent       []uint32    `json:"sent,omitempty"`
	Loss       *Entry      `json:"loss,omitempty"`
	FormerKeys *FormerKeys `json:"former_keys,omitempty"`
}

// FormerKeys are those of a zone that is no longer signed. No secondary has their signatures after the time Until.
type FormerKeys struct {
	Tags  []uint16  `json:"tags"`
	Until time.Time `json:"until"`
}

// IsEmpty reports whether there is nothing to store.
func (s Stored) IsEmpty() bool { return s.Secondaries == nil && s.Loss == nil && s.FormerKeys == nil }

func (l *Ledger) stored() (entries []Entry) {
	for _, e := range l.entries {
		if e.Standing != Ours && e.Address.IsValid() {
			entries = append(entries, e)
		}
	}
	return entries
}

func (l *Ledger) storedSent() []uint32 {
	if slices.ContainsFunc(l.entries, func(e Entry) bool { return e.Standing == Unheard }) {
		return l.sent
	}
	return nil
}

func isStoredAlike(a, b Entry) bool {
	return a.Address == b.Address && a.Standing == b.Standing && a.Serial == b.Serial
}

// Restore takes in what has been stored, as far as the ledger does not know better. It may be called again.
func (l *Ledger) Restore(stored Stored) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.isUnsaved = l.isUnsaved || l.former != nil || l.loss != nil || l.stored() != nil
	for _, e := range stored.Secondaries {
		if l.indexOf(e.Address) >= 0 {
			l.isUnsaved = true
		} else {
			l.entries = append(l.entries, e)
		}
	}
	l.addSent(stored.Sent...)
	l.loss, l.former = cmp.Or(l.loss, stored.Loss), cmp.Or(l.former, stored.FormerKeys)
}

// Save calls write if there is something new to store. It holds no lock meanwhile, and must not be called twice at once.
func (l *Ledger) Save(write func(Stored) error) error {
	l.mu.Lock()
	if !l.isUnsaved {
		l.mu.Unlock()
		return nil
	}
	stored := Stored{l.stored(), l.storedSent(), l.loss, l.former}
	l.isUnsaved = false
	l.mu.Unlock()
	err := write(stored)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.isUnsaved = l.isUnsaved || err != nil
	return err
}

// IsUnsaved reports whether Save would write.
func (l *Ledger) IsUnsaved() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.isUnsaved
}

// NoteFormerKeys is for a zone that goes unsigned.
func (l *Ledger) NoteFormerKeys(former FormerKeys) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.former, l.isUnsaved = &former, true
}

// HadKey reports whether a secondary may have that key's signatures from us.
func (l *Ledger) HadKey(tag uint16, now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.former != nil && now.Before(l.former.Until) && slices.Contains(l.former.Tags, tag)
}
