package metric

import (
	"maps"
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/authority/authority/internal/dnsname"
)

// ZoneCounter has a series for each zone in a tenth of the memory that Prometheus's own takes.
type ZoneCounter struct {
	desc *prometheus.Desc

	mu     sync.Mutex
	counts map[string]uint64
}

// NewZoneCounter registers a counter with the label zone, and any others that are fixed. Counters that differ in those may share a name.
func NewZoneCounter(name, help string, fixed prometheus.Labels) *ZoneCounter {
	c := &ZoneCounter{desc: prometheus.NewDesc(prometheus.BuildFQName(namespace, subsystem, name), help, []string{"zone"}, fixed), counts: map[string]uint64{}}
	prometheus.MustRegister(c)
	return c
}

// Add makes the series if need be.
func (c *ZoneCounter) Add(origin dnsname.Name, count uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.counts[origin.Key()] += count
}

// Delete removes the series.
func (c *ZoneCounter) Delete(origin dnsname.Name) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.counts, origin.Key())
}

// Describe implements prometheus.Collector.
func (c *ZoneCounter) Describe(out chan<- *prometheus.Desc) { out <- c.desc }

// Collect implements prometheus.Collector.
func (c *ZoneCounter) Collect(out chan<- prometheus.Metric) {
	c.mu.Lock()
	counts := maps.Clone(c.counts)
	c.mu.Unlock()
	for key, count := range counts {
		out <- prometheus.MustNewConstMetric(c.desc, prometheus.CounterValue, float64(count), ZoneLabel(dnsname.Name(key)))
	}
}
