package metric

import (
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/authority/authority/internal/dnsname"
)

// sweepInterval is the least time between two looks for the counts of zones that have gone.
const sweepInterval = time.Hour

// Origins is a set of zones, by the keys of their origins.
type Origins map[string]bool

var servedZones atomic.Pointer[func() Origins]

// FollowZones names the function that returns the zones which the process serves. Until it is called, there are none.
func FollowZones(served func() Origins) { servedZones.Store(&served) }

func served() Origins {
	if served := servedZones.Load(); served != nil {
		return (*served)()
	}
	return nil
}

// ZoneCounter has a series for each zone, for as long as that is served, in a tenth of the memory that Prometheus's own
// takes.
type ZoneCounter struct {
	desc *prometheus.Desc

	mu      sync.Mutex
	counts  map[string]uint64
	sweptAt time.Time
	// missed has the zones that the last sweep found not to be served.
	missed Origins
}

// NewZoneCounter registers a counter with the label zone, and any others that are fixed.
// Counters that differ in those may share a name.
func NewZoneCounter(name, help string, fixed prometheus.Labels) *ZoneCounter {
	desc := prometheus.NewDesc(prometheus.BuildFQName(namespace, subsystem, name), help, []string{"zone"}, fixed)
	c := &ZoneCounter{desc: desc, counts: map[string]uint64{}, sweptAt: time.Now()}
	prometheus.MustRegister(c)
	return c
}

// Add makes the series if need be. The zone need not be served yet.
func (c *ZoneCounter) Add(origin dnsname.Name, count uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.sweptAt) > sweepInterval {
		c.sweep()
	}
	c.counts[origin.Key()] += count
	delete(c.missed, origin.Key())
}

// sweep forgets the zones that it misses for the second time. At the first, one may be about to be served.
func (c *ZoneCounter) sweep() {
	isServed, missed := served(), Origins{}
	for key := range c.counts {
		switch {
		case isServed[key]:
		case c.missed[key]:
			delete(c.counts, key)
		default:
			missed[key] = true
		}
	}
	c.sweptAt, c.missed = time.Now(), missed
}

// Describe implements prometheus.Collector.
func (c *ZoneCounter) Describe(out chan<- *prometheus.Desc) { out <- c.desc }

// Collect implements prometheus.Collector.
func (c *ZoneCounter) Collect(out chan<- prometheus.Metric) {
	c.mu.Lock()
	counts := maps.Clone(c.counts)
	c.mu.Unlock()
	if len(counts) == 0 {
		return
	}
	isServed := served()
	for key, count := range counts {
		if isServed[key] {
			out <- prometheus.MustNewConstMetric(c.desc, prometheus.CounterValue, float64(count), ZoneLabel(dnsname.Name(key)))
		}
	}
}

// ZoneCountersBy registers a counter of one name for each value of a label.
func ZoneCountersBy(label, name, help string, values ...string) map[string]*ZoneCounter {
	counters := map[string]*ZoneCounter{}
	for _, value := range values {
		counters[value] = NewZoneCounter(name, help, prometheus.Labels{label: value})
	}
	return counters
}
