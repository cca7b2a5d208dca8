package storage

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

// forked returns a log, and the text of another that has gone on from the same state by some updates.
func forked(t *testing.T, theirs ...string) (ours *UpdateLog, other string) {
	ours = openLog(t, filepath.Join(t.TempDir(), "log.updates"))
	send(t, ours, "add shared 5 TXT x")
	path := filepath.Join(t.TempDir(), "log.updates")
	testkit.Check(t, os.WriteFile(path, []byte(testkit.ReadFile(t, ours.Path())), 0o644))
	for _, lines := range theirs {
		send(t, openLog(t, path), lines)
	}
	return ours, testkit.ReadFile(t, path)
}

func TestALogTellsItsOwnPastFromAnothers(t *testing.T) {
	for _, c := range []struct {
		ours, theirs []string
		damage       func(string) string
		isInNewPlace bool
		want         Finding
		names        string
	}{
		{want: AsLeft, names: "[shared.example.]"},
		{theirs: []string{"add b 5 TXT x"}, want: Later, names: "[b.example. shared.example.]"},
		{ours: []string{"add a 5 TXT x"}, want: Lost, names: "[a.example. shared.example.]"},
		{ours: []string{"add a 5 TXT x"}, theirs: []string{"add b 5 TXT x"}, want: Another, names: "[a.example. shared.example.]"},
		{ours: []string{"add a 5 TXT x"}, theirs: []string{"add b 5 TXT x", "add c 5 TXT x"}, want: Another, names: "[a.example. shared.example.]"},
		{ours: []string{"add a 5 TXT x"}, theirs: []string{"delete shared"}, want: Another, names: "[a.example. shared.example.]"},
		{damage: func(text string) string { return text + "torn" }, want: AsLeft, names: "[shared.example.]"},
		{damage: func(text string) string { return "x" + text }, want: Damaged, names: "[shared.example.]"},
		{damage: func(text string) string { return "x" + text }, isInNewPlace: true, want: Another, names: "[shared.example.]"},
		{damage: func(string) string { return "" }, want: Lost, names: "[shared.example.]"},
	} {
		l, found := forked(t, c.theirs...)
		for _, lines := range c.ours {
			send(t, l, lines)
		}
		if c.damage != nil {
			found = c.damage(found)
		}
		replaceLog(t, l, found)
		got, _, err := l.CatchUp(c.isInNewPlace)
		testkit.Check(t, err)
		testkit.Check(t, l.Append(l.Serial+1, nil))
		restarted := openLog(t, l.Path())
		if names := fmt.Sprint(restarted.Edits.Names()); got != c.want || names != c.names || (restarted.Rival != "") != (got == Another) {
			t.Errorf("%v against %v gives %v, the names %s and the rival %q", c.ours, c.theirs, got, names, restarted.Rival)
		}
	}
}

func TestASettlementKeepsBothSides(t *testing.T) {
	l, found := forked(t, "add b 5 TXT x")
	send(t, l, "add a 5 TXT x")
	for range 2 { // and it waits only once
		replaceLog(t, l, found)
		send(t, l, "add last 5 TXT x")
	}
	other, err := l.ReadRival()
	testkit.Check(t, err)
	kept, err := l.EndRival(l.Serial, l.Edits.Toward(other))
	testkit.Check(t, err)
	got := fmt.Sprint(openLog(t, l.Path()).Edits.Names(), openLog(t, kept[0]).Edits.Names(), openLog(t, kept[1]).Edits.Names(), l.Rival)
	if got != "[b.example. shared.example.] [a.example. last.example. shared.example.] [b.example. shared.example.]" {
		t.Errorf("got %s", got)
	}
}

// replaceLog puts another file in the log's place. A write in place could go unnoticed within a tick of the clock.
func replaceLog(t *testing.T, l *UpdateLog, text string) {
	t.Helper()
	testkit.Check(t, os.WriteFile(l.Path()+".new", []byte(text), 0o644))
	testkit.Check(t, os.Rename(l.Path()+".new", l.Path()))
}
