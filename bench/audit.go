package main

import (
	"cmp"
	"fmt"
	"net/netip"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/authority/authority/legacy"
)

const auditedOptions = "control {DIR}/control.sock\n"

// authq returns the program's output, and the seconds that it took.
func (t *trial) authq(args ...string) (out string, seconds float64, err error) {
	began := time.Now()
	command := exec.Command(filepath.Join(filepath.Dir(*coredns), "authq"), args...)
	command.Env = []string{"AUTHQ_CONTROL=" + t.dir + "/control.sock"}
	text, err := command.CombinedOutput()
	if err != nil {
		return "", 0, fmt.Errorf("authq %s: %w\n%.2000s", args[0], err, text)
	}
	return string(text), time.Since(began).Seconds(), nil
}

// audit times that of the server's zones, and of their files. It then has the server audit over and over beside queries.
func (t *trial) audit() (err error) {
	var out string
	if out, t.figures[auditTime], err = t.authq("audit"); err != nil {
		return err
	}
	if want := fmt.Sprintf("0 fault(s) and %d note(s) in %[1]d zone(s)", t.data.zones); !strings.Contains(out, want) {
		return fmt.Errorf("authq audit has printed %.2000s", out)
	}
	after, _ := memoryOf(t.pid)
	t.figures[auditMemory] = after / t.figures[settledMemory]
	if _, t.figures[fileAuditTime], err = t.authq("audit", t.dataPath); err != nil {
		return err
	}
	if _, t.figures[planTime], err = t.authq("plan", t.dataPath); err != nil {
		return err
	}
	queries := t.standardQueries()
	if t.figures[quietLatency], err = t.p99(queries); err != nil {
		return err
	}
	end, audited := time.Now().Add(*duration), make(chan error)
	go func() {
		var err error
		for err == nil && time.Now().Before(end) {
			_, _, err = t.authq("audit")
		}
		audited <- err
	}()
	delays, err := t.delays(queries)
	if err = cmp.Or(err, <-audited); err == nil {
		t.figures[latency], t.figures[longestDelay] = delays[len(delays)*99/100], slices.Max(delays)
	}
	return err
}

// listNetworks takes the server's processor time for each address, in networks of three sizes.
func (t *trial) listNetworks() error {
	client := legacy.Client{Server: t.address(), TCP: true}
	for m, bits := range map[measure]int{smallNetwork: 24, middleNetwork: 16, largeNetwork: 8} {
		before, listed := cpuTimeOf(t.pid), 0
		for end := time.Now().Add(time.Second); time.Now().Before(end); {
			network, err := client.Network(t.ctx, netip.PrefixFrom(netip.MustParseAddr("10.0.0.0"), bits))
			if err != nil || network.Truncated || len(network.Used) == 0 {
				return fmt.Errorf("the listing of a /%d is not whole: %w", bits, err)
			}
			listed += len(network.Used)
		}
		t.figures[m] = (cpuTimeOf(t.pid) - before).Seconds() * 1e6 / float64(listed)
	}
	return nil
}

const commandedOptions = auditedOptions + "storage {DIR}/storage\n"

// giveCommands times those that list and change the records of the first zone.
func (t *trial) giveCommands() (err error) {
	zone := t.data.zone(0).Origin
	for _, step := range []struct {
		measure measure
		args    []string
	}{
		{listTime, []string{"list", zone}},
		{filterTime, []string{"list", zone, "192.0.2.53"}},
		{addTime, []string{"add", "checked." + zone, "A", "192.0.2.1"}},
		{forcedTime, []string{"add", "forced." + zone, "A", "192.0.2.2", "--force"}},
		{historyTime, []string{"history"}},
	} {
		if _, t.figures[step.measure], err = t.authq(step.args...); err != nil {
			return err
		}
	}
	return nil
}
