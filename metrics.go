package authority

import (
	"context"
	"maps"
	"sync/atomic"
	"time"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metrics"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/authority/authority/internal/metric"
	"github.com/authority/authority/internal/record"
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

	secondaryAge    = metric.NewZoneGauge("secondary_age_seconds", "The time since a primary last vouched for the copy.")
	secondaryExpiry = metric.NewZoneGauge("secondary_expiry_seconds", "The time until the copy expires, or zero.")
	signatureExpiry = metric.NewZoneGauge("signature_expiry_seconds", "The time until the first signature of a zone that is signed here expires.")
	zoneSerial      = metric.NewZoneGauge("zone_serial", "The serial of the zone as it is served.")
	zoneState       = metric.NewZoneGauge("zone_state", "Always 1, with the zone's state as its label.", "state")
	zoneRecords     = metric.NewZoneGauge("zone_records", "The number of records in the zone.")
)

func init() {
	queryCounters.Store(&map[[2]string]prometheus.Counter{})
	prometheus.MustRegister(zoneCollector{})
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

// zoneCollector reads the databases at each scrape, so that a zone's series go when it does.
type zoneCollector struct{}

func (zoneCollector) Describe(out chan<- *prometheus.Desc) {
	out <- zoneSerial
	out <- zoneState
	out <- zoneRecords
	out <- secondaryAge
	out <- secondaryExpiry
	out <- signatureExpiry
}

func (zoneCollector) Collect(out chan<- prometheus.Metric) {
	seen := map[[3]string]bool{}
	for _, h := range runningHandlers() {
		for e := range h.db.Load().All() {
			labels := [3]string{metric.ZoneLabel(e.Origin), record.ClassString(e.Class), h.registered.Block.View()}
			if seen[labels] {
				continue
			}
			seen[labels] = true
			gauge := func(desc *prometheus.Desc, value float64) {
				out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels[:]...)
			}
			state := h.zones.Health(e).State.String()
			out <- prometheus.MustNewConstMetric(zoneState, prometheus.GaugeValue, 1, append(labels[:], state)...)
			if e.Zone != nil {
				gauge(zoneSerial, float64(e.Zone.Serial()))
				gauge(zoneRecords, float64(e.Zone.Len()))
			}
			if at, signed := h.zones.FirstExpiry(e); signed {
				gauge(signatureExpiry, time.Until(at).Seconds())
			}
			if state := h.zones.Copy(e); state.Zone != nil {
				gauge(secondaryAge, time.Since(state.Refreshed).Seconds())
				gauge(secondaryExpiry, max(0, time.Until(state.Expires()).Seconds()))
			}
		}
	}
}
