package authority

import (
	"context"
	"maps"
	"sync/atomic"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/authority/authority/internal/metric"
	"github.com/authority/authority/internal/version"
)

// The values of the label "operation".
const (
	opStandard   = "standard"
	opRecursive  = "recursive"
	opInverse    = "inverse"
	opCompletion = "completion"
	opNotify     = "notify"
	opUpdate     = "update"
)

var (
	queries       = metric.NewCounter("queries_total", "Queries that the plugin answered, by operation.", "server", "operation")
	directQueries = metric.NewCounter("direct_queries_total", "Standard queries that were answered without the chain.", "server")
)

func init() {
	queryCounters.Store(&map[[2]string]prometheus.Counter{})
	promauto.NewGauge(prometheus.GaugeOpts{
		Namespace: plugin.Namespace, Subsystem: pluginName, Name: "build_info",
		Help: "Always 1, with the plugin's version as its label.", ConstLabels: prometheus.Labels{"version": version.String()},
	}).Set(1)
}

// queryCounters spares each query the vector's lock and hashing. The map is replaced, never changed.
var queryCounters atomic.Pointer[map[[2]string]prometheus.Counter]

func countQuery(ctx context.Context, operation string) {
	labels, known := [2]string{metrics.WithServer(ctx), operation}, queryCounters.Load()
	counter, ok := (*known)[labels]
	if !ok {
		counter = queries.WithLabelValues(labels[0], labels[1])
		more := maps.Clone(*known)
		more[labels] = counter
		queryCounters.CompareAndSwap(known, &more)
	}
	counter.Inc()
}
