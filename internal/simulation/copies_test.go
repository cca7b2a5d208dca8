package simulation

import (
	"cmp"
	"fmt"
	"net/netip"
	"path"
	"strings"
	"syscall"
	"time"

	"github.com/authority/authority/internal/testkit"
)

const (
	// A machine answers at every port but deadPort, so another port stands for another primary.
	deadPort         = 9
	sourceIsMistaken = "its key or primary is mistaken"
	// sweepTime is how long unused copies may lie about while all is well.
	sweepTime = 2 * day
)

// source is how a secondary's Corefile differs from its first. The zero value is no difference.
type source struct {
	port uint16
	key  string
}

func (f *fleet) primaryOf(m *machine) string {
	return netip.AddrPortFrom(m.upstream.address, cmp.Or(f.sources[m].port, 53)).String()
}

// unknownKey is one that no other machine has.
func (m *machine) unknownKey() string { return m.name + "." }

func (m *machine) tsigBlock() string {
	return block("tsig", "secret "+keyName+" "+secret, "secret "+m.unknownKey()+" "+secret)
}

// keyOf returns the option, if there is one. The usual key may be empty.
func (f *fleet) keyOf(m *machine, usual string) string {
	key := cmp.Or(f.sources[m].key, usual)
	return when(key != "", "key "+key)
}

// mistakeSource gives a secondary a key or a primary that does not work, perhaps twice, and later the right ones again.
func (f *fleet) mistakeSource() {
	m := testkit.Pick(f.rng, f.secondary, f.edge)
	if !f.hasSettled(m) {
		return
	}
	right := f.sources[m]
	mistakes := []source{{right.port, m.unknownKey()}, {deadPort, right.key}, {deadPort, m.unknownKey()}}
	for range 1 + f.rng.IntN(2) {
		f.changeSource(m, testkit.Pick(f.rng, mistakes...))
	}
	m.begin(theCorefile, sourceIsMistaken, f.faultSpan(), func() {
		f.sources[m] = right
		m.reloadAgain()
	})
}

// replacePrimary gives a secondary another primary for good.
func (f *fleet) replacePrimary() {
	if m := testkit.Pick(f.rng, f.secondary, f.secondary, f.edge); f.hasSettled(m) {
		f.changeSource(m, source{port: max(f.sources[m].port, 53) + 1})
	}
}

// hasSettled reports whether all has been well with a secondary for long enough to have swept its storage.
func (f *fleet) hasSettled(m *machine) bool {
	since := f.wellSince[m]
	return m.isCalm(sweepTime) && m.upstream.isCalm(sweepTime) && !since.IsZero() &&
		time.Since(since) > sweepTime && time.Since(m.running().configured) > sweepTime
}

// changeSource does so by a reload or a restart, after which all that was served must still be.
func (f *fleet) changeSource(m *machine, next source) {
	before := m.served
	f.sources[m] = next
	if isStored := m == f.edge || f.secondaryStores; isStored && f.oneIn(2) {
		f.tell("%s: SIGTERM, and a start with the source %v", m.name, next)
		m.stop()
		m.start()
	} else {
		f.tell("%s: SIGUSR1 with the source %v", m.name, next)
		if err := f.reload(m); err != nil {
			f.fail("%s does not reload: %v", m.name, err)
		}
	}
	f.observe(m)
	for id := range before {
		if m.served[id] == nil && m.upstream.served[id] != nil {
			f.fail("%s no longer serves %s after a change of its source", m.name, id)
		}
	}
}

// crashWhileMemberIsDropped has the secondary die when it has stored the catalog, and not removed the member's copy.
func (f *fleet) crashWhileMemberIsDropped() {
	m := f.secondary
	if !f.catalog || !m.isCalm(0) {
		return
	}
	m.strike("the removal of a member's file kills the process", time.Hour, func(kind access, name string) error {
		if kind != removing || !strings.Contains(name, ".member-") {
			return nil
		}
		m.disk.kill()
		return syscall.EIO
	}, func() {})
	f.togglePassingZone()
	f.pass(time.Minute)
	m.end(theDisk)
	m.crash()
}

// checkCopies checks that a mistaken source shows in the status, and that unused copies do not stay.
func (f *fleet) checkCopies(m *machine, s status) {
	if !s.isWell || m.upstream == nil {
		delete(f.wellSince, m)
		return
	}
	if m.has(theCorefile, sourceIsMistaken) {
		f.fail("the status of %s is good, but %s", m.name, sourceIsMistaken)
	}
	f.wellSince[m] = cmp.Or(f.wellSince[m], time.Now())
	if !f.hasSettled(m) {
		return
	}
	if trouble := m.unusedCopy(); trouble != "" {
		f.fail("%s keeps %s", m.name, trouble)
	}
}

// unusedCopy allows for the last copy of a zone that the Corefile no longer names.
func (m *machine) unusedCopy() string {
	seen := map[string]bool{}
	for _, name := range m.disk.list("data", ".zone") {
		member, _, isMember := strings.Cut(path.Base(name), "member-")
		named, _, isNamed := strings.Cut(path.Base(name), "secondary.")
		switch {
		case isMember && (seen[member] || m.served[zoneID{origin: member}] == nil), isNamed && seen[named] && m.served[zoneID{origin: named}] != nil:
			return fmt.Sprint("the unused ", name)
		case isMember:
			seen[member] = true
		case isNamed:
			seen[named] = true
		}
	}
	return ""
}
