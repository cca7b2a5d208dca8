package metric

import (
	"maps"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
)

// The values of the label "operation".
const (
	OpStandard   = "standard"
	OpRecursive  = "recursive"
	OpInverse    = "inverse"
	OpCompletion = "completion"
	OpNotify     = "notify"
	OpUpdate     = "update"
)

var (
	queries       = NewCounter("queries_total", "Queries that the plugin answered, by operation.", "server", "operation")
	directQueries = NewCounter("direct_queries_total", "Standard queries that were answered without the chain.", "server")
)

// queryCounters spares each query the vector's lock and hashing. The map is replaced, never changed.
var queryCounters atomic.Pointer[map[[2]string]prometheus.Counter]

func init() { queryCounters.Store(&map[[2]string]prometheus.Counter{}) }

// CountQuery counts one that came down the chain.
func CountQuery(server, operation string) {
	labels, known := [2]string{server, operation}, queryCounters.Load()
	counter, ok := (*known)[labels]
	if !ok {
		counter = queries.WithLabelValues(labels[0], labels[1])
		more := maps.Clone(*known)
		more[labels] = counter
		queryCounters.CompareAndSwap(known, &more)
	}
	counter.Inc()
}

// DirectCounters returns those that count a query which is answered without the chain.
func DirectCounters(server string) [2]prometheus.Counter {
	return [...]prometheus.Counter{queries.WithLabelValues(server, OpStandard), directQueries.WithLabelValues(server)}
}
