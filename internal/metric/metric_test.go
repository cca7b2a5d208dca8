package metric

import (
	"strings"
	"testing"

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

func TestZoneCountersShareAName(t *testing.T) {
	a, b := NewZoneCounter("kinds_total", "Help.", prometheus.Labels{"kind": "a"}), NewZoneCounter("kinds_total", "Help.", prometheus.Labels{"kind": "b"})
	defer prometheus.Unregister(a)
	defer prometheus.Unregister(b)
	for _, origin := range []string{"x", "X", "gone"} {
		a.Add(dnsname.MustParse(origin), 1)
	}
	a.Delete(dnsname.MustParse("gone"))
	b.Add(dnsname.Root, 0)
	const name = "coredns_authority_kinds_total"
	want := "# HELP " + name + " Help.\n# TYPE " + name + " counter\n" + name + `{kind="a",zone="x."} 2` + "\n" + name + `{kind="b",zone="."} 0` + "\n"
	testkit.Check(t, testutil.GatherAndCompare(prometheus.DefaultGatherer, strings.NewReader(want), name))
}
