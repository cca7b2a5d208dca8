package simulation

import (
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
	"github.com/authority/authority/internal/zone"
)

// This file has the ALIAS records of example.: its apex leads to a name that only a resolver knows, and "near" to the name
// "edit" of its own view.

const (
	resolverAddress      = "203.0.113.53"
	theResolver     part = "resolver"
	// targetTTL is as long as the server goes without a lookup.
	targetTTL = time.Hour
)

// target is the outside name, and its resolver.
type target struct {
	// host ends its address.
	host                  atomic.Int32
	isFailing, isRotating atomic.Bool
	moved                 time.Time
}

func (t *target) address() netip.Addr {
	return netip.AddrFrom4([4]byte{198, 51, 100, byte(t.host.Load())})
}

func (t *target) answer(packet []byte) []byte {
	query := new(dns.Msg)
	_ = query.Unpack(packet) // a query that does not unpack panics below
	reply := "NOERROR ra | ns . 86400 SOA . . 1 1 1 1 86400"
	switch {
	case t.isFailing.Load():
		reply = "SERVFAIL ra"
	case query.Question[0].Qtype != dns.TypeA:
	case t.isRotating.Load():
		t.host.Add(1)
		reply = fmt.Sprint("NOERROR ra | an $ 1 A ", t.address())
	default:
		reply = fmt.Sprint("NOERROR ra | an $ ", targetTTL.Seconds(), " A ", t.address())
	}
	packet, _ = testkit.Reply(query, reply).Pack()
	return packet
}

func (f *fleet) hasAliases(origin string) bool { return f.aliases && origin == fileZone }

func (f *fleet) aliasOption() string { return when(f.aliases, "alias "+resolverAddress) }

// aliasRecords sometimes writes the address of "near" itself, so that the name changes between the two kinds.
func (f *fleet) aliasRecords(file *zoneFile) string {
	near := "near 60 ALIAS edit"
	if file.edit%3 == 0 {
		near = fmt.Sprintf("near 60 A 10.0.%d.%d", file.edit/256, file.edit%256)
	}
	return when(f.hasAliases(file.origin), "@ 300 ALIAS cdn.outside.", near)
}

func (f *fleet) moveTarget() {
	if f.aliases {
		f.target.host.Add(1)
		f.target.moved = time.Now()
		f.tell("the target moves to %s", f.target.address())
	}
}

func (f *fleet) rotateTarget() {
	if !f.aliases || !f.isAtPeace() {
		return
	}
	f.tell("the target rotates its addresses for two hours")
	f.target.isRotating.Store(true)
	before := f.target.host.Load()
	for range 8 {
		f.target.moved = time.Now()
		f.pass(15 * time.Minute)
	}
	f.target.isRotating.Store(false)
	if lookups := f.target.host.Load() - before; lookups > 40 {
		f.fail("a target that rotates has been followed %d times in two hours", lookups)
	}
}

func (f *fleet) failResolver() {
	if !f.aliases || f.primary.faults[theResolver] != nil {
		return
	}
	m, wasAtPeace := f.primary, f.isAtPeace()
	f.target.isFailing.Store(true)
	m.begin(theResolver, "its resolver fails", f.faultSpan(), func() { f.target.isFailing.Store(false) })
	if !wasAtPeace || f.oneIn(2) {
		return
	}
	before := m.zoneAt(zoneID{origin: fileZone}).Apex().Addresses()
	m.restartAfterKill(f.oneIn(2))
	if after := m.zoneAt(zoneID{origin: fileZone}); after != nil && !slices.Equal(before, after.Apex().Addresses()) {
		f.fail("a restart without a resolver turns the addresses %v into %v", before, after.Apex().Addresses())
	}
}

func addressesAt(z *zone.Zone, label string) []netip.Addr {
	return z.Find(dnsname.MustParse(label + "." + z.Origin().String())).Addresses()
}

// checkAliases has the rules that hold whatever the status is. before is nil unless the same process has served it.
func (f *fleet) checkAliases(id zoneID, before, z *zone.Zone) {
	if !f.hasAliases(id.origin) {
		return
	}
	if before != nil && before.Apex().HasAddress() && !z.Apex().HasAddress() {
		f.fail("the ALIAS of %s has lost its last addresses", id)
	}
	for _, address := range addressesAt(z, "near") {
		if edit := int(address.As4()[2])<<8 | int(address.As4()[3]); f.editedFiles[edit] != id {
			f.fail("%s has the address %s of %s", id, address, f.editedFiles[edit])
		}
	}
}

// troubleOfAliases is for the primary's troubleOf.
func (f *fleet) troubleOfAliases(id zoneID, z *zone.Zone) string {
	isNoticed := func(since time.Time) bool { return time.Since(since) > targetTTL+10*time.Minute }
	hasSettled := time.Since(f.primary.running().configured) > time.Minute && !f.primary.isChanging
	switch failure, apex := f.primary.faults[theResolver], z.Apex().Addresses(); {
	case !f.hasAliases(id.origin) || !hasSettled:
	case failure != nil && isNoticed(failure.since):
		return failure.what
	case isNoticed(f.target.moved) && f.primary.isCalm(time.Minute) && !slices.Equal(apex, []netip.Addr{f.target.address()}):
		return fmt.Sprintf("%s has %v, and its target %s", id, apex, f.target.address())
	case f.primary.faults[theDisk] == nil && !slices.Equal(addressesAt(z, "near"), addressesAt(z, "edit")):
		return fmt.Sprintf("near.%s has %v, and its target %v", id, addressesAt(z, "near"), addressesAt(z, "edit"))
	}
	return ""
}
