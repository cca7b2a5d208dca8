package simulation

import (
	"fmt"
	"maps"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
)

// This file has the commands that change records, and the edit that the option protect holds back.

// change returns nil unless the command has been carried out.
func (f *fleet) change(file *zoneFile, request control.Request) *control.Applied {
	m := f.primary
	wasCalm := m.isCalm(poll) && !m.mayLackData && !m.isTakingOver
	request.Zones, request.View, request.User = []string{file.origin}, &file.view, "operator"
	f.hasHadCommands = true
	messages, err := m.command(request)
	f.tell("authq %s %s in %s: %v", request.Command, request.Name, file, err)
	if err == nil {
		if applied := messages[len(messages)-1].Applied; applied.Result == control.Changed {
			return applied
		}
	}
	if wasCalm {
		f.fail("a command fails with no fault: %v, after %d messages", err, len(messages))
	}
	return nil
}

// changeByCommand adds a name, or gives one that has been added another address, or deletes that.
func (f *fleet) changeByCommand() { f.changeName(f.lastingFile()) }

func (f *fleet) changeName(file *zoneFile) {
	f.updates++
	name := fmt.Sprint("c", f.updates)
	request := control.Request{Command: control.Add, Type: dns.TypeA, Data: [][]byte{{10, 0, byte(128 + f.updates/256), byte(f.updates)}}}
	if present := file.addedNames(); len(present) > 0 && f.oneIn(2) {
		name, request.Command = testkit.Pick(f.rng, present...), testkit.Pick(f.rng, control.Set, control.Delete)
	}
	if request.Name = name + "." + file.origin; request.Command == control.Delete {
		request.Type, request.Data = 0, nil
	}
	delete(file.updated, name)
	if f.change(file, request) != nil {
		file.updated[name] = request.Command != control.Delete
	}
}

// undoChange has an update or a command undone, perhaps after a crash. That must give the zone before it.
func (f *fleet) undoChange() {
	m, file := f.primary, f.lastingFile()
	if !f.isAtPeace() || !file.changed.IsZero() && time.Since(file.changed) < poll+time.Minute {
		return
	}
	before, updated := m.zoneAt(file.zoneID), maps.Clone(file.updated)
	if f.update && f.oneIn(2) {
		_ = f.sendUpdate(file, "") // it has been judged
	} else {
		f.changeName(file)
	}
	if maps.Equal(dataOf(before), dataOf(m.zoneAt(file.zoneID))) {
		return
	}
	if f.oneIn(3) {
		m.restartAfterKill(false)
	}
	f.undoLast(file, before)
	for name := range file.updated {
		file.updated[name] = updated[name] || before.Find(dnsname.MustParse(name+"."+file.origin)).HasAddress()
	}
}

func (f *fleet) undoLast(file *zoneFile, before *zone.Zone) {
	applied := f.change(file, control.Request{Command: control.Undo})
	if after := f.primary.zoneAt(file.zoneID); applied == nil || !maps.Equal(dataOf(before), dataOf(after)) {
		f.fail("undoing the last change of %s gives %v, and not %v", file, dataOf(after), dataOf(before))
	}
}

// cutFile has a file gain hosts, and lose them by a slip. Where that is held back, the operator forces it. The undo brings
// the hosts back, until the file has them again.
func (f *fleet) cutFile() {
	m, file := f.primary, f.lastingFile()
	if !f.isAtPeace() {
		return
	}
	var hosts strings.Builder
	for i := range 8 {
		fmt.Fprintf(&hosts, "h%d 60 A 10.0.127.%d\n", i, i)
	}
	f.write(file, true)
	cut, whole := string(m.disk.get(file.path).data), hosts.String()
	f.rewrite(file, cut+whole, false)
	before := m.zoneAt(file.zoneID)
	f.tell("%s is cut short", file.path)
	if f.rewrite(file, cut, false); f.oneIn(2) {
		m.restartAfterKill(f.oneIn(2))
	}
	isHeld := m.status().says(file.origin, "--force") && maps.Equal(dataOf(before), dataOf(m.zoneAt(file.zoneID)))
	if isHeld != f.protects {
		f.fail("with protect %v, the cut of %s leaves the status %s", f.protects, file, m.status())
	}
	f.rewrite(file, cut, true)
	f.undoLast(file, before)
	f.rewrite(file, cut+whole, false)
	f.rewrite(file, cut, true)
	if left := m.zoneAt(file.zoneID).Find(dnsname.MustParse("h0." + file.origin)); left.HasAddress() {
		f.fail("the undone edit of %s outlasts the mending of its file", file)
	}
}

// rewrite gives a file some text under its next serial, and has that read.
func (f *fleet) rewrite(file *zoneFile, text string, isForced bool) {
	file.serial++
	_, rest, _ := strings.Cut(text, "\n")
	f.primary.disk.write(file.path, lines(file.soa(), rest))
	request := control.Request{Command: control.Reload, Zones: []string{file.origin}, IsForced: isForced}
	if _, err := f.primary.command(request); err != nil {
		f.fail("authq reload %s fails: %v", file, err)
	}
}
