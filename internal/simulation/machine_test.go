package simulation

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/keeper"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/servertest"
	"github.com/authority/authority/internal/transport"
)

// machine is a host with a disk, a clock and at most one process that serves.
type machine struct {
	fleet   *fleet
	name    string
	address netip.Addr
	disk    *memoryDisk
	// upstream is nil for a primary.
	upstream *machine
	corefile func() string

	current atomic.Pointer[process]
	// link is a linkState, and clockError a time.Duration.
	link       atomic.Int32
	clockError atomic.Int64
	// looksUntilPanic counts the looks at the clock down, but for those of commands.
	looksUntilPanic atomic.Int32

	// faults has those that last, by the part of the machine that they strike.
	faults map[part]*fault
	// calmSince is when the last of them ended, or the process started.
	calmSince time.Time
	// mayLackData is set from a fault of the storage until the status is good again.
	mayLackData bool
	// hasLostSerials is set once it has restarted, or lost a zone, in such a time.
	hasLostSerials bool
	// isChanging is set during a reload or an upgrade.
	isChanging bool
	// isTakingOver is set from an upgrade until the status no longer says that the old process's changes are lacking.
	isTakingOver bool
	// loadingSince is zero unless a zone was loading at the last look.
	loadingSince time.Time
	// lagHiddenSince is zero unless the status was good at the last look, and a secondary lagged.
	lagHiddenSince time.Time
	// served is what the machine had at the last look.
	served map[zoneID]*version
	// replays has the zones whose histories are followed.
	replays map[zoneID]*replay
}

type part string

type fault struct {
	what         string
	since, until time.Time
	end          func()
}

// process is one run of the server.
type process struct {
	*servertest.Server
	machine *machine
	// configured is the time of its start or its last reload.
	started, configured time.Time
	killed              chan struct{}
}

func (m *machine) newProcess() *process {
	p := &process{machine: m, started: time.Now(), configured: time.Now(), killed: m.disk.killed}
	log := func(line string) { m.fleet.trace("%s: %s", m.name, line) }
	p.Server = servertest.New(keeper.Config{
		Context: transport.WithNetwork(context.Background(), p),
		Log:     printable.NewLog(log, log, log),
		Now:     m.now,
		Tick:    tick,
	})
	return p
}

const plantedPanic = "the simulation has planted this"

// now is the machine's wall clock.
func (m *machine) now() time.Time {
	if m.looksUntilPanic.Add(-1) == 0 {
		panic(plantedPanic)
	}
	return time.Now().Add(time.Duration(m.clockError.Load()))
}

// running returns nil while the machine serves nothing.
func (m *machine) running() *process {
	if p := m.current.Load(); p != nil && !isClosed(p.killed) {
		return p
	}
	return nil
}

// start may fail while the machine has a fault, and is then tried again when that ends.
func (m *machine) start() {
	if m.running() != nil || m.faults[thePower] != nil {
		return
	}
	m.kill()
	p := m.newProcess()
	err := m.fleet.await(func() error { return p.Start(m.corefile()) })
	switch {
	case err == nil:
		m.current.Store(p)
		m.calmSince, m.loadingSince = time.Now(), time.Time{}
		m.forgetUnstored("")
		return
	case len(m.faults) > 0:
		m.fleet.tell("%s does not start: %v", m.name, err)
	case m.fleet.putKeysBack(err):
		m.start()
		return
	default:
		m.fleet.fail("%s does not start: %v", m.name, err)
	}
	m.disk.kill() // as it may still be at it
	time.Sleep(patience)
	p.Stop()
}

// kill cuts the process off from the disk and the network, and only then has it end.
func (m *machine) kill() {
	m.disk.kill()
	m.stop()
	time.Sleep(time.Second) // for what it still had under way
	synctest.Wait()
	m.disk.revive()
	if m.hangs() { // which holds only the process that it has struck
		m.end(theDisk)
	}
}

func (m *machine) stop() {
	p := m.current.Swap(nil)
	if p == nil {
		return
	}
	err := m.fleet.await(func() error {
		p.Stop()
		return nil
	})
	if err != nil {
		m.fleet.fail("%s does not stop", m.name)
	}
}

// command gives the messages of the reply. A machine that is down gives none.
func (m *machine) command(request control.Request) ([]control.Message, error) {
	p := m.running()
	if p == nil {
		return nil, errDown
	}
	defer m.looksUntilPanic.Store(m.looksUntilPanic.Swap(0))
	replies := make(chan []control.Message, 1)
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	err := m.fleet.await(func() error {
		messages, err := p.Command(ctx, request)
		replies <- messages
		return err
	})
	if err != nil {
		return nil, err
	}
	return <-replies, nil
}

// status is what authq status shows.
type status struct {
	isWell bool
	zones  []*control.Zone
	// faults has the causes that belong to no one zone.
	faults string
}

func (m *machine) status() status {
	messages, err := m.command(control.Request{Command: control.Status})
	if err != nil && m.running() != nil {
		m.fleet.fail("%s gives no status: %v", m.name, err)
	}
	s := status{isWell: err == nil}
	for _, message := range messages {
		if message.Zone != nil {
			s.zones = append(s.zones, message.Zone)
		}
		if message.Fault != nil {
			s.faults += "[" + message.Fault.Cause + "]"
		}
		s.isWell = s.isWell && message.Fault == nil && (message.Zone == nil || message.Zone.IsWell())
	}
	return s
}

// says reports whether a zone's cause has a text.
func (s status) says(origin, text string) bool {
	for _, z := range s.zones {
		if z.Name == origin && strings.Contains(z.Cause, text) {
			return true
		}
	}
	return false
}

func (s status) String() (text string) {
	for _, z := range s.zones {
		if !z.IsWell() {
			text += fmt.Sprintf("[%s %s: %s]", z.Name, z.State, z.Cause)
		}
	}
	return text + s.faults
}

// exchange sends a signed request over TCP. An error code in the reply is a refusal.
func (m *machine) exchange(from netip.Addr, request *dns.Msg) (*dns.Msg, error) {
	request.SetTsig(keyName, dns.HmacSHA256, 300, time.Now().Unix())
	packet, _, err := dns.TsigGenerate(request, secret, "", false)
	if err != nil {
		return nil, err
	}
	reply := new(dns.Msg)
	err = m.fleet.await(func() error {
		replies, _ := m.receive(from, true, packet)
		if replies == nil {
			return errDown
		}
		return reply.Unpack(replies[0])
	})
	if err == nil && reply.Rcode != dns.RcodeSuccess {
		err = refusal(reply.Rcode)
	}
	return reply, err
}

type refusal int

func (r refusal) Error() string { return dns.RcodeToString[int(r)] }

// isCalm reports whether the machine has run without a fault for so long.
func (m *machine) isCalm(span time.Duration) bool {
	return m.running() != nil && len(m.faults) == 0 && time.Since(m.calmSince) >= span
}
