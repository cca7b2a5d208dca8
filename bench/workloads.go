package main

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/synth"
	"github.com/authority/authority/legacy"
)

// dnsperf returns how many queries were answered and lost.
func (t *trial) dnsperf(length time.Duration, flags ...string) (answered, lost float64, err error) {
	flags = append(flags, "-s", "127.0.0.1", "-p", t.port, "-d", t.queryPath, "-l", fmt.Sprint(length.Seconds()))
	if t.data.signed {
		flags = append(flags, "-D")
	}
	out, err := exec.CommandContext(t.ctx, "dnsperf", flags...).CombinedOutput()
	fields := strings.Fields(string(out))
	answered, lost = numberAfter(fields, "completed:"), numberAfter(fields, "lost:")
	if good := numberAfter(fields, "NOERROR") + numberAfter(fields, "NXDOMAIN"); err != nil || answered == 0 || good != answered {
		return 0, 0, fmt.Errorf("dnsperf: %w\n%s", cmp.Or(err, errors.New("bad replies")), out)
	}
	return answered, lost, nil
}

// takeTurn sends standard queries for a second. The first turn only warms the server up.
func (t *trial) takeTurn(turn int) error {
	var flags []string
	if t.flags != nil {
		flags = t.flags(turn)
	}
	before := cpuTimeOf(t.pid)
	answered, _, err := t.dnsperf(time.Second, flags...)
	if turn > 0 {
		t.answered, t.cpuTime = t.answered+answered, t.cpuTime+cpuTimeOf(t.pid)-before
		t.figures[throughput] = t.answered / t.cpuTime.Seconds()
	}
	return err
}

func (t *trial) measureLatency() (err error) {
	if t.flags != nil { // which our own sender does not follow
		return nil
	}
	t.figures[latency], err = t.p99(t.standardQueries())
	return err
}

func (t *trial) standardQueries() [][]byte {
	return packets(func(rng *rand.Rand) *dns.Msg {
		name, qtype := t.data.query(rng)
		query := new(dns.Msg).SetQuestion(name, dns.StringToType[qtype])
		if t.data.signed {
			query.SetEdns0(dns.DefaultMsgSize, true)
		}
		return query
	})
}

func (t *trial) inverse() error {
	return t.againstStandard(func(_ synth.Zone, host int) *dns.Msg { return legacy.NewInverse(addressOf(".", host)) })
}

func (t *trial) completion() error {
	return t.againstStandard(func(z synth.Zone, host int) *dns.Msg {
		target := z.Origin
		if host%40 == 0 { // half have all zones under their target
			target = "example."
		}
		return legacy.NewCompletion(legacy.Completion{Partial: synth.Label(host), Target: target})
	})
}

// againstStandard compares queries that find one address with the standard queries for the same.
func (t *trial) againstStandard(build func(z synth.Zone, host int) *dns.Msg) error {
	rateOf := func(build func(z synth.Zone, host int) *dns.Msg) (float64, error) {
		queries := packets(func(rng *rand.Rand) *dns.Msg {
			z := t.data.zone(rng.IntN(t.data.zones))
			return build(z, z.Host(rng))
		})
		before := cpuTimeOf(t.pid)
		answered, err := t.flood(queries)
		return answered / (cpuTimeOf(t.pid) - before).Seconds(), err
	}
	standard, standardErr := rateOf(func(z synth.Zone, host int) *dns.Msg {
		return new(dns.Msg).SetQuestion(synth.Label(host)+"."+z.Origin, dns.TypeA)
	})
	old, oldErr := rateOf(build)
	t.figures[relativeCost] = standard / old
	return cmp.Or(standardErr, oldErr)
}

// reload edits the zone while dnsperf sends as fast as it can.
func (t *trial) reload() error {
	info, err := os.Stat(t.dataPath)
	if err != nil {
		return err
	}
	edited := make(chan error, 1)
	time.AfterFunc(time.Second, func() {
		out, err := os.OpenFile(t.dataPath, os.O_WRONLY|os.O_APPEND, 0)
		if err == nil {
			_, err = out.WriteString("reloaded TXT yes\n")
			err = cmp.Or(err, out.Close())
		}
		edited <- err
	})
	_, t.figures[lostQueries], err = t.dnsperf(2 * *duration)
	if err = cmp.Or(err, <-edited); err != nil {
		return err
	}
	reply, err := dns.Exchange(new(dns.Msg).SetQuestion("reloaded."+origin, dns.TypeTXT), t.address())
	if err == nil && len(reply.Answer) == 0 {
		err = errors.New("the reload did not end under load; raise -duration")
	}
	return cmp.Or(err, os.Truncate(t.dataPath, info.Size()))
}
