package simulation

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/authority/authority/internal/disk"
)

const (
	day = 24 * time.Hour
	// A storage is checked at each tick, and files and keys at each poll. The binary takes a second and a minute.
	tick, poll = 6 * time.Hour, 12 * time.Hour
	// These are the timers of all zones.
	refresh, retry, expire, longestTTL = 3 * day, 12 * time.Hour, 7 * day, 2 * day

	keyName, secret = "key.", "c2VjcmV0IGZvciB0aGUgc2ltdWxhdGlvbg=="
	// The primary has example. in a file that its Corefile names, and the others in a directory.
	fileZone, listedZone, passingZone = "example.", "two.", "three."
	reverseZone, catalogZone          = "0.10.in-addr.arpa.", "catalog.invalid."
	// crowd is the number of zones that the secondary may have from another primary.
	crowd = 24
)

// layout is what a fleet keeps for life.
type layout struct {
	catalog, views, twoStorages, keyDir, crowded bool
	// Either the primary may sign, or the secondary does.
	primaryMaySign, secondarySigns bool
	secondaryStores                bool
	// signsAll has the primary sign its directory's zones too. Few fleets do, as keys are most of the work.
	signsAll          bool
	protects, aliases bool
}

// options is what the operator changes in the Corefiles.
type options struct {
	update, sign, nsec3, rollKeys, asksParent, reverse, twin bool
	// signsTwice is the mistake of giving sign to the secondary of a signed zone.
	signsTwice bool
	// extraViewNumber ends the name of a view that only signs, or is zero for none.
	extraViewNumber int
}

// fleet is the machines of one seed, and all that is known of what they should serve.
type fleet struct {
	layout
	options
	t   *testing.T
	rng *rand.Rand

	// The edge has only example., from the secondary, or from the primary if that may sign or has views.
	primary, secondary, edge, other *machine
	machines                        []*machine
	parent                          parent
	target                          target
	files                           []*zoneFile
	edits, updates                  int
	// editedFiles tells whose each edit is.
	editedFiles    map[int]zoneID
	hasHadCommands bool
	backup         *backup
	// sources has those of the secondaries, and wellSince when their statuses became good.
	sources   map[*machine]source
	wellSince map[*machine]time.Time
	observations
	// stirred is signalled by the traffic that follows a change.
	stirred chan struct{}
	*story
}

// fleets gives each fleet paths of its own.
var fleets atomic.Int64

func newFleet(t *testing.T, p plan, s *story) *fleet {
	f := &fleet{t: t, story: s, rng: rand.New(rand.NewPCG(p.seed, 0)), observations: newObservations()}
	f.stirred = make(chan struct{}, 1)
	f.sources, f.wellSince = map[*machine]source{}, map[*machine]time.Time{}
	f.parent.sets = map[string][]*dsSet{}
	f.catalog, f.twoStorages, f.crowded = f.oneIn(2), f.oneIn(3), f.oneIn(40)
	f.primaryMaySign, f.views = !f.oneIn(3), f.oneIn(4)
	f.secondarySigns = !f.primaryMaySign && !f.views && f.oneIn(2)
	f.secondaryStores, f.keyDir = f.secondarySigns || !f.oneIn(4), f.primaryMaySign && f.oneIn(3)
	f.signsAll = f.primaryMaySign && f.oneIn(4)
	f.options = options{update: !f.oneIn(3), sign: f.primaryMaySign && !f.oneIn(4), reverse: f.oneIn(2)}
	f.nsec3, f.rollKeys, f.asksParent, f.twin = f.oneIn(4), f.oneIn(2), f.oneIn(2), f.oneIn(4)
	f.protects, f.aliases, f.editedFiles = f.oneIn(2), f.oneIn(4), map[int]zoneID{}
	if p.prepare != nil {
		p.prepare(f)
	}

	f.root = fmt.Sprint("/simulation", fleets.Add(1))
	f.tell("%s", f.describe())
	f.primary = f.addMachine("primary", nil, f.primaryCorefile)
	f.secondary = f.addMachine("secondary", f.primary, f.secondaryCorefile)
	f.edge = f.addMachine("edge", f.secondary, f.edgeCorefile)
	if f.primaryMaySign || f.views {
		f.edge.upstream = f.primary
	}
	if f.crowded {
		f.other = f.addMachine("other", nil, f.otherCorefile)
		f.editCrowd()
	}
	f.addFiles()
	if f.keyDir {
		f.addKey()
	}
	return f
}

func (f *fleet) oneIn(count int) bool { return f.rng.IntN(count) == 0 }

func (f *fleet) addMachine(name string, upstream *machine, corefile func() string) *machine {
	m := &machine{fleet: f, name: name, upstream: upstream, disk: newDisk(f.root + "/" + name), faults: map[part]*fault{}}
	// A primary takes a secondary for itself if the real machine has that address, as some have one of 192.0.2.0/24.
	m.address = netip.AddrFrom4([4]byte{203, 0, 113, byte(len(f.machines) + 1)})
	m.replays = map[zoneID]*replay{}
	m.corefile = func() string { return strings.ReplaceAll(corefile(), "~", m.disk.root) }
	f.t.Cleanup(disk.Mount(m.disk.root, m.disk))
	f.machines = append(f.machines, m)
	return m
}

func (f *fleet) machineAt(address netip.Addr) *machine {
	for _, m := range f.machines {
		if m.address == address {
			return m
		}
	}
	return nil
}

// signer returns the machine that signs, or would.
func (f *fleet) signer() *machine {
	if f.secondarySigns {
		return f.secondary
	}
	return f.primary
}

func (f *fleet) shutDown() {
	for _, m := range f.machines {
		m.disk.kill()
		if p := m.current.Load(); p != nil {
			p.Stop()
		}
	}
	time.Sleep(time.Hour)
}

func (f *fleet) startAll() {
	for _, m := range f.machines {
		m.start()
	}
	f.pass(time.Minute)
}

func (f *fleet) isSigned() bool { return f.sign || f.secondarySigns }
