package main

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/miekg/dns"
)

// restart stops the server and starts it again on what it has stored.
func (t *trial) restart() error {
	t.figures[startCPU] = cpuTimeOf(t.pid).Seconds()
	t.stop()
	if err := t.launch(); err != nil {
		return err
	}
	if err := t.awaitLoad(); err != nil {
		return err
	}
	t.figures[restartTime] = time.Since(t.started).Seconds()
	time.Sleep(settleTime)
	t.figures[restartCPU] = cpuTimeOf(t.pid).Seconds()
	settled, peak := memoryOf(t.pid)
	t.figures[restartPeak] = peak / settled
	return nil
}

// transferOut takes the whole zone a few times.
func (t *trial) transferOut() error {
	const times = 5
	before := cpuTimeOf(t.pid)
	for range times {
		if err := t.readTransfer(); err != nil {
			return err
		}
	}
	t.figures[transferCPU] = (cpuTimeOf(t.pid) - before).Seconds() / times
	return nil
}

// readTransfer only counts records, so that the server is not kept waiting. It reads until a pause follows enough of them.
func (t *trial) readTransfer() error {
	conn, err := dns.Dial("tcp", t.address())
	if err != nil {
		return err
	}
	defer conn.Close()
	if err := conn.WriteMsg(new(dns.Msg).SetAxfr(origin)); err != nil {
		return err
	}
	message, count := make([]byte, dns.MaxMsgSize), 0
	for {
		if err := conn.SetReadDeadline(time.Now().Add(time.Second)); err != nil {
			return err
		}
		if _, err := conn.Read(message); err != nil {
			break
		}
		count += int(binary.BigEndian.Uint16(message[6:]))
	}
	if count < t.data.records {
		return errors.New("the transfer broke off")
	}
	return nil
}
