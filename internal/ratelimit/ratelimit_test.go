package ratelimit

import (
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/authority/authority/internal/dnsname"
)

var (
	start  = time.Unix(1_000_000, 0)
	bucket = BucketOf(Denial, dnsname.MustParse("example"), 0)
)

func TestANetworkHasItsRateEachSecond(t *testing.T) {
	for slip, want := range map[int]string{0: "[0 0 2 2 2 2]", 1: "[0 0 1 1 1 1]", 2: "[0 0 2 1 2 1]"} {
		for _, c := range [][3]string{{"192.0.2.1", "192.0.2.255", "192.0.3.1"}, {"2001:db8::1", "2001:db8:0:ff::9", "2001:db8:0:100::1"}} {
			l := New(2, slip)
			for second := range 2 {
				now, got := start.Add(time.Duration(second)*time.Second), []Verdict{}
				for i := range 6 {
					got = append(got, l.Judge(netip.MustParseAddr(c[i%2]), bucket, now))
				}
				if fmt.Sprint(got) != want || l.Judge(netip.MustParseAddr(c[2]), bucket, now) != Send || l.Judge(netip.MustParseAddr(c[0]), BucketOf(Other, nil, 0), now) != Send {
					t.Errorf("%v with the slip %d gives %v, or others are limited too", c, slip, got)
				}
			}
		}
	}
}

func TestAFloodOfOthersNeitherFreesNorLimits(t *testing.T) {
	l, victim := New(5, 0), netip.MustParseAddr("192.0.2.1")
	for range 5 {
		l.Judge(victim, bucket, start)
	}
	for i := range 10 * rows * ways {
		if l.Judge(netip.AddrFrom4([4]byte{byte(i >> 16), byte(i >> 8), byte(i)}), bucket, start) != Send {
			t.Fatalf("network %d is limited at its first reply", i)
		}
	}
	if l.Judge(victim, bucket, start) != Drop {
		t.Error("the count was lost")
	}
}

func TestConcurrentRepliesAreAllCounted(t *testing.T) {
	l := New(1000, 0)
	var sent atomic.Int32
	var clients sync.WaitGroup
	for range 8 {
		clients.Go(func() {
			for range 500 {
				if l.Judge(netip.IPv6Loopback(), bucket, start) == Send {
					sent.Add(1)
				}
			}
		})
	}
	if clients.Wait(); sent.Load() != 1000 {
		t.Errorf("%d were sent", sent.Load())
	}
}
