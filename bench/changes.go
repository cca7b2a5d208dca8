package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"syscall"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/synth"
)

// deliver notifies the secondary, and waits until it serves the name.
func (t *trial) deliver(name string) error {
	if _, err := dns.Exchange(new(dns.Msg).SetNotify(origin), t.address()); err != nil {
		return err
	}
	return t.await(name, dns.TypeA, 50*time.Millisecond)
}

// oneChange has the primary add one record at a time.
func (t *trial) oneChange() error {
	const count = 30
	cpu, written, started := cpuTimeOf(t.pid), ioOf(t.pid, "write_bytes:"), time.Now()
	for i := range count {
		name := fmt.Sprintf("added%d.%s", i, origin)
		t.primary.change(nil, []dns.RR{addressOf(name, i)})
		if err := t.deliver(name); err != nil {
			return err
		}
	}
	t.figures[changeDelay] = time.Since(started).Seconds() / count
	t.figures[changeCPU] = (cpuTimeOf(t.pid) - cpu).Seconds() * 1000 / count
	t.figures[changeBytes] = (ioOf(t.pid, "write_bytes:") - written) / 1024 / count
	return nil
}

// wear takes the zone through 10,000 changes. Each gives a host another address, and every other adds a name too.
func (t *trial) wear() error {
	const count, perTransfer = 10_000, 500
	addresses, rng := map[int]int{}, rand.New(rand.NewPCG(5, 5))
	for i := range count {
		host := t.data.zone(0).Host(rng)
		name, last := synth.Label(host)+"."+origin, fmt.Sprintf("added%d.%s", i, origin)
		removed := []dns.RR{addressOf(name, host+addresses[host])}
		addresses[host]++
		added := []dns.RR{addressOf(name, host+addresses[host]), addressOf(last, i)}
		if t.primary.change(removed, added[:1+i%2]); (i+1)%perTransfer == 0 {
			if err := t.deliver(last); err != nil {
				return err
			}
		}
	}
	return nil
}

// firstTransfers counts the time, and the CPU time, from the start until all zones are served.
func (t *trial) firstTransfers() error {
	var after [2]time.Duration
	for pass := range after { // the second tells what the asking costs
		for i := range t.data.zones {
			if err := t.await("ns."+t.data.zone(i).Origin, dns.TypeA, 50*time.Millisecond); err != nil {
				return err
			}
		}
		if after[pass] = cpuTimeOf(t.pid); pass == 0 {
			t.figures[loadTime] = time.Since(t.started).Seconds()
		}
	}
	t.figures[startCPU] = (after[0] - (after[1] - after[0])).Seconds()
	return nil
}

// reloadCorefile counts all that the server reads, and its CPU time.
func (t *trial) reloadCorefile() error {
	cpu, read := cpuTimeOf(t.pid), ioOf(t.pid, "rchar:")
	if err := syscall.Kill(t.pid, syscall.SIGUSR1); err != nil {
		return err
	}
	for deadline := time.Now().Add(loadPatience); !strings.Contains(t.output.String(), "Reloading complete"); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			return errors.New("the reload did not end")
		}
	}
	t.figures[reloadCPU], t.figures[reloadBytes] = (cpuTimeOf(t.pid) - cpu).Seconds(), (ioOf(t.pid, "rchar:")-read)/1024
	return nil
}
