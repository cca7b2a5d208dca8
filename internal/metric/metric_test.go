package metric

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
)

func TestNamesAndLabels(t *testing.T) {
	counter := NewCounter("tests_total", "Help.", "zone")
	defer prometheus.Unregister(counter)
	counter.WithLabelValues(ZoneLabel(dnsname.MustParse(`A\027.Example`))).Inc()
	want := "# HELP coredns_authority_tests_total Help.\n# TYPE coredns_authority_tests_total counter\n" + `coredns_authority_tests_total{zone="a\\027.example."} 1` + "\n"
	testkit.Check(t, testutil.CollectAndCompare(counter, strings.NewReader(want)))
}

func serve(origins ...string) {
	zones := Origins{}
	for _, origin := range origins {
		zones[dnsname.MustParse(origin).Key()] = true
	}
	FollowZones(func() Origins { return zones })
}

func TestACountOutlastsTheWaitForItsZoneButNotItsRemoval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := NewZoneCounter("sweeps_total", "Help.", nil)
		defer prometheus.Unregister(c)
		sweep := func() {
			time.Sleep(2 * sweepInterval)
			c.Add(dnsname.Root, 0)
		}
		serve()
		c.Add(dnsname.MustParse("coming"), 3)
		c.Add(dnsname.MustParse("gone"), 1)
		sweep()
		serve("coming")
		sweep()
		if got := testutil.ToFloat64(c); got != 3 || len(c.counts) != 2 {
			t.Errorf("the series is %v, and the counts are %v", got, c.counts)
		}
	})
}

func TestZoneCountersShareAName(t *testing.T) {
	a, b := NewZoneCounter("kinds_total", "Help.", prometheus.Labels{"kind": "a"}), NewZoneCounter("kinds_total", "Help.", prometheus.Labels{"kind": "b"})
	defer prometheus.Unregister(a)
	defer prometheus.Unregister(b)
	for _, origin := range []string{"x", "X", "gone"} {
		a.Add(dnsname.MustParse(origin), 1)
	}
	serve("x", ".")
	b.Add(dnsname.Root, 0)
	const name = "coredns_authority_kinds_total"
	want := "# HELP " + name + " Help.\n# TYPE " + name + " counter\n" + name + `{kind="a",zone="x."} 2` + "\n" + name + `{kind="b",zone="."} 0` + "\n"
	testkit.Check(t, testutil.GatherAndCompare(prometheus.DefaultGatherer, strings.NewReader(want), name))
}
