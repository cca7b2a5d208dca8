package main

import (
	"cmp"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net"
	"slices"
	"time"

	"github.com/miekg/dns"
)

// dnsperf can neither form the old queries nor tell percentiles, so these are sent from here.

func packets(build func(*rand.Rand) *dns.Msg) [][]byte {
	rng, list := rand.New(rand.NewPCG(4, 4)), make([][]byte, 200_000)
	for i := range list {
		packet, err := build(rng).Pack()
		if err != nil {
			panic(err)
		}
		list[i] = packet
	}
	return list
}

// flood keeps as many queries in flight as dnsperf does, and wants one answer in each reply.
func (t *trial) flood(queries [][]byte) (answered float64, err error) {
	const window = 100
	conn, err := net.Dial("udp", t.address())
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	end, reply := time.Now().Add(*duration), make([]byte, dns.MinMsgSize)
	err = conn.SetDeadline(end.Add(time.Second))
	for sent := 0; err == nil && time.Now().Before(end); sent++ {
		if _, err = conn.Write(queries[sent%len(queries)]); err == nil && sent >= window {
			if _, err = conn.Read(reply); err == nil && binary.BigEndian.Uint16(reply[6:]) != 1 {
				err = errors.New("a reply has no answer")
			}
			answered++
		}
	}
	return answered, err
}

// p99 returns the 99th percentile of the delays.
func (t *trial) p99(queries [][]byte) (float64, error) {
	delays, err := t.delays(queries)
	if err != nil {
		return 0, err
	}
	return delays[len(delays)*99/100], nil
}

// delays sends at a steady rate whether or not replies come, and returns their
// delays in milliseconds, from the shortest. A lost query counts as a second.
func (t *trial) delays(queries [][]byte) ([]float64, error) {
	const perTick, tick = steadyRate / 1000, time.Millisecond
	conn, err := net.Dial("udp", t.address())
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	count := min(int(duration.Seconds()*steadyRate), 1<<16) // the id tells them apart
	sent, received, done := make([]time.Time, count), make([]time.Time, 1<<16), make(chan struct{})
	go func() {
		defer close(done)
		reply := make([]byte, dns.MinMsgSize)
		for range count {
			if _, err := conn.Read(reply); err != nil {
				return
			}
			received[binary.BigEndian.Uint16(reply)] = time.Now()
		}
	}()
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for id := 0; id < count && err == nil; id++ {
		if id%perTick == 0 {
			<-ticker.C
		}
		binary.BigEndian.PutUint16(queries[id], uint16(id))
		sent[id] = time.Now()
		_, err = conn.Write(queries[id])
	}
	err = cmp.Or(err, conn.SetReadDeadline(time.Now().Add(time.Second)))
	<-done
	delays := make([]float64, count)
	for id := range delays {
		if delays[id] = 1000; !received[id].IsZero() {
			delays[id] = received[id].Sub(sent[id]).Seconds() * 1000
		}
	}
	slices.Sort(delays)
	return delays, err
}
