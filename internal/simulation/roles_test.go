package simulation

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
	"github.com/authority/authority/internal/zonetest"
)

// This file has the accidents that give a signed name another view or role. The looks leave the extra view alone.

const extraView = "extra"

// extraBlock has no clients, and no secondaries.
func (f *fleet) extraBlock() string {
	return when(f.extraViewNumber > 0, block(".",
		block(fmt.Sprint("view ", extraView, f.extraViewNumber), "expr client_ip() == '192.0.2.200'"),
		block("authority ~/files/outer "+fileZone, polling, "storage ~/data", f.aliasOption(), f.signing(when(f.keyDir, "~/keys")))))
}

func tagsOf(z *zone.Zone, rtype uint16) (tags []uint16) {
	for _, key := range zonetest.Keys(z, rtype) {
		tags = append(tags, key.KeyTag())
	}
	slices.Sort(tags)
	return tags
}

// checkGoesOn is for a version that is made right after another, under another view or role.
func (f *fleet) checkGoesOn(before, after *zone.Zone, what string) {
	isNew := func(tag uint16) bool { return !slices.Contains(tagsOf(before, dns.TypeDNSKEY), tag) }
	switch {
	case after == nil:
		f.fail("%s is not served after %s", fileZone, what)
	case f.isEntered(before) && !f.isEntered(after):
		f.fail("the key that the DS names is gone after %s", what)
	case slices.ContainsFunc(tagsOf(after, dns.TypeDNSKEY), isNew):
		f.fail("a key comes back after %s", what)
	case slices.ContainsFunc(tagsOf(after, dns.TypeCDNSKEY), func(tag uint16) bool {
		return !slices.Contains(tagsOf(before, dns.TypeCDNSKEY), tag)
	}):
		f.fail("CDS moves on at once after %s", what)
	}
}

// isSteady has a machine take the steps of its keys that are due, and reports whether nothing else is wrong with it.
func (m *machine) isSteady() bool {
	f := m.fleet
	if !m.isCalm(poll) || m.mayLackData || m.disk.list("bin", "") != nil {
		return false
	}
	_, _ = m.command(control.Request{Command: control.Reload}) // the status tells
	f.pass(time.Minute)
	z := m.zoneAt(zoneID{origin: fileZone})
	return z != nil && z.IsSigned()
}

// changeExtraView adds, renames or removes it.
func (f *fleet) changeExtraView() {
	m := f.primary
	if !f.sign || !m.isSteady() {
		return
	}
	before, isAdded := m.zoneAt(zoneID{origin: fileZone}), f.extraViewNumber == 0
	f.extraViewNumber = testkit.Pick(f.rng, (f.extraViewNumber+1)%3, (f.extraViewNumber+2)%3)
	f.tell("primary: SIGUSR1, with the extra view %d", f.extraViewNumber)
	if err := f.reload(m); err != nil {
		f.noteFailedReload(m, err)
	} else if isAdded && !f.views {
		f.checkGoesOn(before, m.zoneAt(zoneID{fileZone, fmt.Sprint(extraView, f.extraViewNumber)}), "a view is added")
	}
}

// promote makes a secondary that signs the primary of a zone for a moment.
func (f *fleet) promote() {
	m, id := f.secondary, zoneID{origin: fileZone}
	if !f.secondarySigns || !f.primary.isCalm(0) || !m.isSteady() {
		return
	}
	usual, before := m.corefile, m.zoneAt(id)
	m.disk.write("promoted", string(f.primary.disk.get("files/outer").data))
	stanza := block("authority ~/promoted "+fileZone, "storage ~/data", f.aliasOption(), f.signing(""))
	promoted := block(".", transferTo(f.edge, fileZone), stanza)
	for _, corefile := range []string{strings.ReplaceAll(promoted, "~", m.disk.root), usual()} {
		f.tell("secondary: SIGUSR1, with another role")
		m.running().Binding = nil
		if err := m.running().Reload(corefile); err != nil {
			f.fail("secondary does not reload: %v", err)
		}
		f.checkGoesOn(before, m.zoneAt(id), "a change of its role")
	}
	time.Sleep(time.Minute)
	m.calmSince = time.Now()
	f.forgetSerials()
}
