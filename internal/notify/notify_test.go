package notify

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
)

func TestEachSecondaryIsTriedOnItsOwn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const silent, quick, late, refusing, zones = 1, 2, 3, 4, 100
		var mu sync.Mutex
		var lines []string
		sent, started := map[uint16][]time.Duration{}, time.Now()
		n := New(t.Context(), func(line string) { mu.Lock(); lines = append(lines, line); mu.Unlock() }, Zones{
			SerialOf:   func(Notice) (uint32, bool) { return 0, false },
			Examine:    func(Notice, Target, Probe) error { return nil },
			IsWithheld: func(Notice, Target) bool { return false },
		})
		n.exchange = func(_ Notice, _ context.Context, target Target) error {
			mu.Lock()
			port, now := target.To.Port(), time.Since(started)-listenDelay
			sent[port] = append(sent[port], now)
			mu.Unlock()
			switch {
			case port == silent:
				time.Sleep(replyWait)
				return errUnanswered
			case port == late && now < 2*time.Second:
				return errors.New("connection refused")
			case port == refusing:
				return refusal{errors.New("it answered REFUSED")}
			}
			return nil
		}
		var targets []Target
		for port := range uint16(refusing) {
			targets = append(targets, Target{To: netip.AddrPortFrom(netip.IPv6Loopback(), port+1)})
		}
		for i := range 2 * zones {
			n.Add(Notice{Origin: dnsname.MustParse(fmt.Sprint("z", i%zones)), Targets: targets})
		}
		owed := func() (ports []uint16) {
			for _, target := range targets {
				if n.Owes(Notice{Origin: dnsname.MustParse("z0")}, target) {
					ports = append(ports, target.To.Port())
				}
			}
			return ports
		}
		owedBefore := owed()
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		n.Run(ctx)
		if got := fmt.Sprint(owedBefore, owed()); got != "[1 2 3 4] [1 4]" {
			t.Errorf("a notice is owed to %s", got)
		}
		for port, want := range map[uint16]int{silent: tries * zones, quick: zones, late: 3 * zones, refusing: zones} {
			if len(sent[port]) != want {
				t.Errorf("secondary %d got %d messages, want %d", port, len(sent[port]), want)
			}
		}
		if sent[quick][zones-1] != 0 || sent[late][3*zones-1] != 3*time.Second || len(lines) > zones/2 {
			t.Errorf("the last came after %v and %v, with %d warnings", sent[quick][zones-1], sent[late][3*zones-1], len(lines))
		}
		testkit.Contains(t, strings.Join(lines, "\n"), "to [::1]:1 failed: there is no reply", "to [::1]:4 failed: it answered REFUSED")
	})
}
