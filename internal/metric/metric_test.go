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
