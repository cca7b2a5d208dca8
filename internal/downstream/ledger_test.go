package downstream

import (
	"errors"
	"net/netip"
	"testing"
)

var secondary, neighbour = netip.MustParseAddrPort("127.0.0.1:1"), netip.MustParseAddrPort("127.0.0.1:2")

func ledgerFrom(past Past) *Ledger {
	l := new(Ledger)
	l.Begin(past)
	return l
}

// restarted returns the ledger of the next process, whose storage has a serial.
func restarted(l *Ledger, serial uint32) *Ledger {
	next := ledgerFrom(Past{Serial: serial, IsStored: true, TakesUpdates: true})
	_ = l.Save(func(stored Stored) error { // which cannot fail
		next.Restore(stored)
		return nil
	})
	return next
}

func TestASightingDecidesTheStanding(t *testing.T) {
	updated, signed, lost := Past{10, true, true}, Past{10, true, false}, Past{10, false, true}
	for _, c := range []struct {
		past          Past
		sent, theirs  uint32
		hasNeededKeys bool
		want          Standing
		isLoss        bool
	}{
		{past: updated, theirs: 10, want: Ours},
		{past: updated, theirs: 11, want: Held},
		{past: updated, sent: 11, theirs: 11, want: Other},
		{past: updated, sent: 11, theirs: 12, want: Held},
		{past: updated, sent: 12, theirs: 11, want: Held},
		{past: signed, theirs: 11, want: Other},
		{past: signed, theirs: 9, hasNeededKeys: true, want: Other},
		{past: lost, theirs: 11, want: Other},
		{past: lost, theirs: 12, want: Other, isLoss: true},
	} {
		l := ledgerFrom(c.past)
		if c.sent != 0 {
			l.NoteTransfer(nil, c.sent)
		}
		if got := l.NoteSighting(secondary, c.theirs, nil, c.hasNeededKeys); got != c.want || (l.Loss() != nil) != c.isLoss {
			t.Errorf("%+v gives %s, and the loss %v", c, got, l.Loss())
		}
	}
}

func TestADoubtOutlastsARestart(t *testing.T) {
	l := ledgerFrom(Past{5, true, true})
	l.NoteSilence(secondary, 12, true)
	l.NoteSighting(neighbour, 9, nil, false)
	l = restarted(l, 12)
	if l.NoteHint(secondary, 10) || !l.MustSendWhole([]netip.AddrPort{secondary}, 10) || l.NoteSighting(secondary, 10, nil, false) != Held {
		t.Error("a serial from before the restore is taken for one from after it")
	}
	if l.Of(neighbour).Standing != Held {
		t.Error("a secondary is no longer held")
	}
}

func TestOnlyASecondaryThatCannotBeAskedIsKnownByItsTransfer(t *testing.T) {
	for _, isDown := range []bool{true, false} {
		l := ledgerFrom(Past{5, true, true})
		l.NoteSilence(secondary, 6, isDown)
		l.NoteTransfer([]netip.AddrPort{secondary}, 6)
		if got := l.MustSendWhole([]netip.AddrPort{secondary}, 6); got != isDown {
			t.Errorf("with nothing at its port: %v; the whole zone is sent: %v", isDown, got)
		}
	}
}

func TestADoubtAboutTheOperatorsSerialEndsWithAnother(t *testing.T) {
	l := new(Ledger)
	l.Doubt(secondary, 7)
	if l.NoteHint(secondary, 7) || !l.NoteHint(secondary, 8) || l.Doubts() != nil {
		t.Errorf("got %+v", l.Of(secondary))
	}
}

func TestOnlyNewsAreSavedUntilThatWorks(t *testing.T) {
	l, errPlanted := ledgerFrom(Past{5, true, true}), errors.New("planted")
	fail := func(Stored) error { return errPlanted }
	if l.NoteSilence(neighbour, 5, true); !l.NoteHint(secondary, 5) || l.Save(fail) != nil {
		t.Error("an ordinary start writes a file")
	}
	l.NoteSilence(neighbour, 6, true)
	for range 2 {
		if err := l.Save(fail); !errors.Is(err, errPlanted) {
			t.Error(err)
		}
	}
}

func TestATransferToASecondaryOfOursExplainsNoOthersSerial(t *testing.T) {
	l := ledgerFrom(Past{5, true, true})
	l.Trust(neighbour)
	l.NoteTransfer([]netip.AddrPort{neighbour}, 6)
	l.NoteSighting(secondary, 6, nil, false)
	l.NoteSighting(secondary, 7, nil, false)
	if got := l.Of(secondary); got.Standing != Held || got.Serial != 6 {
		t.Errorf("got %+v", got)
	}
}

func TestATransferToAnUnheardSecondaryExplainsItsSerialAfterARestart(t *testing.T) {
	l := ledgerFrom(Past{5, true, true})
	l.NoteSilence(secondary, 6, true)
	_ = l.Save(func(Stored) error { return nil }) // which cannot fail
	l.NoteTransfer([]netip.AddrPort{secondary}, 6)
	if next := restarted(l, 7); next.Of(secondary).Serial != 5 || next.NoteSighting(secondary, 6, nil, false) != Other {
		t.Errorf("got %+v", next.Of(secondary))
	}
}

func TestADoubtDoesNotHideALaterSerial(t *testing.T) {
	l := ledgerFrom(Past{5, true, true})
	l.Doubt(secondary, 5)
	if got := l.NoteSighting(secondary, 6, nil, false); got != Held {
		t.Errorf("got %s", got)
	}
}
