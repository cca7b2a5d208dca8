package main

import (
	"cmp"
	"errors"
	"fmt"
	"log"
	"net"
	"os"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/authority/authority/internal/wire"
)

const (
	updateSecret  = "YmVuY2htYXJrLXNlY3JldC1vbi1sb29wYmFjay1hbG9uZQ=="
	updatesAtOnce = 32
)

// sendUpdates adds a host with each signed update, so many at a time, until there are count or stop is closed.
func (t *trial) sendUpdates(atOnce, count int, stop <-chan struct{}) (acknowledged int, err error) {
	conn, err := net.Dial("udp", t.address())
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	send := func() error {
		t.updatesSent++
		m := new(dns.Msg).SetUpdate(origin)
		m.Insert([]dns.RR{addressOf(fmt.Sprintf("u%08x.%s", uint32(t.updatesSent)*2654435761, origin), t.updatesSent)})
		packet, _, err := dns.TsigGenerate(m.SetTsig("key.", dns.HmacSHA256, 300, time.Now().Unix()), updateSecret, "", false)
		if err == nil {
			_, err = conn.Write(packet)
		}
		return err
	}
	for reply, waiting := make([]byte, dns.MinMsgSize), 0; ; waiting-- {
		select {
		case <-stop:
			count = 0
		default:
		}
		for ; waiting < atOnce && acknowledged+waiting < count && err == nil; waiting++ {
			err = send()
		}
		if waiting == 0 || err != nil {
			return acknowledged, err
		}
		if err := conn.SetReadDeadline(time.Now().Add(10 * time.Second)); err != nil {
			return acknowledged, err
		}
		if _, err := conn.Read(reply); errors.Is(err, os.ErrDeadlineExceeded) && acknowledged > 0 {
			log.Printf("%s: %d updates were lost", t.name, waiting)
			return acknowledged, nil
		} else if err != nil {
			return acknowledged, err
		}
		if rcode := wire.FlagsOf(reply).Rcode(); rcode != dns.RcodeSuccess {
			return acknowledged, errors.New("an update got " + dns.RcodeToString[rcode])
		}
		acknowledged++
	}
}

// updatesDuring returns the rate of updates while work runs.
func (t *trial) updatesDuring(work func() error) (rate float64, err error) {
	stop, started := make(chan struct{}), time.Now()
	var workErr error
	go func() {
		defer close(stop)
		workErr = work()
	}()
	acknowledged, err := t.sendUpdates(updatesAtOnce, 900_000, stop)
	<-stop
	return float64(acknowledged) / time.Since(started).Seconds(), cmp.Or(err, workErr)
}

// update measures the rate alone. It then measures the queries' latency three times: just after those
// updates, when a server may tidy up; once it is quiet; and beside more updates.
func (t *trial) update() (err error) {
	queries := t.standardQueries()
	if t.figures[updateRate], err = t.updatesDuring(func() error { time.Sleep(2 * *duration); return nil }); err != nil {
		return err
	}
	delays, err := t.delays(queries)
	if err != nil {
		return err
	}
	t.figures[longestAfter] = slices.Max(delays)
	time.Sleep(settleTime)
	if t.figures[quietLatency], err = t.p99(queries); err != nil {
		return err
	}
	t.figures[busyUpdateRate], err = t.updatesDuring(func() (err error) {
		t.figures[latency], err = t.p99(queries)
		return err
	})
	return err
}

// oneUpdate sends them one at a time, after some that warm the server up.
func (t *trial) oneUpdate() error {
	const count = 1000
	_, warmErr := t.sendUpdates(1, count/10, nil)
	before := cpuTimeOf(t.pid)
	acknowledged, err := t.sendUpdates(1, count, nil)
	t.figures[changeCPU] = (cpuTimeOf(t.pid) - before).Seconds() * 1000 / float64(acknowledged)
	return cmp.Or(warmErr, err)
}
